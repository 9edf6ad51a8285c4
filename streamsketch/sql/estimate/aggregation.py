"""Estimating every aggregate of a query for every group, from the join of the samples."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.estimate.intervals import normal_quantile
from streamsketch.sql.estimate import composition, estimators
from streamsketch.sql.estimate.distinct import count_distinct, distinct_sample
from streamsketch.sql.estimate.frame import FEW_ROWS, AggregateEstimate, Frame
from streamsketch.sql.estimate.group_key import GroupKey, group_key_of
from streamsketch.sql.estimate.inputs import Arguments, evaluate_inputs
from streamsketch.sql.estimate.intervals import Figure, share_beyond_luck, unseen_rows
from streamsketch.sql.estimate.join import join_samples
from streamsketch.sql.estimate.joined import A_PARTNER, NO_PARTNER, Joined, stacked
from streamsketch.sql.estimate.key_weights import hidden_rows
from streamsketch.sql.estimate.strategy import choose
from streamsketch.sql.estimate.variance import Clusters
from streamsketch.sql.plan.query import Aggregate, Query
from streamsketch.sql.session import Session

# With fewer joined rows, the range of an argument is also taken from the rows of its own table.
_FEW_JOINED_ROWS = 200
# A group with less than this share of the rows is unlikely to be the one that a heavy key is in.
_SMALL_GROUP = 0.05


@dataclass(frozen=True)
class Aggregation:
    """The estimates of a query's aggregates for every group, before HAVING and ORDER BY."""

    frame: Frame
    found: Ints  # the groups that the join of the samples has
    group_values: list[Any]
    estimates: list[AggregateEstimate]
    #: The values of all aggregates in each extreme case of the rows that a sample leaves undecided.
    cases: list[list[Floats]]
    reported: list[Floats]  # each aggregate's value after composing
    exact: bool
    missing_group_rows: float
    assumptions: list[str]
    group_key: GroupKey | None
    held_rows: Floats  # the joined rows of each group that the samples have
    whole: Flags  # the groups of which they have every row, whose values are exact
    #: The groups that rest on few rows or coins. Of many small groups, those that show at all are
    #: the ones that were lucky, so these estimates are too high far more often than too low.
    thin: Flags


def aggregate(session: Session, query: Query, types: list[list[Any]]) -> Aggregation:
    """Estimate a grouped query, whose aggregates have arguments of these types."""
    with np.errstate(all="ignore"):  # NaN is the NULL of an empty group
        return _Aggregator(session, query, types).run()


