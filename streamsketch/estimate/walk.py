"""The estimator's core: walk each shared key's layers in order of descending p.

With F any function of the two sides' sums that is 0 when either is empty, and a step at each
distinct p, the sum over keys and steps of (F after the step - F before it) / p is unbiased.
Every F here is a product of one measure from each side.
"""

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, signed
from streamsketch.column.layer import Layer, Layers, raw_sum
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import U

# A key's measures: rows; rows with a value; the sum and the sum of squares of values about a
# centre; the raw sum; and 1 if it has rows at all.
N, M, S, Q, RAW, KEY = range(6)
MEASURES = 6

# The table of steps has a row for each measure of the left side so far, then of the right, then
# these: 1 / p; 1 - p; and 1 if the step goes on with the key of the step before. Step 0 is blank.
SCALE, MISS, GOES_ON = range(2 * MEASURES, 2 * MEASURES + 3)
STEP_ROWS = GOES_ON + 1

# What rounding may have done, per unit of ROUNDING, to the sums of these products.
WORN_SUM_LEFT, WORN_SUM_RIGHT, WORN_PRODUCT, WORN_LEFT, WORN_RIGHT, BULK_LEFT, BULK_RIGHT = range(7)
WEAR_KINDS = 7

Sums = tuple[float, float, float, float, float, float]
NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

_ONE = U(1)  # indexes are unsigned, so that no code is spent on negative ones


@kernel
def match(left: Ids, right: Ids, left_keys: Ints, right_keys: Ints) -> int:
    """The positions of the ids that two ascending arrays share. Returns how many there are."""
    i = j = count = U(0)
    while i < U(len(left)) and j < U(len(right)):
        a, b = left[i], right[j]
        left_keys[count], right_keys[count] = i, j
        count += U(a == b)
        i += U(a <= b)
        j += U(b <= a)
    return signed(count)


@inline_kernel
def plus(sums: Sums, layer: Layer, centre: float) -> Sums:
    away = layer.origin - centre
    rows = sums[N] + layer.n
    return (
        rows,
        sums[M] + layer.m,
        sums[S] + (layer.s + layer.m * away),
        sums[Q] + (layer.q + away * (2 * layer.s + layer.m * away)),
        sums[RAW] + raw_sum(layer),
        1.0 if rows > 0 else 0.0,
    )


@kernel
def centres(
    left: Layers,
    left_starts: Ints,
    left_keys: Ints,
    right: Layers,
    right_starts: Ints,
    right_keys: Ints,
) -> tuple[float, float]:
    """Roughly the mean of each side's values over the join, so that moments about it are small."""
    left_sum = left_weight = right_sum = right_weight = 0.0
    for k in range(len(left_keys)):
        a = b = NOTHING
        for i in range(left_starts[left_keys[k]], left_starts[left_keys[k] + 1]):
            a = plus(a, left[i], 0.0)
        for j in range(right_starts[right_keys[k]], right_starts[right_keys[k] + 1]):
            b = plus(b, right[j], 0.0)
        if a[M] > 0 and b[N] > 0:
            left_sum += a[RAW] * b[N]
            left_weight += a[M] * b[N]
        if b[M] > 0 and a[N] > 0:
            right_sum += b[RAW] * a[N]
            right_weight += b[M] * a[N]
    return left_sum / max(left_weight, 1.0), right_sum / max(right_weight, 1.0)


@inline_kernel
def _bulk(layer: Layer, centre: float) -> float:
    return abs(layer.q) + abs(layer.m) * (layer.origin - centre) ** 2


@inline_kernel
def _note(steps: Floats, first_row: int, step: np.uint64, sums: Sums) -> None:
    steps[first_row + N, step], steps[first_row + M, step] = sums[N], sums[M]
    steps[first_row + S, step], steps[first_row + Q, step] = sums[S], sums[Q]
    steps[first_row + RAW, step], steps[first_row + KEY, step] = sums[RAW], sums[KEY]


@kernel
def walk(
    left: Layers,
    left_starts: Ints,
    left_keys: Ints,
    left_centre: float,
    right: Layers,
    right_starts: Ints,
    right_keys: Ints,
    right_centre: float,
    steps: Floats,
    wear: Floats,
) -> int:
    """Fill the table of steps, and return how many there are with the blank one."""
    step, left_bulk, right_bulk = _ONE, 0.0, 0.0
    for row in range(STEP_ROWS):
        steps[row, 0] = 0.0
    for k in range(len(left_keys)):
        left_key, right_key = U(left_keys[k]), U(right_keys[k])
        i, i_end = U(left_starts[left_key]), U(left_starts[left_key + _ONE])
        j, j_end = U(right_starts[right_key]), U(right_starts[right_key + _ONE])
        a = b = NOTHING
        worn_a = worn_b = bulk_a = bulk_b = goes_on = 0.0
        p = min(left[i].p, right[j].p)
        scale = 1 / p
        while p > 0:
            while i < i_end and left[i].p >= p:
                a, bulk = plus(a, left[i], left_centre), _bulk(left[i], left_centre)
                bulk_a += bulk
                worn_a += left[i].wear + bulk * (left[i].m < 0)
                i += _ONE
            while j < j_end and right[j].p >= p:
                b, bulk = plus(b, right[j], right_centre), _bulk(right[j], right_centre)
                bulk_b += bulk
                worn_b += right[j].wear + bulk * (right[j].m < 0)
                j += _ONE
            _note(steps, 0, step, a)
            _note(steps, MEASURES, step, b)
            steps[SCALE, step], steps[MISS, step], steps[GOES_ON, step] = 1 / p, 1 - p, goes_on
            step, goes_on = step + _ONE, 1.0
            p = max(left[i].p if i < i_end else 0.0, right[j].p if j < j_end else 0.0)
        left_bulk += bulk_a * abs(b[N]) * scale
        right_bulk += bulk_b * abs(a[N]) * scale
        if worn_a + worn_b > 0:
            _add_wear(wear, a, worn_a, b, worn_b, scale)
    wear[BULK_LEFT], wear[BULK_RIGHT] = left_bulk, right_bulk
    return signed(step)


@kernel
def _add_wear(wear: Floats, a: Sums, worn_a: float, b: Sums, worn_b: float, scale: float) -> None:
    wear[WORN_LEFT] += worn_a * abs(b[N]) * scale
    wear[WORN_RIGHT] += worn_b * abs(a[N]) * scale
    # Many values together make a sum this much larger than the root of their squares.
    sum_a, sum_b = np.sqrt(worn_a * (abs(a[M]) + 1)), np.sqrt(worn_b * (abs(b[M]) + 1))
    wear[WORN_SUM_LEFT] += sum_a * abs(b[N]) * scale
    wear[WORN_SUM_RIGHT] += sum_b * abs(a[N]) * scale
    wear[WORN_PRODUCT] += (sum_a * abs(b[RAW]) + sum_b * abs(a[RAW])) * scale
