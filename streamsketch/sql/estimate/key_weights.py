"""The rows of each key value on both sides of one join, and what the heavy values imply.

A value can be heavy in one table while its partner rows in the other are not held: a best-selling
product that the sample of products lacks. The joined rows then show neither its weight nor the
variance that it causes, so both are worked out from the table that does see it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.sql.estimate.inclusion import Inclusion, inclusion_of
from streamsketch.sql.plan.query import Query, Relation
from streamsketch.sql.session import Session
from streamsketch.sql.table import Key

#: A value is heavy if it has this many rows in the uniform part, so its size is known to a third.
HEAVY_VOTES = 8


class KeyWeights:
    """One relation's filtered rows by key value. The arrays are indexed by code."""

    def __init__(self, session: Session, relation: Relation, key: Key) -> None:
        self.relation, self.table, self.key = relation, relation.table, key
        self.passing, self.coins = session.passing(relation), key.coins
        self._memo = session.memo_of(relation)

    @cached_property
    def row_weights(self) -> Floats:
        """Each row's weight, given its key's coin."""
        return inclusion_of(self.table, self.key, "given key").weights * self.passing

    @property
    def rows(self) -> Floats:
        return self._by_value("rows", lambda: self.row_weights)

    @property
    def variances(self) -> Floats:
        return self._by_value("variances", lambda: self.row_weights * (self.row_weights - 1))

    @property
    def votes(self) -> Floats:
        """The rows of each value in the uniform part."""
        return self._by_value("votes", lambda: self.table.uniform & self.passing)

    @cached_property
    def heavy(self) -> Ints:
        """The codes of the heavy values."""
        if ("most votes", self.key) not in self.table.memo:
            votes = self.key.sum_by_value(self.table.uniform)
            self.table.memo["most votes", self.key] = votes.max()
        if self.table.memo["most votes", self.key] < HEAVY_VOTES:
            return np.empty(0, np.int64)
        return np.flatnonzero(self.votes >= HEAVY_VOTES)

    def _by_value(self, name: str, weights: Callable[[], Floats | Flags]) -> Floats:
        if (name, self.key) not in self._memo:
            self._memo[name, self.key] = self.key.sum_by_value(weights())
        return self._memo[name, self.key]


class HiddenRows(NamedTuple):
    """Joined rows that may be missed because a heavy value's partners were not sampled."""

    alias: str  # the relation in which the values are heavy
    largest: float  # if the heaviest value has partners
    deviation: float  # the standard error that all of them cause


def both_ways(session: Session, query: Query) -> Iterator[tuple[KeyWeights, KeyWeights]]:
    """Yield the two sides of each join, in both orders."""
    for relation, link in query.links:
        parent = KeyWeights(session, query.by_alias[link.parent], link.parent_key)
        child = KeyWeights(session, relation, link.key)
        yield parent, child
        if relation.kind != "exists":
            yield child, parent


def hidden_rows(
    session: Session, query: Query, inclusions: Mapping[str, Inclusion], joined_rows: float
) -> Iterator[HiddenRows]:
    """Yield what each join may hide, in a query whose result has about `joined_rows` rows."""
    for side, other in both_ways(session, query):
        if other.table.exact or not len(side.heavy):
            continue
        inclusion, codes = inclusions[other.relation.alias], side.key.codes_in(other.key)
        chance = other.key.whole_below
        seen = (other.key.sum_by_value(inclusion.usable)[codes] > 0) | (side.coins < chance)
        partners = other.rows[codes] * seen
        if other.relation.kind != "inner" and other.relation.link.key is other.key:  # type: ignore[union-attr]
            partners = np.maximum(partners, 1.0) * seen  # a row without one stays in the result
        # The variance already covers values up to the heaviest one that was matched by chance.
        lucky = side.coins < max(chance, float(other.table.q.max(initial=0.0)))
        lucky |= other.key.sum_by_value(inclusion.usable)[codes] < HEAVY_VOTES
        represented = side.rows[lucky & (partners > 0)].max(initial=0.0)
        hidden = side.rows[side.heavy][~seen[side.heavy]]
        hidden = hidden[hidden > represented]
        if not len(hidden):
            continue
        sampled = side.coins < chance
        weight = (side.rows * sampled).sum()
        mean, square = ((side.rows * sampled * partners**power).sum() for power in (1, 2))
        typical = square / mean if mean else 1.0
        deviation = math.sqrt((1 / chance - 1) * (hidden**2).sum() * square / max(weight, 1.0))
        # The other joins and conditions multiply this join's rows by about so much.
        pairs = (side.rows * partners / np.where(sampled & lucky, chance, 1.0)).sum()
        factor = joined_rows / pairs if pairs and joined_rows else 1.0
        yield HiddenRows(
            side.relation.alias, hidden.max() * typical * max(factor, 1.0), deviation * factor
        )
