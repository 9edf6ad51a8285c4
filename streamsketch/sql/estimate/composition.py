"""A second estimate of a join's size, for when few sampled rows survive the join.

Across different keys the chances multiply. So the join on each key is estimated by itself, the
results are multiplied, and the product is divided by the rows of each table that links two keys.
This assumes that a row's partners on one key say nothing about its partners on another.

A join of three or more tables on one key is composed likewise from its pairs, but only if no
sampled row survives it: a key with many rows in one table tends to have many in the others.

A join to a lookup table is estimated as the other table's rows times their mean number of
partners, taken over the keys that the lookup table holds. Heavy values count at their own weight,
and those whose partner is not held are assumed to be like the rest.

Composing only moves a value within its interval, which never rests on these assumptions.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from streamsketch.arrays import Floats
from streamsketch.sql.estimate.intervals import Figure
from streamsketch.sql.estimate.join import join_samples
from streamsketch.sql.estimate.key_weights import KeyWeights, both_ways
from streamsketch.sql.estimate.strategy import choose, shape_of
from streamsketch.sql.plan.query import Query
from streamsketch.sql.session import Session
from streamsketch.sql.table import Table

#: An estimate is thin if its standard error is above this share of it.
THIN = 0.05
# How far off the assumptions are expected to be, as a share. At this standard error the two
# estimates count equally. It is a judgement, not a fit.
_MODEL_ERROR = 0.15
_LOOKUP_ROWS = 1.1  # a table with at most so many rows for a key's value is a lookup table
_MOST_INFLUENCE = 0.05  # of one value, on the mean number of partners


def assumptions(session: Session, query: Query) -> list[str]:
    """Return what composing would assume for a query. It is not used if that is nothing."""
    inner, found = _inner(query), []
    blocks = _blocks(session, inner)
    sampled = {relation.alias for relation in inner.relations if not relation.table.exact}
    if len(blocks) > len(inner.key_classes()) or not any(sampled <= set(b) for b in blocks):
        found += [
            f"few sampled rows survive this join, so values assume that the partners of a row of "
            f"{alias} in {' and in '.join(_partners(alias, blocks))} are independent; the "
            "intervals do not assume it"
            for alias in _links(blocks)
        ]
    for side, other in both_ways(session, inner):
        if _is_lookup(other) and len(side.heavy):
            leverage = side.rows.max() * (1 / other.key.whole_below - 1) / side.rows.sum()
            if leverage > 2 * THIN:
                found.append(
                    f"some values of {side.relation.alias}.{','.join(side.key.fields)} are heavy, "
                    f"so values assume that their rows in {other.relation.alias} are like the "
                    "sampled ones; the intervals do not assume it"
                )
    return found


def core_of(query: Query) -> Query:
    """Return the smallest sub-join that has all that the groups, aggregates and conditions use."""
    needed = query.aliases_in([*query.inputs(), *query.where])
    for relation, link in query.links:
        if relation.kind != "inner" or query.by_alias[link.parent].kind != "inner":
            needed |= {relation.alias, link.parent, *query.aliases_in(relation.conditions)}
    kept = set(query.by_alias)
    while True:
        ends = (
            alias for r, link in query.restricted(kept).links for alias in (r.alias, link.parent)
        )
        leaves = [alias for alias, degree in Counter(ends).items() if degree == 1]
        spare = [alias for alias in leaves if alias not in needed]
        if not spare:
            return query.restricted(kept)
        kept.remove(min(spare, key=lambda alias: _rough_rows(query.by_alias[alias].table)))


def _rough_rows(table: Table) -> float:
    return len(table) / table.q.min(initial=1.0)


def core_factor(session: Session, query: Query, core: Query, core_rows: float) -> float | None:
    """Return the factor that takes the weighted rows of the core to the composed whole."""
    if core.where or any(relation.kind != "inner" for relation in core.relations):
        core_rows = _composed(session, _inner(core))
    whole = _composed(session, _inner(query))
    return whole / core_rows if whole and core_rows else None


def blended(figure: Figure, composed: Floats, z: float) -> Floats:
    """Move thin estimates towards the composed ones, staying within their intervals.

    The two are weighted by their inverse variances. The sample gets more weight where the composed
    value lies outside its interval.
    """
    value, gap = figure.value, figure.value - composed
    error = (figure.high - figure.low) / (2 * z) / np.maximum(np.abs(value), np.abs(composed))
    reach = np.where(gap > 0, value - figure.low, figure.high - value)
    trust = np.maximum(_MODEL_ERROR**2 / (_MODEL_ERROR**2 + error**2), 1 - (reach / gap) ** 2)
    moved = np.clip(composed + trust * gap, figure.low, figure.high)
    return np.where((error > THIN) & np.isfinite(moved), moved, value)


def _inner(query: Query) -> Query:
    """Return the inner joins that start from the first relation, with their own filters only."""
    aliases = {query.relations[0].alias}
    for relation, link in query.links:
        if relation.kind == "inner" and link.parent in aliases:
            aliases.add(relation.alias)
    return replace(query.restricted(aliases), where=()).counted()


def _blocks(session: Session, query: Query) -> list[list[str]]:
    """Return the sub-joins that are estimated by themselves, as lists of aliases."""
    blocks = []
    for members in query.key_classes():
        block = query.restricted(members)
        if len(members) > 2 and not block.exact and not _size(session, block):
            blocks += [[link.parent, relation.alias] for relation, link in block.links]
        else:
            blocks.append(list(members))
    return blocks


def _partners(alias: str, blocks: list[list[str]]) -> list[str]:
    return [", ".join(a for a in block if a != alias) for block in blocks if alias in block]


def _links(blocks: list[list[str]]) -> list[str]:
    """Return the relations that are in several blocks."""
    return [a for a, keys in Counter(a for block in blocks for a in block).items() if keys > 1]


def _composed(session: Session, query: Query) -> float:
    blocks = _blocks(session, query) or [list(query.by_alias)]
    size = math.prod(_size(session, query.restricted(block)) for block in blocks)
    for alias in _links(blocks) if size else ():
        rows = _size(session, query.restricted([alias]))
        size = size / rows ** (sum(alias in block for block in blocks) - 1) if rows else 0.0
    return size


def _size(session: Session, query: Query) -> float:
    """Estimate the rows of one table, or of a join on one key."""
    memo = ("size", *query.by_alias)
    if memo not in session.memo:
        sides = list(both_ways(session, query)) if len(query.relations) == 2 else []
        lookups = [pair for pair in sides if _is_lookup(pair[1])]
        size = _lookup_size(session, query, *lookups[0]) if lookups else 0.0
        session.memo[memo] = size or _weighted_size(session, query)
    return session.memo[memo]


def _weighted_size(session: Session, query: Query) -> float:
    inclusions, first = choose(session, query).inclusions, query.relations[0]
    if len(query.relations) > 1:
        return float(join_samples(session, query, inclusions).weights.sum())
    weights = inclusions[first.alias].weights
    total, known = weights.sum(), first.table.row_count
    return float(weights @ session.passing(first) * (known / total if known and total else 1.0))


def _is_lookup(side: KeyWeights) -> bool:
    """Return whether a table is sampled, and has about one row for each value of the key."""
    return not side.table.exact and shape_of(side.table, side.key).rows_per_value <= _LOOKUP_ROWS


def _lookup_size(session: Session, query: Query, side: KeyWeights, lookup: KeyWeights) -> float:
    """Estimate a join to a lookup table. The result is 0 if no sampled row has a partner."""
    covered = np.flatnonzero(side.coins < lookup.key.whole_below)
    own, partners = side.rows[covered], lookup.rows[side.key.codes_in(lookup.key)[covered]]
    # A value that is held whole is one observation, and so is each row from the uniform part.
    whole = (side.coins[covered] < side.key.whole_below) & (own > 0)
    influence = side.votes[covered]
    if whole.any():
        influence[whole] = own[whole] / own[whole].mean()
    influence = np.minimum(influence, max(_MOST_INFLUENCE * influence.sum(), 1.0))
    if not influence @ partners:
        return 0.0
    mean = influence @ partners / influence.sum()
    sampled = np.count_nonzero(side.table.uniform & side.passing)
    with_key = side.votes.sum() / sampled if sampled else 1.0
    rows = _size(session, query.restricted([side.relation.alias])) * with_key
    known = np.isin(covered, side.heavy)
    return float(own[known] @ partners[known] + max(rows - own[known].sum(), 0) * mean)
