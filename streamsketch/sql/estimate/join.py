"""Joins the samples of a query, one relation at a time, and records each row's coins.

That a row has *no* partner can be seen only where the other table holds its key whole. So the
unmatched half of a LEFT JOIN, and the outcome of an EXISTS, rest on that key's coin.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.sql.estimate.blow_up import Pairing, TooManyPairs, added_up
from streamsketch.sql.estimate.inclusion import DENSE_VOTES, Inclusion
from streamsketch.sql.estimate.joined import A_PARTNER, NO_PARTNER, Joined, stacked
from streamsketch.sql.plan.query import Link, Query, Relation
from streamsketch.sql.session import Session


def join_samples(
    session: Session, query: Query, inclusions: Mapping[str, Inclusion], *, add_up: bool = True
) -> Joined:
    """Return the sampled rows of a query's join that pass all its conditions."""
    if add_up:
        try:
            return _Join(session, query, inclusions, Pairing(query, may_thin=False)).run()
        except TooManyPairs:
            inclusions = {
                each.alias: added_up(session, query, each, inclusions[each.alias])
                for each in query.relations
            }
    return _Join(session, query, inclusions, Pairing(query, may_thin=True)).run()


class _Join:
    def __init__(
        self, session: Session, query: Query, inclusions: Mapping[str, Inclusion], pairing: Pairing
    ) -> None:
        self._session, self._query, self._inclusions = session, query, inclusions
        self._pairing = pairing

    def run(self) -> Joined:
        root = self._query.relations[0]
        joined = Joined.of(root.alias, np.flatnonzero(self._counting(root)))
        for relation, link in self._query.links:
            step = self._inner if relation.kind == "inner" else self._outer
            joined = step(joined, relation, link)
        joined = self._passing(joined, self._query.where)
        for relation in self._query.relations:
            if relation.kind != "exists":
                joined = self._with_coins(joined, relation)
        return joined if joined.copies.all() else joined.take(joined.copies > 0)

    def _counting(self, relation: Relation) -> Flags:
        return self._session.passing(relation) & self._inclusions[relation.alias].usable

    def _holds(self, joined: Joined, conditions: tuple) -> Flags:
        if not conditions:
            return np.ones(len(joined), bool)
        columns = self._session.columns(conditions, joined.rows)
        return self._session.engine.holds(conditions, columns, len(joined))

    def _passing(self, joined: Joined, conditions: tuple) -> Joined:
        return joined.take(self._holds(joined, conditions)) if conditions else joined

    def _inner(self, joined: Joined, relation: Relation, link: Link) -> Joined:
        pairs = self._pairing.pairs(joined, relation, self._counting(relation))[0]
        return self._passing(pairs, relation.conditions)

    def _outer(self, joined: Joined, relation: Relation, link: Link) -> Joined:
        """Join a LEFT or EXISTS relation."""
        matched, surely, examined = self._partners(joined, relation, link)
        at, key = joined.rows[link.parent], link.parent_key
        has_key = _at(key.ids, at, 0) != 0
        # A partner in the uniform part is seen whatever the key's coin, so needs no more.
        chances = np.where(has_key & ~surely, link.key.whole_below, 1.0)
        coins = _at(key.u, at, 1.0)
        visible = (coins < chances) | (chances == 1)
        partly = has_key & (np.isin(_at(key.ids, at, 0), link.key.capped) | (examined < 1))
        undecided = partly & ~matched
        likelihood = _hidden_partner_chance(matched, partly & visible, examined, relation, link)
        known = joined.with_toss(coins, chances)
        absent = known.supposing(NO_PARTNER, undecided, 1 - likelihood).take(visible & ~matched)
        if relation.kind == "left":
            present = self._inner(joined, relation, link)
        else:
            present = known.supposing(A_PARTNER, undecided, likelihood)
            present = present.take(visible & (matched | undecided)).with_rows(relation.alias, 0)
        return stacked([present, absent.with_rows(relation.alias, -1)])

    def _partners(
        self, joined: Joined, relation: Relation, link: Link
    ) -> tuple[Flags, Flags, Floats]:
        """Return which rows have a held partner, which have one that is held whatever their key's
        coin, and the share of each row's held candidates that were examined.
        """
        table, passing = relation.table, self._session.passing(relation)
        certain = table.uniform & (table.v != link.key.u)
        if not relation.conditions:
            codes = self._pairing.partner_codes(joined, link)
            matched = link.key.sum_by_value(passing)[codes] > 0
            surely = link.key.sum_by_value(passing & certain)[codes] > 0
            return matched, surely, np.ones(len(joined))
        inclusion = self._inclusions[relation.alias]
        candidates = passing & inclusion.usable if table.exact else passing
        pairs, origins, examined = self._pairing.pairs(joined, relation, candidates)
        holds = self._holds(pairs, relation.conditions)
        matched, surely = np.zeros((2, len(joined)), bool)
        matched[origins[holds]] = True
        surely[origins[holds & certain[pairs.rows[relation.alias]]]] = True
        return matched, surely, examined

    def _with_coins(self, joined: Joined, relation: Relation) -> Joined:
        """Add the coins of one relation's rows, and give 0 copies to those that do not count."""
        inclusion, at = self._inclusions[relation.alias], joined.rows[relation.alias]
        if inclusion.copies is not None:
            joined = replace(joined, copies=joined.copies * _at(inclusion.copies, at, 1.0))
        if relation.table.exact:
            return joined
        own = (inclusion.own_coins, inclusion.own_chances, inclusion.clusters)
        joined = joined.with_toss(*(_at(each, at, 1.0) for each in own))
        if inclusion.key is None or inclusion.votes is None:
            return joined
        votes = _at(inclusion.votes, at, np.inf) - self._own_voters(joined, relation, inclusion)
        coins = _at(inclusion.key.u, at, 1.0)
        chances = np.where(votes < DENSE_VOTES, _at(inclusion.key.p, at, 1.0), 1.0)
        counts = (coins < chances) | (chances == 1)
        return replace(joined, copies=joined.copies * counts).with_toss(coins, chances)

    def _own_voters(self, joined: Joined, relation: Relation, inclusion: Inclusion) -> Ints | int:
        """Count the rows of the same key that the joined row itself contains, as in a self-join.

        inclusion.py calls a row dense by the *other* sampled rows of its key. These are left out as
        well, or that decision would depend on the joined row's own coins and bias the estimate.
        """
        assert inclusion.key is not None
        table, at, codes = relation.table, joined.rows[relation.alias], inclusion.key.codes
        counted, total = [at], 0
        for other in self._query.relations:
            shares_ids = all(any(key.is_id for key in t.keys) for t in (table, other.table))
            if other is relation or other.kind == "exists" or other.table.exact:
                continue
            if other.table is table or shares_ids:
                twins = table.rows_with(_at(other.table.v, joined.rows[other.alias], 1.0))
                votes = _at(table.uniform, twins, False) & (
                    _at(codes, twins, -1) == _at(codes, at, -1)
                )
                total = total + (votes & np.all([twins != each for each in counted], axis=0))
                counted.append(twins)
        return total


def _at(values: np.ndarray, rows: Ints, missing: object) -> np.ndarray:
    """Return the value for each row, and `missing` for the row -1."""
    if not len(values):
        return np.full(len(rows), missing, values.dtype)
    return np.where(rows < 0, missing, values[rows]).astype(values.dtype, copy=False)  # type: ignore[call-overload]


def _hidden_partner_chance(
    matched: Flags, partly: Flags, examined: Floats, relation: Relation, link: Link
) -> float:
    """Estimate the chance that a row has a partner among the rows of its key that were not seen.

    If a share `seen` of each key's rows shows partners for a share `rate` of the rows, and a row
    has at most one partner, then `rate / seen` of them have one.
    """
    if not partly.any():
        return 0.0
    caps = np.maximum(link.key.t, relation.table.q)[link.key.t < 1]
    seen = examined[partly].mean() * (caps.mean() if len(caps) else 1.0)
    rate = matched[partly].mean()
    return 1.0 if rate >= seen else float(rate * (1 / seen - 1) / (1 - rate))
