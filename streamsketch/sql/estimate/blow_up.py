"""Pairing rows by key within a budget, when heavy keys would blow a join up.

First, rows that the query cannot tell apart are added up into one. If too many pairs remain, as
under a condition on both tables, a random share of each row's partners is taken and weighted up.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.sql.estimate.inclusion import Inclusion
from streamsketch.sql.estimate.joined import Joined
from streamsketch.sql.plan.query import Link, Query, Relation, columns_in
from streamsketch.sql.session import Session

# Pairs made in one step. Thinning to this many adds under 0.2% of error to a count.
_MOST_PAIRS = 400_000
# Where a condition on both tables may then drop most of them. This many take about 200 MB.
_MOST_TESTED_PAIRS = 1_500_000
# Two tables hold the same entities if this share of rows have equal ids and keys in both.
_TWIN_SHARE = 0.01


class TooManyPairs(Exception):
    """A step of a join is over budget, and `added_up` should be tried before subsampling."""


class Pairing:
    """Finds the partners of joined rows in one more relation."""

    def __init__(self, query: Query, *, may_thin: bool) -> None:
        tested = query.where or any(relation.conditions for relation in query.relations)
        self._budget = _MOST_TESTED_PAIRS if tested else _MOST_PAIRS
        self._may_thin = may_thin
        self._random = np.random.default_rng(0)  # the same query gets the same answer

    @staticmethod
    def partner_codes(joined: Joined, link: Link) -> Ints:
        """Return the code of each row's key in the relation that is being joined, or -1."""
        own = np.append(link.parent_key.codes, -1)[joined.rows[link.parent]]
        return link.parent_key.codes_in(link.key)[own]

    def pairs(
        self, joined: Joined, relation: Relation, candidates: Flags
    ) -> tuple[Joined, Ints, Floats]:
        """Return the pairs, the row that each came from, and the share of each row's partners."""
        link = relation.link
        assert link is not None
        by_key = link.key.order[candidates[link.key.order]]
        sizes = np.bincount(link.key.codes[by_key], minlength=len(link.key.values) + 1)
        codes = self.partner_codes(joined, link)
        counts, starts = sizes[codes], (np.cumsum(sizes) - sizes)[codes]
        shares, phases, taken = np.ones(len(joined)), np.zeros(len(joined)), counts
        if thinning := counts.sum() > max(self._budget, len(joined)):
            if not self._may_thin:
                raise TooManyPairs
            shares = np.minimum(_level(counts, self._budget) / np.maximum(counts, 1), 1.0)
            phases = self._random.random(len(joined)) * (shares < 1)
            taken = np.ceil(counts * shares - phases).astype(np.int64)
        origins = np.repeat(np.arange(len(joined)), taken)
        nth = np.arange(len(origins)) - (np.cumsum(taken) - taken)[origins]
        pairs = joined.take(origins)
        if thinning:  # a systematic sample, in which each partner has the chance `shares`
            spread = ((nth + phases[origins]) / shares[origins]).astype(np.int64)
            nth = np.minimum(spread, counts[origins] - 1)
            # These coins lie from 2 to 3, so none is taken for the coin of a row or key.
            pairs = pairs.with_toss(2 + self._random.random(len(nth)), shares[origins])
        return pairs.with_rows(relation.alias, by_key[starts[origins] + nth]), origins, shares


def _level(counts: Ints, budget: int) -> float:
    """Return the cap on each count that brings their sum down to the budget."""
    ascending = np.sort(counts)
    below = np.cumsum(ascending) - ascending
    levels = (budget - below) / np.arange(len(ascending), 0, -1)
    return float(levels[np.argmax(levels <= ascending)])


def added_up(session: Session, query: Query, relation: Relation, inclusion: Inclusion) -> Inclusion:
    """Merge the rows that have the same keys, and the same values in every field that is used.

    The merged row gets a coin of its own, whose chance gives it the variance of their sum.
    """
    table = relation.table
    if not table.exact and _shares_coins(query, relation):
        return inclusion
    rows = np.flatnonzero(inclusion.usable & session.passing(relation))
    used = pa.table(
        {str(n): t.take(rows) for n, t in enumerate(_used_columns(query, relation, inclusion))}
    )
    weights = 1 / inclusion.own_chances[rows]
    numbers = {"row": rows, "weight": weights, "variance": weights * (weights - 1)}
    for name, column in numbers.items():
        used = used.append_column(name, pa.array(column))
    wanted = [("row", "min"), ("row", "count"), ("weight", "sum"), ("variance", "sum")]
    units = used.group_by(used.column_names[:-3], use_threads=False).aggregate(wanted)
    first, sizes, total, variance = (units[f"{a}_{b}"].to_numpy() for a, b in wanted)
    usable, copies = np.zeros(len(table), bool), np.ones(len(table))
    chances, coins, clusters = (
        each.copy() for each in (inclusion.own_chances, inclusion.own_coins, inclusion.clusters)
    )
    usable[first], chances[first] = True, 1 - variance / total**2
    copies[first] = total * chances[first]
    merged = first[sizes > 1]
    # A coin's value is also its identity, so each relation's new coins get a range of their own.
    coins[merged] = clusters[merged] = 4 + query.relations.index(relation) + table.v[merged]
    return replace(
        inclusion,
        usable=usable,
        own_coins=coins,
        own_chances=chances,
        clusters=clusters,
        copies=copies,
    )


def _used_columns(query: Query, relation: Relation, inclusion: Inclusion) -> list:
    """Return the columns by which the rest of the query can tell a relation's rows apart."""
    alias, table = relation.alias, relation.table
    later = [*query.inputs(), *query.where, *(c for r in query.relations for c in r.conditions)]
    fields = (query.columns[name] for name in columns_in(later))
    used = [table.column(field.name) for field in fields if field.alias == alias and field.name]
    keys = [members[alias] for members in query.key_classes() if alias in members]
    keys += [a.distinct[1] for a in query.aggregates if a.distinct and a.distinct[0] == alias]
    keys += filter(None, [inclusion.key])
    return [*used, *(pa.array(key.ids) for key in keys), pa.array(inclusion.key_chances)]


def _shares_coins(query: Query, relation: Relation) -> bool:
    """Return whether another relation holds the same rows, whose coins must then stay apart."""
    if any(other.table is relation.table for other in query.relations if other is not relation):
        return True
    for child, link in query.links:
        if relation.alias in (child.alias, link.parent):
            parent = query.by_alias[link.parent].table
            twins = np.isin(child.table.v + link.key.u, parent.v + link.parent_key.u)
            if not (child.table.exact or parent.exact) and twins.sum() > _TWIN_SHARE * len(twins):
                return True
    return False
