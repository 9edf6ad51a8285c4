"""The estimators of counts, sums and moments over weighted rows, with their intervals.

A sum is Horvitz and Thompson's. A mean, variance or correlation is the same function of such sums
as it is of the true ones, and its variance is that of its linear approximation (Sarndal, Swensson
and Wretman, "Model Assisted Survey Sampling", 1992, chapter 5).
"""

from dataclasses import replace

import numpy as np

from streamsketch.arrays import Floats
from streamsketch.sql.estimate.frame import AggregateEstimate, Frame
from streamsketch.sql.estimate.intervals import Figure, positive_total, skewed
from streamsketch.sql.estimate.variance import SamplingError


def count(frame: Frame) -> AggregateEstimate:
    """Estimate COUNT."""
    rows = frame.rows
    figure = positive_total(
        rows, frame.clusters.sampling_error(frame.weights), frame.row_step, frame.z
    )
    figure = _with_hidden(figure, 0.0, frame.hidden).reaching(rows + frame.unseen)
    # The sampled rows exist.
    figure = replace(figure, low=np.maximum(figure.low, np.minimum(frame.sampled_rows, rows)))
    more = rows + np.maximum(frame.unseen, frame.hidden)
    return AggregateEstimate(figure, frame.weights, (more, more))


def total(frame: Frame, values: Floats, known: Floats) -> AggregateEstimate:
    """Estimate SUM. `known` has the values seen in any group, which bound the unseen ones."""
    terms = frame.weights * values
    value, error = frame.sum(terms), frame.clusters.sampling_error(terms)
    lowest, highest = frame.plausible(values, known)
    if (known >= 0).all() or (known <= 0).all():
        sign = 1.0 if (known >= 0).all() else -1.0
        step = frame.row_step * np.nan_to_num(np.abs(frame.mean(values)))
        size = positive_total(sign * value, error._replace(step=sign * error.step), step, frame.z)
        figure = size if sign > 0 else Figure(value, -size.high, -size.low)
    else:
        figure = skewed(value, error, frame.z)
    below, above = np.maximum(-lowest, 0), np.maximum(highest, 0)
    figure = _with_hidden(figure, frame.hidden * below, frame.hidden * above)
    figure = figure.reaching(value + frame.unseen * lowest, value + frame.unseen * highest)
    missed = np.maximum(frame.unseen, frame.hidden)
    # SQL's sum of no rows is NULL, but a sample cannot tell that there are none.
    figure = replace(figure, value=np.where((frame.rows > 0) | (missed > 0), value, np.nan))
    return AggregateEstimate(figure, terms, (value + missed * lowest, value + missed * highest))


def mean(frame: Frame, values: Floats, known: Floats) -> AggregateEstimate:
    """Estimate AVG, as a ratio of two weighted sums."""
    value, terms = frame.mean(values), frame.shares * frame.centred(values)
    lowest, highest = frame.plausible(values, known)
    ends = _mixed(frame, value, lowest), _mixed(frame, value, highest)
    figure = skewed(value, frame.clusters.sampling_error(terms), frame.t).reaching(*ends)
    if len(known) < 2:  # nothing shows how far values vary
        figure = _unbounded(figure)
    if (known >= 0).all():
        figure = figure.clipped(0.0, 1.0 if is_indicator(known) else np.inf)
    return AggregateEstimate(figure, terms, ends)


def covariance(
    frame: Frame, xs: Floats, ys: Floats, known: tuple[Floats, Floats], *, sample: bool
) -> AggregateEstimate:
    """Estimate COVAR_POP, or with `sample` COVAR_SAMP. A variance is the case `xs is ys`."""
    dx, dy, clusters = frame.centred(xs), frame.centred(ys), frame.clusters
    moment = frame.mean(dx * dy)
    influence = dx * dy - np.nan_to_num(moment)[frame.groups]
    terms = frame.shares * influence
    # Deviations from the sample's own means are too small, by the covariance of those means.
    bias = clusters.covariance(*(clusters.totals(frame.shares * each) for each in (dx, dy)))
    value = moment + (np.maximum(bias, 0.0) if xs is ys else bias)
    figure = _with_hidden(
        skewed(value, clusters.sampling_error(terms), frame.t), *_tails(frame, influence)
    )
    far = _farthest(frame, xs, known[0]) * _farthest(frame, ys, known[1])
    ends = _mixed(frame, value, 0.0 if xs is ys else -far), _mixed(frame, value, far)
    figure = figure.reaching(*ends)
    if xs is ys:
        figure = figure.clipped(0.0, np.inf)
    if len(known[0]) < 2:
        figure = _unbounded(figure)
    scale = np.where(frame.rows > 1, frame.rows / (frame.rows - 1), np.nan) if sample else 1.0
    figure = Figure(figure.value * scale, figure.low * scale, figure.high * scale)
    return AggregateEstimate(figure, terms, (ends[0] * scale, ends[1] * scale))


def square_root(variance: AggregateEstimate, frame: Frame) -> AggregateEstimate:
    """Turn an estimate of a variance into one of the standard deviation."""
    figure = variance.figure
    root = Figure(*map(np.sqrt, (figure.value, figure.low, figure.high)))
    terms = np.nan_to_num(variance.terms / (2 * root.value[frame.groups]), posinf=0, neginf=0)
    low, high = variance.with_unseen
    return AggregateEstimate(root, terms, (np.sqrt(low), np.sqrt(high)))


