"""Queries in which each group is one value of a join key, as in `GROUP BY id` or `WHERE id = 6`.

Weighting a row by its key's coin makes it stand for the rows of other values, which belong to other
groups. So such a query is estimated given that coin, and a group is exact if its value is held
whole by every sampled table.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from sqlglot import exp

from streamsketch.arrays import Flags, Ints
from streamsketch.sql.estimate.inclusion import inclusion_of
from streamsketch.sql.estimate.joined import Joined
from streamsketch.sql.estimate.strategy import Strategy
from streamsketch.sql.plan.query import Expression, Field, Query, Relation
from streamsketch.sql.session import Session
from streamsketch.sql.table import Key

# A value of these types has one spelling, and so one coin. A time or a fraction may have several.
_ONE_SPELLING = (pa.types.is_integer, pa.types.is_large_string, pa.types.is_date)


@dataclass(frozen=True)
class GroupKey:
    """A join key of one relation, of which no group has two values."""

    relation: Relation
    key: Key
    #: Each sampled table's index of the key; empty if one of them is not joined on it.
    sampled: Mapping[str, Key]
    pins: tuple[Expression, ...]  # the filters that leave a single value of the key, if any do

    @property
    def whole_share(self) -> float:
        """The share of the key's values that are held whole, unless they are capped."""
        table = self.relation.table
        for name in self.key.fields:
            if table.mixture(name) or not any(t(table.column(name).type) for t in _ONE_SPELLING):
                return 0.0
        return min((key.whole_below for key in self.sampled.values()), default=0.0)

    def read_through(self, query: Query, strategy: Strategy) -> Strategy:
        """Return the strategy that uses every held row of the values that are held whole."""
        inclusions, chance = dict(strategy.inclusions), 1.0
        for alias, key in self.sampled.items():
            table = query.by_alias[alias].table
            if self.pins or inclusions[alias].key is not key:
                inclusions[alias] = inclusion_of(table, key, "given key")
                chance *= table.q.min(initial=1.0)
        return strategy._replace(
            inclusions=inclusions, row_step=max(strategy.row_step, 1 / chance - 1)
        )

    def given_its_coin(self, joined: Joined) -> Joined:
        """Return joined rows whose weights leave out the key's coin."""
        coins = np.append(self.key.u, 1.0)[joined.rows[self.relation.alias]]
        tosses = [
            toss._replace(chances=np.where((toss.coins == coins) & (coins < 1), 1.0, toss.chances))
            for toss in joined.tosses
        ]
        return replace(joined, tosses=tosses)

    def is_whole(self, rows: Ints) -> Flags:
        """Return for some rows of the relation, or -1, whether their value is held whole."""
        whole = self.key.u < self.whole_share
        for key in self.sampled.values():
            whole &= ~np.isin(self.key.ids, key.capped)
        return np.append(whole, False)[rows]

    def pins_a_whole_value(self, session: Session) -> bool:
        """Return whether the query is about one value alone, which is known to be held whole."""
        if not self.pins:
            return False
        count = len(self.relation.table)
        columns = session.columns(self.pins, {self.relation.alias: np.arange(count)})
        rows = np.flatnonzero(session.engine.holds(self.pins, columns, count))
        return bool(len(rows) and self.is_whole(rows).all())


def group_key_of(query: Query) -> GroupKey | None:
    """Return the key that makes most groups exact, of those that GROUP BY and WHERE fix."""
    found = () if query.exact else _group_keys(query)
    return max(found, key=lambda each: each.whole_share, default=None)


def _group_keys(query: Query) -> Iterator[GroupKey]:
    terms = (each.unnest() for each in query.groups)
    grouped = {query.columns[each.name] for each in terms if isinstance(each, exp.Column)}
    sampled = [each.alias for each in query.relations if not each.table.exact]
    for relation in query.relations:
        alias, pins = relation.alias, dict(_pins(query, relation))
        for key in relation.table.keys:
            fields = {Field(alias, name) for name in key.fields}
            if not fields <= grouped | pins.keys():
                continue
            members = next((c for c in query.key_classes() if c.get(alias) is key), {alias: key})
            yield GroupKey(
                relation,
                key,
                {each: members[each] for each in sampled} if members.keys() >= {*sampled} else {},
                tuple(pins[each] for each in fields) if fields <= pins.keys() else (),
            )


def _pins(query: Query, relation: Relation) -> Iterator[tuple[Field, Expression]]:
    """Yield each filter of the form `field = literal`, with its field."""
    for condition in relation.filters if relation.kind == "inner" else ():
        if not isinstance(equality := condition.unnest(), exp.EQ):
            continue
        sides = equality.left.unnest(), equality.right.unnest()
        for named, literal in (sides, sides[::-1]):
            if isinstance(named, exp.Column) and isinstance(literal, exp.Literal):
                field = query.columns[named.name]
                kind = relation.table.column(str(field.name)).type
                # Against a number, text is cast, and both '6' and '06' equal 6.
                if literal.is_string or (literal.is_int and pa.types.is_integer(kind)):
                    yield field, condition
