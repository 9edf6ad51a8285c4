"""COUNT(DISTINCT key) over a join of samples.

A value counts once if a joined row shows it that would be held whatever the value's coin. Any other
value counts only if its coin is below `p`, the least threshold of the tables joined on that key,
and then `1 / p` times. That is unbiased if such a value's rows are all seen.

They may not be, past a key's cap or in a table that is joined on another key. The values that were
missed are then estimated from those seen just once or twice (Chao and Lin, "Nonparametric lower
bounds for species richness", 2012). The interval runs from none of them to one for each missed row.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsketch.arrays import Flags, Floats
from streamsketch.sql.estimate.frame import AggregateEstimate, Frame
from streamsketch.sql.estimate.inclusion import inclusion_of
from streamsketch.sql.estimate.intervals import Figure, positive_total, unseen_rows
from streamsketch.sql.estimate.join import join_samples
from streamsketch.sql.estimate.joined import Joined, Toss
from streamsketch.sql.estimate.strategy import Strategy
from streamsketch.sql.estimate.variance import SamplingError
from streamsketch.sql.plan.query import Query
from streamsketch.sql.session import Session
from streamsketch.sql.table import Key


@dataclass(frozen=True)
class DistinctSample:
    """The joined rows in which a key's values are counted."""

    joined: Joined  # `tosses[0]` is the key's coin, which no other toss repeats
    codes: np.ndarray  # of each row's key value
    p: float  # the least threshold of the tables that are joined on the key
    free: Flags  # the rows that are held whatever the key's coin
    other_step: float  # the weight of a row that can be missed although its value's coin fell
    single: bool  # whether a value can be missed in only one way, so those seen once stand for all
    most: float  # the values that the table has, if that is known


def distinct_sample(
    session: Session, query: Query, strategy: Strategy, alias: str, key: Key
) -> DistinctSample:
    """Join the samples for counting the values of one relation's key."""
    members = next((c for c in query.key_classes() if c.get(alias) is key), {alias: key})
    tables = {member: query.by_alias[member].table for member in members}
    given = {
        member: inclusion_of(tables[member], own, "given key") for member, own in members.items()
    }
    joined = join_samples(session, query, strategy.inclusions | given, add_up=query.exact)
    codes = np.append(key.codes, -1)[joined.rows[alias]]
    joined, codes = joined.take(codes >= 0), codes[codes >= 0]
    coins, free = key.u[joined.rows[alias]], np.ones(len(joined), bool)
    for member, table in tables.items():
        if query.by_alias[member].kind != "exists" and not table.exact:
            free &= np.append(table.uniform, True)[joined.rows[member]]
    others = []
    for toss in joined.tosses:
        on_key = (toss.coins == coins) & (toss.chances < 1)
        free &= ~on_key
        others.append(toss._replace(chances=np.where(on_key, 1.0, toss.chances)))
    p = min(own.whole_below for own in members.values())
    first = Toss(coins, np.where(free, 1.0, p), coins)
    filtered = (
        len(query.relations) > 1 or query.inputs() or query.where or query.relations[0].filters
    )
    chance = 1.0
    for relation in query.relations if filtered else ():
        if relation.alias not in members or len(members[relation.alias].capped):
            chance *= relation.table.q.min(initial=1.0)
    most = len(key.values) if key.whole_below == 1 else np.inf
    joined = replace(joined, tosses=[first, *others])
    return DistinctSample(joined, codes, p, free, 1 / chance - 1, _single(query, members), most)


def _single(query: Query, members: dict[str, Key]) -> bool:
    """Return whether each value has at most one row in every sampled table off its key."""
    single = {alias for alias, key in members.items() if key.is_id}
    for _ in query.links:
        for relation, link in query.links:
            if link.parent in single and link.key.is_id:
                single.add(relation.alias)
            if relation.alias in single and link.parent_key.is_id:
                single.add(link.parent)
    sampled = {relation.alias for relation in query.relations if not relation.table.exact}
    return sampled <= single | {alias for alias, key in members.items() if not len(key.capped)}


def count_distinct(
    frame: Frame, sample: DistinctSample, at: slice, presence: Floats, confidence: float
) -> AggregateEstimate:
    """Estimate from the rows `at` of a frame. `presence` is 0 for those that do not count."""
    joined, rows = sample.joined, np.flatnonzero(presence > 0)
    pairs = frame.groups[at][rows] * (sample.codes.max(initial=0) + 1) + sample.codes[rows]
    _, first, value_of, seen = np.unique(pairs, True, True, True)
    free = np.bincount(value_of, sample.free[rows], len(first)) > 0
    likely = np.zeros(len(first))
    np.maximum.at(likely, value_of, presence[rows])
    leaders = rows[first]
    kept = joined.tosses[0].coins[leaders] < sample.p
    lone_chance, least_chance = np.ones(len(first)), np.ones(len(first))
    for toss in joined.tosses[1:]:  # a value is seen "once" if all its rows rest on one other coin
        apart = np.bincount(value_of, toss.coins[rows] != toss.coins[leaders][value_of], len(first))
        lone_chance *= np.where(apart == 0, toss.chances[leaders], 1.0)
        least_chance *= toss.chances[leaders]

    def terms(weights: Floats) -> Floats:
        spread_out = np.zeros(len(frame.groups))
        spread_out[at][leaders] = weights
        return spread_out

    found = terms(likely * np.where(free, 1.0, kept / sample.p))
    scale = likely * kept / sample.p * (sample.other_step > 0 or len(joined.tosses) > 1)
    at_most = terms(scale * (1 / lone_chance - 1))
    once = frame.sum(terms(scale * (lone_chance < 1)))
    twice = frame.sum(terms(scale * ((seen == 2) & (lone_chance == 1) & (least_chance < 1))))
    believed = np.nan_to_num(1 / (1 + 2 * twice * frame.sum(at_most) / once**2))
    estimate = found + at_most * believed[frame.groups]
    step = 1 / sample.p - 1

    def figure(weights: Floats, least_step: float) -> Figure:
        return positive_total(
            frame.sum(weights), frame.clusters.sampling_error(weights), least_step, frame.z
        )

    # The values that were found rest on their own coins alone.
    lower = positive_total(frame.sum(found), _own_error(frame, found, sample.p), step, frame.z)
    step = (step + 1) * (sample.other_step + 1) - 1
    upper = figure(found + at_most, step) if at_most.any() else lower
    lower = upper if sample.single else lower
    value = frame.sum(estimate)
    more = value + unseen_rows(step, confidence)
    result = Figure(value, np.maximum(lower.low, frame.sum(terms(likely == 1))), upper.high)
    result = result.reaching(value, more).clipped(0.0, sample.most)
    return AggregateEstimate(result, estimate, (np.minimum(more, sample.most),) * 2)


def _own_error(frame: Frame, weights: Floats, p: float) -> SamplingError:
    variance = frame.sum(np.where(weights > 1, weights**2 * (1 - p), 0.0))
    return SamplingError(variance, np.zeros_like(variance))