class _Aggregator:
    """Joins the samples, numbers the groups, and estimates each aggregate.

    A query may need several joins: the main one, one for each COUNT(DISTINCT key), and the sub-join
    that `composition` scales up. Their rows are concatenated before grouping, so a group has one
    number in all of them. An estimator gives weight 0 to the rows of the other joins.
    """

    def __init__(self, session: Session, query: Query, types: list[list[Any]]) -> None:
        self._session, self._query = session, query
        self._group_key = group_key = group_key_of(query)
        strategy = choose(session, query)
        self._strategy = group_key.read_through(query, strategy) if group_key else strategy
        main = join_samples(session, query, self._strategy.inclusions)
        self._main = main = group_key.given_its_coin(main) if group_key else main
        keys = dict.fromkeys(each.distinct for each in query.aggregates if each.distinct)
        self._distinct = {key: distinct_sample(session, query, strategy, *key) for key in keys}
        self._assumptions = [] if query.exact else composition.assumptions(session, query)
        parts = [main, *(each.joined for each in self._distinct.values()), self._core()]
        ends = [0, *accumulate(map(len, parts))]
        self._in_main, *spans, self._in_core = (slice(*pair) for pair in pairwise(ends))
        self._in_distinct = dict(zip(keys, spans, strict=True))
        self._all = stacked(parts)
        self._inputs = evaluate_inputs(session, query, self._all, types)

    def run(self) -> Aggregation:
        joined, inputs = self._all, self._inputs
        frame, largest_hidden = self._frame()
        estimates = self._estimates(frame, joined.likelihoods)
        figures, cases = [each.figure for each in estimates], []
        for case in self._undecided_cases():
            in_case = [
                e.figure for e in self._estimates(frame, (joined.supposes & ~case == 0) * 1.0)
            ]
            figures = [a.reaching(b.low, b.high) for a, b in zip(figures, in_case, strict=True)]
            cases.append([figure.value for figure in in_case])
        real = slice(0, self._in_core.start)
        seen = np.bincount(inputs.groups[real], joined.likelihoods[real], inputs.group_count) > 0
        found = np.flatnonzero(seen | (not self._query.groups))
        reported = self._composed(frame, figures)
        held = self._held(frame)
        all_whole, whole = self._whole(frame)
        observations = self._observations(frame, held.rows)
        thin = (observations < FEW_ROWS) & ~whole
        share = share_beyond_luck(observations, self._session.confidence, thin[found].sum())
        for number, values in enumerate(self._values(held) if (whole | thin).any() else ()):
            # A thin group may have few rows besides those that are held.
            least = values + share * (figures[number].value - values)
            wide = figures[number].reaching(np.where(thin, least, np.nan))
            figures[number] = Figure(
                *(np.where(whole, values, each) for each in (wide.value, wide.low, wide.high))
            )
            reported[number] = np.where(whole, values, reported[number])
        estimates = [e._replace(figure=f) for e, f in zip(estimates, figures, strict=True)]
        moved = any(
            (f.value != r)[found][np.isfinite(r[found])].any()
            for f, r in zip(figures, reported, strict=True)
        )
        step = max(self._strategy.cluster_step, frame.row_step)
        possible_groups = max(frame.rows.sum() / max(step, 1.0), 1.0)
        missing = unseen_rows(step, self._session.confidence, possible_groups)
        return Aggregation(
            frame,
            found,
            inputs.group_values,
            estimates,
            cases,
            reported,
            all_whole or (self._query.exact and not frame.row_step and not cases),
            max(missing, largest_hidden),
            self._assumptions if moved else [],
            self._group_key,
            held.rows,
            whole,
            thin,
        )

    def _held(self, frame: Frame) -> Frame:
        """Return the frame in which each held row stands for itself, and there is no other."""
        copies = np.rint(self._main.copies) * (self._main.supposes == 0)
        none = np.zeros(frame.group_count)
        weights = self._only(self._in_main, copies)
        return replace(frame, weights=weights, row_step=0.0, unseen=none, hidden=none)

    def _values(self, held: Frame) -> list[Floats]:
        """Return each aggregate of the held rows."""
        values = []
        for each, arguments in zip(self._query.aggregates, self._inputs.arguments, strict=True):
            if not each.distinct:
                values.append(_estimate(each, arguments, held).figure.value)
                continue
            alias, key = each.distinct
            codes, width = np.append(key.codes, -1)[self._all.rows[alias]], len(key.values) + 1
            counted = (held.weights > 0) & arguments.counted & (codes >= 0)
            pairs = np.unique((held.groups * width + codes)[counted])
            values.append(np.bincount(pairs // width, minlength=held.group_count).astype(float))
        return values

    def _whole(self, frame: Frame) -> tuple[bool, Flags]:
        """Return whether all the rows of the result are held, and the groups whose rows are."""
        key, main = self._group_key, self._main
        if key is None or _thinning(main) < 1:
            return False, np.zeros(frame.group_count, bool)
        known = key.is_whole(main.rows[key.relation.alias]) & (main.supposes == 0)
        if known.all() and key.pins_a_whole_value(self._session):
            return True, np.ones(frame.group_count, bool)
        rows, others = (frame.sum(self._only(self._in_main, 1.0 * f)) for f in (known, ~known))
        return False, (rows > 0) & (others == 0)

    def _observations(self, frame: Frame, held_rows: Floats) -> Floats:
        """Return each group's independent sampled rows; infinite if no luck made it show."""
        if not (self._query.groups or (self._group_key and held_rows.any())):
            return np.full(frame.group_count, np.inf)
        variance = frame.clusters.sampling_error(frame.weights).variance
        return np.fmin(held_rows, frame.rows**2 / variance)

    def _core(self) -> Joined:
        """Return the rows of `composition.core_of` the query, scaled up to the composed join size.

        Without composing they have weight 0, and only show what values the arguments can take.
        """
        session, query, main = self._session, self._query, self._main
        has_arguments = any(each.arguments for each in query.aggregates)
        wants_range = has_arguments and len(main) < _FEW_JOINED_ROWS and not query.exact
        if not (self._assumptions or wants_range):
            return main.take(slice(0))
        core = composition.core_of(query)
        whole = len(core.relations) == len(query.relations)
        if whole and not self._assumptions:
            return main.take(slice(0))
        rows = main if whole else join_samples(session, core, choose(session, core).inclusions)
        weights = rows.weights * rows.likelihoods
        factor = self._assumptions and composition.core_factor(session, query, core, weights.sum())
        if not query.inputs():  # the rows are all alike
            rows, weights = rows.take(slice(1)), np.full(min(len(rows), 1), weights.sum())
        return replace(rows, copies=weights * (factor or 0.0), tosses=[])

    def _frame(self) -> tuple[Frame, float]:
        """Return the frame of the main join, and the most rows that one heavy key may hide."""
        session, query, inputs = self._session, self._query, self._inputs
        z, strategy = normal_quantile(session.confidence), self._strategy
        weights = self._only(self._in_main, self._main.weights)
        rows = np.bincount(inputs.groups, weights, inputs.group_count)
        row_step = (strategy.row_step + 1) / _thinning(self._all) - 1
        step = row_step if len(self._main) else max(row_step, strategy.cluster_step)
        shares = rows / rows.sum() if rows.any() else np.ones(len(rows))
        hidden, largest = np.zeros(len(rows)), 0.0
        for heavy in hidden_rows(session, query, strategy.inclusions, rows.sum()):
            spread_out = query.aliases_in(query.groups) <= {heavy.alias}
            heaviest = heavy.largest * (
                shares if spread_out else np.minimum(shares / _SMALL_GROUP, 1)
            )
            hidden = np.sqrt(hidden**2 + heaviest**2 + (z * heavy.deviation) ** 2 * shares)
            largest = max(largest, heavy.largest + z * heavy.deviation)
        frame = Frame(
            inputs.groups,
            inputs.group_count,
            weights * self._all.likelihoods,
            Clusters(self._all, inputs.groups, inputs.group_count),
            z,
            row_step,
            np.full(len(rows), unseen_rows(step, session.confidence)),
            hidden,
        )
        return frame, largest

    def _only(self, part: slice, weights: Floats) -> Floats:
        """Return weights for all the concatenated rows, with 0 outside `part`."""
        padded = np.zeros(len(self._all))
        padded[part] = weights
        return padded

    def _undecided_cases(self) -> list[int]:
        """Return the values of `Joined.supposes` that give the lowest and the highest result."""
        if not self._all.supposes.any():
            return []
        several = sum(relation.kind != "inner" for relation in self._query.relations) > 1
        return [A_PARTNER, NO_PARTNER, *([0, A_PARTNER | NO_PARTNER] if several else [])]

    def _estimates(self, frame: Frame, likelihoods: Floats) -> list[AggregateEstimate]:
        frame = replace(frame, weights=self._only(self._in_main, self._main.weights) * likelihoods)
        estimates = []
        for each, arguments in zip(self._query.aggregates, self._inputs.arguments, strict=True):
            if each.distinct:
                sample, at = self._distinct[each.distinct], self._in_distinct[each.distinct]
                presence = (likelihoods * arguments.counted)[at]
                estimates.append(
                    count_distinct(frame, sample, at, presence, self._session.confidence)
                )
            else:
                estimates.append(_estimate(each, arguments, frame))
        return estimates

    def _composed(self, frame: Frame, figures: list[Figure]) -> list[Floats]:
        values = [figure.value for figure in figures]
        weights = self._only(self._in_core, self._all.copies[self._in_core])
        for number, each in enumerate(self._query.aggregates if weights.any() else ()):
            if not each.distinct:
                arguments = self._inputs.arguments[number]
                composed = _estimate(each, arguments, replace(frame, weights=weights)).figure.value
                values[number] = composition.blended(figures[number], composed, frame.z)
        return values


def _thinning(joined: Joined) -> float:
    """Return the least share of pairs that `Pairing` took. Its coins are those from 2 to 3."""
    return float(np.prod([t.chances[t.coins // 1 == 2].min(initial=1.0) for t in joined.tosses]))


def _estimate(aggregate: Aggregate, arguments: Arguments, frame: Frame) -> AggregateEstimate:
    """Apply an aggregate's estimator. A group with an infinity or a NaN has no estimate."""
    not_finite = frame.sum(frame.weights * arguments.not_finite) > 0
    estimated = _estimator(aggregate, arguments, frame.where(arguments.counted))
    if not not_finite.any():
        return estimated
    figure, nothing = estimated.figure, np.where(not_finite, np.nan, 0.0)
    return estimated._replace(
        figure=Figure(figure.value + nothing, figure.low + nothing, figure.high + nothing)
    )


def _estimator(aggregate: Aggregate, arguments: Arguments, frame: Frame) -> AggregateEstimate:
    function, _, variant = aggregate.function.partition("_")
    if function == "count":
        return estimators.count(frame)
    xs, ys, known = arguments.values[0], arguments.values[-1], arguments.known
    match function:
        case "sum":
            return estimators.total(frame, xs, known[0])
        case "avg":
            return estimators.mean(frame, xs, known[0])
        case "corr":
            return estimators.correlation(frame, xs, ys)
        case "median" | "quantile":
            interpolate = variant != "disc"
            return estimators.quantile(
                frame, xs, known[0], aggregate.fraction, interpolate=interpolate
            )
    moment = estimators.covariance(frame, xs, ys, (known[0], known[-1]), sample=variant == "samp")
    return estimators.square_root(moment, frame) if function == "stddev" else moment
