"""Random Avro schemas with data to match."""

import datetime as dt
import itertools
from decimal import Decimal

KEYS = ["a", "b", "é", "x.y"]


def random_case(rng):
    """A record's schema, some data, and paths that reach into them."""
    schema, make, paths = _record(rng, 3, itertools.count())
    wanted = rng.sample(paths, min(len(paths), 6))
    return schema, [make() for _ in range(12)], [path[1:] for path in wanted if path] + ["nowhere"]


def _scalar(rng, numbers):
    name, digits = f"T{next(numbers)}", rng.choice([3, 15, 16, 30])
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 3}
    start = dt.datetime(1900, 1, 1, tzinfo=dt.UTC)
    return rng.choice(
        [
            ("boolean", lambda: rng.random() < 0.5),
            ("int", lambda: rng.randint(-(2**31), 2**31 - 1) >> rng.randrange(32)),
            ("long", lambda: rng.randint(-(2**63), 2**63 - 1) >> rng.randrange(64)),
            ("float", lambda: rng.randint(-800, 800) / 8),
            ("double", lambda: rng.choice([0.0, rng.gauss(0, 1e6), float("inf"), float("nan")])),
            ("string", lambda: "".join(rng.choices("az é😀", k=rng.choice([0, 3, 200])))),
            ("bytes", lambda: rng.randbytes(rng.randrange(4))),
            ({"type": "fixed", "name": name, "size": 3}, lambda: rng.randbytes(3)),
            ({"type": "enum", "name": name, "symbols": ["X", "Y"]}, lambda: rng.choice("XY")),
            (decimal, lambda: Decimal(f"{rng.randint(1 - 10**digits, 10**digits - 1)}e-3")),
            (
                {"type": "long", "logicalType": "timestamp-micros"},
                lambda: start + dt.timedelta(microseconds=rng.randrange(10**16)),
            ),
        ]
    )


def _record(rng, depth, numbers):
    members = {f"f{i}": _any(rng, depth - 1, numbers) for i in range(rng.randint(1, 5))}
    fields = [{"name": name, "type": member[0]} for name, member in members.items()]
    paths = [f".{name}{path}" for name, member in members.items() for path in member[2]]
    schema = {"type": "record", "name": f"T{next(numbers)}", "fields": fields}
    return schema, lambda: {name: member[1]() for name, member in members.items()}, ["", *paths]


def _any(rng, depth, numbers, kinds=("scalar", "scalar", "record", "array", "map", "union")):
    kind = rng.choice(kinds) if depth > 0 else "scalar"
    if kind == "scalar":
        return *_scalar(rng, numbers), [""]
    if kind == "record":
        return _record(rng, depth, numbers)
    if kind == "union":
        schema, make, paths = _any(rng, depth, numbers, ("scalar", "record", "map"))
        branches = [("null", lambda: None), (schema, make)]
        if schema in ("long", "double", "boolean"):
            branches.append(("string", lambda: "either"))
        rng.shuffle(branches)
        return [branch for branch, _ in branches], lambda: rng.choice(branches)[1](), paths
    schema, make, paths = _any(rng, depth - 1, numbers)
    if kind == "array":
        return (
            {"type": "array", "items": schema},
            lambda: [make() for _ in rng.sample(KEYS, 2)],
            [""],
        )
    inside = [f".{key}{path}" for key in KEYS for path in paths]
    return (
        {"type": "map", "values": schema},
        lambda: {k: make() for k in rng.sample(KEYS, 2)},
        inside,
    )
