"""EXPLAIN: the size of each sub-join, the cheapest join order, and the keys that blow a join up."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from streamsketch.estimate.intervals import normal_quantile
from streamsketch.sql.estimate.intervals import Figure, positive_total
from streamsketch.sql.estimate.join import join_samples
from streamsketch.sql.estimate.key_weights import KeyWeights
from streamsketch.sql.estimate.strategy import choose
from streamsketch.sql.estimate.variance import SamplingError
from streamsketch.sql.plan.query import Link, Query, Relation
from streamsketch.sql.reply import Members, estimates, plain_values, reply_of
from streamsketch.sql.run import run
from streamsketch.sql.session import Session

# A value is listed if it makes this share of its join's rows, and is among this many that do.
_LEAST_SHARE, _MOST_KEYS = 0.01, 5
_LEAST_HELD_ROWS = 3  # on one side, or its size is a guess
_VERBS = {"inner": "JOIN", "left": "LEFT JOIN", "exists": "EXISTS"}

Aliases = tuple[str, ...]


def explain(session: Session, query: Query) -> Members:
    """Return the reply to EXPLAIN, less the members on its sources."""
    replies = {}
    for aliases in _sub_joins(query):
        counted = query.restricted(aliases).counted()
        replies[aliases] = reply_of(counted, run(session, counted))
    sizes = {aliases: reply["rows"][0]["rows"] for aliases, reply in replies.items()}
    order = _cheapest_order(query, sizes)
    return {
        "kind": "explain",
        "columns": [
            {"name": "tables", "type": "text", "estimate": False},
            {"name": "rows", "type": "number", "estimate": True},
        ],
        "rows": [{"tables": ", ".join(aliases), "rows": size} for aliases, size in sizes.items()],
        "order": list(order),
        "plan": _tree(query, order, sizes),
        "heavy_keys": [key for pair in query.links for key in _heavy_keys(session, query, *pair)],
        "exact": all(reply["exact"] for reply in replies.values()),
        "sample": False,
        "truncated": False,
        "missing_group_rows": None,
        **{
            notes: list(dict.fromkeys(note for reply in replies.values() for note in reply[notes]))
            for notes in ("assumptions", "warnings")
        },
    }


def _sub_joins(query: Query) -> Iterator[Aliases]:
    """Yield each table, and each connected set that could be joined first, the smallest first."""
    for count in range(1, len(query.relations) + 1):
        for relations in combinations(query.relations, count):
            aliases = tuple(each.alias for each in relations)
            needs = (
                {each.link.parent, *query.aliases_in(each.conditions)}
                for each in relations[1:]
                if each.link
            )
            if count == 1 or (
                relations[0].kind == "inner" and all(n <= set(aliases) for n in needs)
            ):
                yield aliases


def _cheapest_order(query: Query, sizes: dict[Aliases, Members]) -> Aliases:
    """Return the left-deep order whose intermediate results have the fewest rows in all."""
    best: dict[Aliases, tuple[float, Aliases]] = {}
    for aliases, size in sizes.items():
        if len(aliases) == 1:
            if query.by_alias[aliases[0]].kind == "inner":
                best[aliases] = size["value"] * 1e-9, aliases  # on a tie, start with the smaller
            continue
        before = {last: tuple(each for each in aliases if each != last) for last in aliases}
        best[aliases] = min(
            (best[rest][0] + size["value"], (*best[rest][1], last))
            for last, rest in before.items()
            if rest in best
        )
    return best[tuple(query.by_alias)][1]


def _tree(query: Query, order: Aliases, sizes: dict[Aliases, Members]) -> Members:
    *earlier, last = order
    size, children = sizes[tuple(alias for alias in query.by_alias if alias in order)], []
    table = query.by_alias[last].table.name
    label = table if table == last else f"{table} AS {last}"
    for relation, link in query.links:
        if {relation.alias, link.parent} <= set(order) and last in (relation.alias, link.parent):
            label = f"{_VERBS[relation.kind]} ON {_condition(relation, link)}"
            children = [_tree(query, tuple(earlier), sizes), _tree(query, (last,), sizes)]
    return {"tables": list(order), "label": label, "rows": size, "children": children}


def _condition(relation: Relation, link: Link) -> str:
    pairs = zip(link.parent_key.fields, link.key.fields, strict=True)
    return " AND ".join(f"{link.parent}.{left} = {relation.alias}.{right}" for left, right in pairs)


def _heavy_keys(session: Session, query: Query, relation: Relation, link: Link) -> list[Members]:
    """Return the values that make the most pairs in one join, after the tables' own filters."""
    left = KeyWeights(session, query.by_alias[link.parent], link.parent_key)
    right = KeyWeights(session, relation, link.key)
    found = _heavy_pairs(session, left, right, flipped=False)
    found |= _heavy_pairs(session, right, left, flipped=True)
    if not found:
        return []
    # The total takes these values at the sizes that are shown. Another estimate of the whole join
    # would err apart from them, and a share would then carry both errors.
    pair = query.inner_pair(relation).counted()
    joined = join_samples(session, pair, choose(session, pair).inclusions)
    others = ~np.isin(link.key.ids[joined.rows[relation.alias]], np.array([*found], np.uint64))
    total = float(joined.weights[others].sum()) + sum(e["rows"]["value"] for e in found.values())
    return [
        {"join": _condition(relation, link), **each, "share": each["rows"]["value"] / total}
        for each in sorted(found.values(), key=lambda each: -each["rows"]["value"])[:_MOST_KEYS]
        if each["rows"]["value"] >= _LEAST_SHARE * total
    ]


def _heavy_pairs(
    session: Session, side: KeyWeights, other: KeyWeights, *, flipped: bool
) -> dict[int, Members]:
    """Return by id the values with the most pairs, of those with several held rows in `side`."""
    codes, z = side.key.codes_in(other.key), normal_quantile(session.confidence)
    # Where the other table may have rows that are not held, suppose that it has one.
    unknown = (side.coins >= other.key.whole_below) & (other.rows[codes] == 0) & (codes < 0)
    partners = np.where(unknown, 1.0, other.rows[codes])
    held = side.key.sum_by_value(side.row_weights > 0)
    pairs = side.rows * partners * (held >= (2 if side.table.exact else _LEAST_HELD_ROWS))
    top = np.argsort(-pairs, kind="stable")[: min(_MOST_KEYS, np.count_nonzero(pairs))]
    own, theirs = _rows(side, top, side.coins[top], z), _rows(other, codes[top], side.coins[top], z)
    sizes = estimates(Figure(pairs[top], own.low * theirs.low, own.high * theirs.high))
    first_rows = side.key.first_rows[top]
    texts = [plain_values(side.table.column(name).take(first_rows)) for name in side.key.fields]
    names = ("right_rows", "left_rows") if flipped else ("left_rows", "right_rows")
    return {
        int(side.key.values[code]): {
            "key": ", ".join(str(text[at]) for text in texts),
            **dict(zip(names, (round(side.rows[code]), round(partners[code])), strict=True)),
            "rows": {**sizes[at], "exact": sizes[at]["low"] == sizes[at]["high"]},
        }
        for at, code in enumerate(top)
    }


def _rows(side: KeyWeights, codes: np.ndarray, coins: np.ndarray, z: float) -> Figure:
    """Estimate the rows of some values, which are known exactly if they are held whole."""
    variances = side.variances[codes]
    whole = (coins < side.key.whole_below) & (variances == 0)
    step = np.where(whole, 0.0, 1 / side.table.q.min(initial=1.0) - 1)
    return positive_total(side.rows[codes], SamplingError(variances, step), 0.0, z)
