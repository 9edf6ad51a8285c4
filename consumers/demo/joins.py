"""The joins that the demo shows, and their exact answers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streamsketch.definition import ColumnSpec


@dataclass(frozen=True)
class Join:
    """Flights on the left, and another table on the right."""

    question: str
    table: str
    left: ColumnSpec
    right: ColumnSpec
    shown: Mapping[str, str]  # statistics, and what each means here


def _column(name: str, key: str, value: str, size: int) -> ColumnSpec:
    return ColumnSpec(name=name, key=tuple(key.split(",")), value=value, size=size)


JOINS = (
    Join(
        "Do bigger planes fly further?",
        "planes",
        _column("flights_by_plane", "tailnum", "distance", 4096),
        _column("planes", "tailnum", "seats", 4096),
        {
            "join_size": "flights with a plane",
            "match_rate_left": "share of all flights",
            "inner_product": "seat-miles flown",
            "correlation": "distance with seats",
        },
    ),
    Join(
        "Does poor visibility delay departures?",
        "weather",
        _column("flights_by_hour", "origin,time_hour", "dep_delay", 1024),
        _column("weather", "origin,time_hour", "visib", 1024),
        {
            "join_size": "flights with a report",
            "shared_keys": "airport-hours in both",
            "mean_left": "mean delay, minutes",
            "mean_right": "mean visibility, miles",
            "correlation": "delay with visibility",
        },
    ),
    Join(
        "How many pairs of flights share a plane? (many to many)",
        "flights",
        _column("first_flight", "tailnum", "distance", 512),
        _column("second_flight", "tailnum", "distance", 512),
        {
            "join_size": "pairs of flights",
            "shared_keys": "planes",
            "correlation": "distance with distance",
        },
    ),
)


def columns_by_table() -> dict[str, list[ColumnSpec]]:
    columns: dict[str, list[ColumnSpec]] = {"flights": [join.left for join in JOINS]}
    for join in JOINS:
        columns.setdefault(join.table, []).append(join.right)
    return columns


def exact_answers(join: Join, tables: Mapping[str, pa.Table]) -> dict[str, float]:
    """By running the join."""
    left, right = (
        _side(tables["flights"], join.left, "a"),
        _side(tables[join.table], join.right, "b"),
    )
    key = list(join.left.key)
    joined = left.join(right, key, join_type="inner")
    a, b = (joined[side].cast(pa.float64()).to_numpy() for side in "ab")
    both = ~np.isnan(a + b)
    return {
        "join_size": joined.num_rows,
        "match_rate_left": left.join(right, key, join_type="left semi").num_rows / left.num_rows,
        "shared_keys": joined.group_by(key).aggregate([]).num_rows,
        "inner_product": float(np.nansum(a * b)),
        "mean_left": float(np.nanmean(a)),
        "mean_right": float(np.nanmean(b)),
        "correlation": float(np.corrcoef(a[both], b[both])[0, 1]),
    }


def _side(table: pa.Table, spec: ColumnSpec, value_name: str) -> pa.Table:
    side = table.select([*spec.key, spec.value]).rename_columns([*spec.key, value_name])
    for name in spec.key:
        side = side.filter(side[name].is_valid())
    return side
