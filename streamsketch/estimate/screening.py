"""A rough value of one statistic between one view and thousands of others, to shortlist by.

It is the plain Horvitz-Thompson estimate with no interval, which takes microseconds for a pair
where a full estimate takes most of a millisecond. It is exact where both views are.
"""

from collections.abc import Callable, Iterable

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, Slots, signed
from streamsketch.column.index import EMPTY, find, index_for, rebuild
from streamsketch.column.layer import Layers, run_end
from streamsketch.column.view import ColumnView
from streamsketch.compiled import kernel
from streamsketch.estimate.measures import KEY, MEASURES, NOTHING, RAW, M, N, Q, S, plus
from streamsketch.estimate.summary import summary
from streamsketch.prefetch import prefetch


def _covariance(totals: Floats) -> Floats:
    rows = totals[M, M]
    return totals[S, S] / rows - totals[S, M] * totals[M, S] / rows**2


def _correlation(totals: Floats, *_: object) -> Floats:
    rows = totals[M, M]
    left = totals[Q, M] / rows - (totals[S, M] / rows) ** 2
    right = totals[M, Q] / rows - (totals[M, S] / rows) ** 2
    return np.clip(_covariance(totals) / np.sqrt(left * right), -1, 1)


def _keys(view: ColumnView) -> float:
    return summary(view).moments[KEY, KEY]


#: For each statistic: its value, up to a factor that all pairs share, from the pairs' totals, a
#: figure of the one view and the same figure of each other; and how to get that figure.
_ROUGH: dict[str, tuple[Callable[..., Floats], Callable[[ColumnView], float] | None]] = {
    "join_size": (lambda t, *_: t[N, N], None),
    "inner_product": (lambda t, *_: t[RAW, RAW], None),
    "sum_left": (lambda t, *_: t[RAW, N], None),
    "sum_right": (lambda t, *_: t[N, RAW], None),
    "covariance": (lambda t, *_: _covariance(t), None),
    "correlation": (_correlation, None),
    "shared_keys": (lambda t, *_: t[KEY, KEY], None),
    "match_rate_left": (lambda t, *_: t[N, KEY], None),
    "match_rate_right": (lambda t, _, rows: t[KEY, N] / rows, lambda view: view.rows),
    "jaccard": (lambda t, a, b: t[KEY, KEY] / np.maximum(a + b - t[KEY, KEY], b), _keys),
    "cosine": (lambda t, _, b: t[RAW, RAW] / np.sqrt(b), lambda view: summary(view).squared_norm),
}


def can_screen(statistic: str) -> bool:
    return statistic in _ROUGH


def screened(
    view: ColumnView, others: Iterable[ColumnView], count: int, statistic: str
) -> tuple[Floats, Ints]:
    """For each of `count` views: the rough value, NaN if it has none, and the matched keys."""
    value_of, figure_of = _ROUGH[statistic]
    totals, matches, figures = np.zeros((count, MEASURES, MEASURES)), [], []
    slots = index_for(len(view.layers))
    rebuild(slots, view.layers, len(view.layers))
    ours = slots, view.layers
    for number, other in enumerate(others):
        matches.append(_add_up(*ours, other.keys, other.starts, other.layers, totals, number))
        if figure_of:
            figures.append(figure_of(other))
    with np.errstate(all="ignore"):
        values = value_of(
            totals.transpose(1, 2, 0), figure_of and figure_of(view), np.array(figures)
        )
    return values, np.array(matches, np.int64)


@kernel
def _add_up(
    left_slots: Slots,
    left: Layers,
    right_keys: Ids,
    right_starts: Ints,
    right: Layers,
    totals: Floats,
    number: int,
) -> int:
    """Add every product over the shared keys to `totals[number]`, and return how many they are."""
    for j in range(len(right_keys)):  # the other view is not in the processor's cache
        if find(left_slots, left, right_keys[j]) != EMPTY:
            prefetch(right, right_starts[j])
    matches, left_centre, right_centre = 0, 0.0, 0.0
    for j in range(len(right_keys)):
        top = find(left_slots, left, right_keys[j])
        if top == EMPTY:
            continue
        other_top = right_starts[j]
        if not matches:
            left_centre, right_centre = left[top].origin, right[other_top].origin
        matches += 1
        for x in range(top, run_end(left, signed(top), len(left))):
            for y in range(other_top, right_starts[j + 1]):
                ours = (*plus(NOTHING, left[x], left_centre)[:KEY], 1.0 * (x == top))
                theirs = (*plus(NOTHING, right[y], right_centre)[:KEY], 1.0 * (y == other_top))
                scale = 1 / min(left[x].p, right[y].p)
                for row in range(MEASURES):
                    for column in range(MEASURES):
                        totals[number, row, column] += ours[row] * scale * theirs[column]
    return matches
