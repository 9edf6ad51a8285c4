"""Choosing the part through which each table of a query is read.

Every choice is unbiased, so this affects only the variance. A joined row with chance `c` adds
`1/c - 1` to the variance of a count, and `(n - 1) * (1/chance - 1)` more for each coin that it
shares with `n - 1` others. Reading through a key makes the chances of joined rows larger, since
their tables share its coin, but puts more rows on that coin. The choice minimises the sum, from
each table's thresholds and rows per key. It does not look at the joined rows.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamsketch.sql.estimate.inclusion import DENSE_VOTES, Inclusion, inclusion_of
from streamsketch.sql.plan.query import Query, Relation
from streamsketch.sql.session import Session
from streamsketch.sql.table import Key, Table

_NEGLIGIBLE_SHARE = 0.02  # of a table's rows; leaving such cases out keeps the search short

Choice = Mapping[str, Key | None]


class Strategy(NamedTuple):
    """How each table of a query is read, and the resulting size of one sampled row."""

    inclusions: dict[str, Inclusion]
    #: The weight of one joined row, less the row itself: the least amount that a sample can miss.
    row_step: float
    #: The same for rows that share coins, before any filter.
    cluster_step: float


class KeyShape(NamedTuple):
    """How a table's rows spread over the values of a key. inclusion.py defines *sparse*."""

    p: float
    sparse_share: float  # of the table's rows
    rows_per_value: float  # as a sparse row sees it, if there are any


def choose(session: Session, query: Query) -> Strategy:
    """Return for each table the inclusion rule of least expected variance."""
    sampled = [each for each in query.relations if each.kind != "exists" and not each.table.exact]
    model = _Model(query, {each.alias: _selectivity(session, each) for each in query.relations})
    uniform: Choice = {each.alias: None for each in sampled}
    starts = [uniform] + [{a: members.get(a) for a in uniform} for members in query.key_classes()]
    best = min((_descend(model, sampled, start) for start in starts), key=model.variance)
    inclusions = {
        each.alias: inclusion_of(each.table, best.get(each.alias)) for each in query.relations
    }
    unfiltered = _Model(query, dict.fromkeys(query.by_alias, 1.0))
    return Strategy(inclusions, model.variance(best, clusters=False), unfiltered.variance(best))


def shape_of(table: Table, key: Key) -> KeyShape:
    """Summarise how a table's rows spread over the values of a key."""
    if ("shape", key) not in table.memo:
        table.memo["shape", key] = _measure(table, key)
    return table.memo["shape", key]


def _measure(table: Table, key: Key) -> KeyShape:
    p = _typical_chance(key.p, key.u < key.p, key.whole_below)
    rows = table.uniform & (key.codes >= 0)
    if key.is_id or not rows.any():
        return KeyShape(p, 0.0, 1.0)
    votes = key.sum_by_value(table.uniform)[key.codes] - table.uniform
    sparse = votes < DENSE_VOTES
    sizes = key.sum_by_value(inclusion_of(table, key, "given key").weights)[key.codes]
    whole = sparse & (key.u < key.p) & (key.codes >= 0)
    if whole.any() and not table.exact:
        size = sizes[whole].mean()
    else:
        size = 1 + (votes / table.q)[rows].mean()
    return KeyShape(p, float((sparse & rows).sum() / table.uniform.sum()), float(size))


def _typical_chance(chances: np.ndarray, held: np.ndarray, default: float) -> float:
    """Return one over the mean weight, where each held row stands for `1 / chance` rows."""
    weights = 1 / chances[held]
    return float(weights.sum() / (weights**2).sum()) if len(weights) else default


def _uniform_chance(table: Table) -> float:
    if "q" not in table.memo:
        table.memo["q"] = _typical_chance(table.q, table.uniform, table.q.min(initial=1.0))
    return table.memo["q"]


def _selectivity(session: Session, relation: Relation) -> float:
    return (np.count_nonzero(session.passing(relation)) + 1) / (len(relation.table) + 1)