def correlation(frame: Frame, xs: Floats, ys: Floats) -> AggregateEstimate:
    """Estimate CORR. The interval is symmetric after Fisher's transformation."""
    dx, dy = frame.centred(xs), frame.centred(ys)
    sx, sy = (np.sqrt(frame.mean(each**2)) for each in (dx, dy))
    varies = (sx > 1e-12 * np.abs(frame.mean(xs))) & (sy > 1e-12 * np.abs(frame.mean(ys)))
    value = np.where(varies, np.clip(frame.mean(dx * dy) / (sx * sy), -1, 1), np.nan)
    zx, zy = dx / sx[frame.groups], dy / sy[frame.groups]
    influence = zx * zy - value[frame.groups] * (zx**2 + zy**2) / 2
    influence = np.nan_to_num(influence, posinf=0, neginf=0)
    terms = frame.shares * influence
    half = frame.t * np.sqrt(frame.clusters.sampling_error(terms).variance)
    down, up = (np.nan_to_num(np.hypot(half, t) / (1 - value**2)) for t in _tails(frame, influence))
    centre = np.arctanh(np.clip(value, -1 + 1e-15, 1 - 1e-15))
    ends = _mixed(frame, value, -1.0), _mixed(frame, value, 1.0)
    figure = Figure(value, np.tanh(centre - down), np.tanh(centre + up))
    return AggregateEstimate(figure.reaching(value, *ends), terms, ends)


def quantile(
    frame: Frame, values: Floats, known: Floats, fraction: float, *, interpolate: bool
) -> AggregateEstimate:
    """Estimate a quantile. Its bounds are the quantiles at the bounds of its rank (Woodruff,
    "Confidence intervals for medians and other position measures", 1952).
    """
    counted = np.flatnonzero(frame.weights > 0)
    order = counted[np.lexsort((values[counted], frame.groups[counted]))]
    ordered, ranks = np.append(values[order], np.nan), np.cumsum(frame.weights[order])
    rows, sizes = frame.rows, frame.sampled_rows.astype(np.int64)
    first, before = np.cumsum(sizes) - sizes, np.cumsum(rows) - rows

    def at(rank: Floats) -> Floats:
        found = np.clip(ranks.searchsorted(before + rank, "right"), first, first + sizes - 1)
        return ordered[np.where(sizes > 0, found, -1)]

    if interpolate:
        rank = fraction * np.maximum(rows - 1, 0)
        lower = at(np.floor(rank))
        value = np.where(rank % 1 > 0, lower + (at(np.ceil(rank)) - lower) * (rank % 1), lower)
    else:
        value = at(np.ceil(rows * fraction - 1e-9) - 1)
    below = np.zeros(len(values))
    below[order] = (
        ranks - frame.weights[order] / 2 <= (before + fraction * rows)[frame.groups[order]]
    )
    terms = frame.shares * (fraction - below)
    error, wanted = frame.clusters.sampling_error(terms), np.full(frame.group_count, fraction)
    share = skewed(wanted, SamplingError(error.variance, 0 * wanted), frame.t)
    missed = np.maximum(frame.unseen, frame.hidden)
    # Had the unseen rows all been below it, or all above, it would have these ranks in the sample.
    shifts = (fraction - 1) * missed / rows, fraction * missed / rows
    share = share.reaching(*(wanted + shift for shift in shifts))
    least, most = _outer_values(known, fraction)
    low = np.where(share.low < 0, least, at(share.low * rows - 1))
    high = np.where(share.high > 1, most, at(share.high * rows))
    slope = np.nan_to_num((high - low) / (share.high - share.low), posinf=0, neginf=0)
    figure = Figure(value, low, high).reaching(value)
    ends = at((wanted + shifts[0]) * rows), at((wanted + shifts[1]) * rows)
    return AggregateEstimate(figure, terms * slope[frame.groups], ends)


def is_indicator(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _outer_values(known: Floats, fraction: float) -> tuple[float, float]:
    """Return the extremes over all groups, if enough rows lie beyond a quantile to bound it."""
    enough = 4  # the chance that so many rows all miss their share of the values is under 2%
    return (
        known.min() if len(known) * fraction >= enough else np.nan,
        known.max() if len(known) * (1 - fraction) >= enough else np.nan,
    )


def _mixed(frame: Frame, value: Floats, other: Floats | float) -> Floats:
    """Return what a mean would be if the unseen rows all had another value."""
    missed = np.maximum(frame.unseen, frame.hidden)
    return value + (other - value) * missed / (frame.rows + missed)


def _tails(frame: Frame, influence: Floats) -> tuple[Floats, Floats]:
    """Return how far down and up unseen rows could move a variance, covariance or correlation.

    Each is taken to be as extreme as the most extreme row seen. A few outliers make most of a
    second moment, and a sample often has none of them.
    """
    least, most = np.zeros((2, frame.group_count))
    counted = np.where(frame.weights > 0, influence, 0.0)
    np.minimum.at(least, frame.groups, counted)
    np.maximum.at(most, frame.groups, counted)
    share = frame.unseen / (frame.rows + frame.unseen)
    return -least * share, most * share


def _farthest(frame: Frame, values: Floats, known: Floats) -> Floats:
    lowest, highest = frame.plausible(values, known)
    centre = frame.mean(values)
    return np.maximum(highest - centre, centre - lowest)


def _with_hidden(figure: Figure, below: Floats | float, above: Floats | float) -> Figure:
    """Widen an interval by independent errors below and above, added in quadrature."""
    value = figure.value
    return Figure(
        value,
        value - np.hypot(value - figure.low, below),
        value + np.hypot(figure.high - value, above),
    )


def _unbounded(figure: Figure) -> Figure:
    return Figure(figure.value, figure.value * np.nan, figure.value * np.nan)
