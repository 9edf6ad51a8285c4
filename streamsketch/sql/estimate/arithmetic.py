"""Intervals for arithmetic on aggregates, such as `COUNT(p.id) / COUNT(*)`.

The expression is evaluated, by DuckDB, at points around the estimates. For one aggregate those are
its bounds. For several they lie on the principal axes of their covariance, and the changes along
the axes add in quadrature, which is the delta method without derivatives. Further points allow for
unseen and undecided rows.
"""

from collections.abc import Callable, Sequence

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.sql.estimate.aggregation import Aggregation
from streamsketch.sql.estimate.intervals import Figure
from streamsketch.sql.plan.query import Aggregate

#: Takes points [point, aggregate, group]. Gives the expression's value at each [point, group], and
#: for each group whether a divisor changes its sign between the points.
Evaluate = Callable[[Floats], tuple[Floats, Floats]]


def interval_of(
    evaluate: Evaluate,
    aggregation: Aggregation,
    aggregates: dict[int, Aggregate],
    groups: Ints,
) -> Figure:
    """Return the figure of an expression over some aggregates, by their numbers, in some groups."""
    estimates = [aggregation.estimates[number] for number in aggregates]
    centre, lows, highs = (
        np.array([getattr(each.figure, part)[groups] for each in estimates])
        for part in ("value", "low", "high")
    )
    if len(estimates) == 1:
        (value, *ends), poles = evaluate(np.array([centre, lows, highs]))
        return _without(poles, Figure(value, np.minimum(*ends), np.maximum(*ends)).reaching(value))
    axes = _axes(aggregation, list(aggregates), groups)
    unseen = [np.array([each.with_unseen[side][groups] for each in estimates]) for side in (0, 1)]
    counts_all = np.array([[each == Aggregate("count")] for each in aggregates.values()])
    one_each = np.eye(len(estimates), dtype=bool)[:, :, None]
    sets = [
        centre[None],
        np.fmin(np.fmax(np.concatenate([centre + axes, centre - axes]), lows), highs),
        np.array([*unseen, np.where(counts_all, unseen[0], centre)]),  # the last are all NULL
        np.concatenate([np.where(one_each, lows, centre), np.where(one_each, highs, centre)]),
        np.array([centre, *([case[n][groups] for n in aggregates] for case in aggregation.cases)]),
    ]
    values, poles = evaluate(np.concatenate(sets))
    value, splits = values[0], np.cumsum([len(each) for each in sets])[:-1]
    _, on_axes, with_unseen, alone, in_cases = np.split(values - value, splits)
    # The bounds of a distinct count hold more than its variance.
    distinct = np.tile([each.distinct is not None for each in aggregates.values()], 2)
    flat = np.abs(np.concatenate([on_axes, with_unseen])).max(axis=0) <= 1e-12 * np.abs(value)
    alone = alone * (distinct[:, None] | flat)
    down, up = (
        _reach(sign * on_axes, sign * with_unseen, sign * alone, sign * in_cases)
        for sign in (-1, 1)
    )
    figure = _without(poles, Figure(value, value - down, value + up))
    return _as_share(evaluate, figure, list(aggregates.values()), centre)


def _axes(aggregation: Aggregation, numbers: Sequence[int], groups: Ints) -> Floats:
    """Return the half-axes [axis, aggregate, group] of the aggregates' confidence ellipsoid."""
    frame = aggregation.frame
    totals = [frame.clusters.totals(aggregation.estimates[n].terms) for n in numbers]
    matrix = np.array([[frame.clusters.covariance(a, b)[groups] for a in totals] for b in totals])
    matrix = np.nan_to_num(matrix.transpose(2, 0, 1), posinf=0, neginf=0)
    scales = np.sqrt(np.abs(np.einsum("gii->gi", matrix)))
    correlations = np.nan_to_num(
        matrix / scales[:, :, None] / scales[:, None, :], posinf=0, neginf=0
    )
    variances, directions = np.linalg.eigh(correlations)
    axes = scales[:, :, None] * directions * np.sqrt(np.maximum(variances, 0))[:, None, :]
    return axes.transpose(2, 1, 0) * np.nan_to_num(frame.t[groups], nan=frame.z)


def _reach(on_axes: Floats, with_unseen: Floats, alone: Floats, in_cases: Floats) -> Floats:
    """Return how far up the value may lie, from its changes at each kind of point."""
    along = np.maximum(np.maximum(*np.split(on_axes, 2)), 0)
    shift = np.fmax.reduce(with_unseen, axis=0, initial=0.0) / 2
    sampling = shift + np.hypot(np.sqrt((along**2).sum(axis=0)), shift)
    return np.fmax(sampling, alone.max(axis=0)) + np.fmax.reduce(in_cases, axis=0)


def _without(unbounded: Floats, figure: Figure) -> Figure:
    """Return the figure with unknown bounds in the groups that are `unbounded`."""
    unknown = np.where(unbounded, np.nan, 0.0)
    return Figure(figure.value, figure.low + unknown, figure.high + unknown)


def _as_share(
    evaluate: Evaluate, figure: Figure, aggregates: list[Aggregate], centre: Floats
) -> Figure:
    """Clip an expression such as `100 * COUNT(x) / COUNT(*)` to the range that it can have.

    It applies if the expression depends only on the ratio of the two counts, which is tested at 1
    and at 7 rows. The range is then that between the ratios 0 and 1.
    """
    whole = np.array([[each == Aggregate("count")] for each in aggregates])
    if (
        len(aggregates) != 2
        or not whole.any()
        or any("count" not in a.function for a in aggregates)
    ):
        return figure
    points = np.array([np.where(whole, rows, share * rows) for rows in (1, 7) for share in (0, 1)])
    ends = evaluate(points * np.ones_like(centre))[0]
    least, most = ends[:2].min(axis=0), ends[:2].max(axis=0)
    applies = np.isclose(ends[:2], ends[2:]).all(axis=0)
    applies &= (least <= figure.value) & (figure.value <= most)
    return figure.clipped(np.where(applies, least, -np.inf), np.where(applies, most, np.inf))