def _descend(model: "_Model", sampled: list[Relation], choice: Choice) -> Choice:
    """Change one table's key at a time while that helps."""
    while True:
        nearby = ({**choice, r.alias: key} for r in sampled for key in (None, *r.table.keys))
        best = min((choice, *nearby), key=model.variance)
        if best is choice:
            return choice
        choice = best


class _Model:
    """The variance for each joined row, under a choice of keys."""

    def __init__(self, query: Query, selectivity: Mapping[str, float]) -> None:
        self._query, self._selectivity = query, selectivity
        self._classes = {
            (alias, key): number
            for number, members in enumerate(query.key_classes())
            for alias, key in members.items()
        }
        self._neighbours: dict[str, list[tuple[str, Key]]] = {a: [] for a in query.by_alias}
        for relation, link in query.links:
            if relation.kind != "exists":
                self._neighbours[link.parent].append((relation.alias, link.key))
                self._neighbours[relation.alias].append((link.parent, link.parent_key))
        self._fan_outs = {alias: self._fan_out(alias, None) for alias in query.by_alias}
        self._known: dict[object, float] = {}

    def variance(self, choice: Choice, *, clusters: bool = True) -> float:
        memo = (clusters, *choice.values())
        if memo not in self._known:
            cases = itertools.product(*(self._cases(alias, key) for alias, key in choice.items()))
            self._known[memo] = sum(
                math.prod(share for share, _ in case)
                * self._variance([coin for _, coin in case] + self._absences(), clusters)
                for case in cases
            )
        return self._known[memo]

    def _cases(self, alias: str, key: Key | None) -> Iterator[tuple[float, tuple]]:
        """Yield the shares of a table's rows that rest on a key's coin, and on their own."""
        table = self._query.by_alias[alias].table
        sparse = 0.0 if key is None else shape_of(table, key).sparse_share
        sparse = round(sparse) if min(sparse, 1 - sparse) < _NEGLIGIBLE_SHARE else sparse
        if key is not None and sparse:
            yield sparse, self._coin(alias, key, shape_of(table, key).p)
        if sparse < 1:
            id_key = next((each for each in table.keys if each.is_id), None)
            yield 1 - sparse, self._coin(alias, id_key, _uniform_chance(table))

    def _absences(self) -> list[tuple]:
        """Return the coins on which the finding that a row has no partner rests."""
        return [
            self._coin(link.parent, link.parent_key, link.key.whole_below)
            for relation, link in self._query.links
            if relation.kind != "inner" and not relation.table.exact
        ]

    def _coin(self, alias: str, key: Key | None, chance: float) -> tuple[object, float, float]:
        """Return a coin's identity, its chance, and the joined rows that rest on it."""
        rows = self._fan_outs[alias] * (1 if key is None else self._rows_per_value(alias, key))
        return self._classes.get((alias, key), alias) if key else alias, chance, rows

    @staticmethod
    def _variance(coins: list[tuple], clusters: bool) -> float:
        merged: dict[object, tuple[float, float]] = {}
        for identity, chance, rows in coins:
            before = merged.get(identity, (1.0, 1.0))
            merged[identity] = min(chance, before[0]), max(rows, before[1])
        alone = 1 / math.prod(chance for chance, _ in merged.values()) - 1
        return alone + clusters * sum((rows - 1) * (1 / c - 1) for c, rows in merged.values())

    def _fan_out(self, alias: str, towards: str | None) -> float:
        """Return the joined rows for each row of a relation, not looking towards one neighbour."""
        return math.prod(
            self._rows_per_value(other, key) * self._fan_out(other, alias)
            for other, key in self._neighbours[alias]
            if other != towards
        )

    def _rows_per_value(self, alias: str, key: Key) -> float:
        rows = shape_of(self._query.by_alias[alias].table, key).rows_per_value
        return 1 + (rows - 1) * self._selectivity[alias]
