"""The estimator's core: walk each shared key's layers in order of descending p.

With F any function of the two sides' sums that is 0 when either is empty, and a step at each
distinct p, the sum over keys and steps of (F after the step - F before it) / p is unbiased.
Every F here is a product of one measure from each side.
"""

import numpy as np

from streamsketch.arrays import Flags, Floats, Ids, Ints
from streamsketch.column.layer import Layer, Layers, raw_sum
from streamsketch.compiled import inline_kernel, kernel

# A key's measures: rows; rows with a value; the sum and the sum of squares of values about a
# centre; the raw sum; and 1 if it has rows at all.
N, M, S, Q, RAW, KEY = range(6)
MEASURES = 6

#: The (left, right) measures whose products are summed. The first three are all that a search by
#: join size or key overlap needs.
PRODUCTS = (
    *((N, N), (RAW, RAW), (KEY, KEY), (RAW, N), (N, RAW), (N, KEY), (KEY, N)),
    *((M, N), (S, N), (Q, N), (N, M), (N, S), (N, Q)),
    *((M, M), (S, M), (M, S), (S, S), (Q, M), (M, Q)),
)
PRODUCT = {pair: row for row, pair in enumerate(PRODUCTS)}
_COUNT = len(PRODUCTS)

# What rounding may have done, per unit of ROUNDING, to the sums of these products.
WORN_SUM_LEFT, WORN_SUM_RIGHT, WORN_PRODUCT, WORN_LEFT, WORN_RIGHT, BULK_LEFT, BULK_RIGHT = range(7)
WEAR_KINDS = 7

Sums = tuple[float, float, float, float, float, float]
NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel
def match(left: Ids, right: Ids, left_keys: Ints, right_keys: Ints) -> int:
    """The positions of the ids that two ascending arrays share. Returns how many there are."""
    i = j = count = 0
    while i < len(left) and j < len(right):
        a, b = left[i], right[j]
        left_keys[count], right_keys[count] = i, j
        count += a == b
        i += a <= b
        j += b <= a
    return count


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
def _products(a: Sums, b: Sums) -> tuple[float, ...]:
    """In the order of PRODUCTS, spelled out so that all of it stays in registers."""
    return (
        *(a[N] * b[N], a[RAW] * b[RAW], a[KEY] * b[KEY], a[RAW] * b[N], a[N] * b[RAW]),
        *(a[N] * b[KEY], a[KEY] * b[N]),
        *(a[M] * b[N], a[S] * b[N], a[Q] * b[N], a[N] * b[M], a[N] * b[S], a[N] * b[Q]),
        *(a[M] * b[M], a[S] * b[M], a[M] * b[S], a[S] * b[S], a[Q] * b[M], a[M] * b[Q]),
    )


@inline_kernel
def _bulk(layer: Layer, centre: float) -> float:
    return abs(layer.q) + abs(layer.m) * (layer.origin - centre) ** 2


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
    certain: Floats,
    sampled: Floats,
    terms: Floats,
    chances: Floats,
    opens: Flags,
    wear: Floats,
) -> int:
    """Steps of p = 1 add to `certain`. Any other adds its increments over p to `sampled`, and is
    listed: `terms[step]`, its p in `chances`, and in `opens` whether it is its key's first.
    """
    steps = 0
    for k in range(len(left_keys)):
        i, i_end = left_starts[left_keys[k]], left_starts[left_keys[k] + 1]
        j, j_end = right_starts[right_keys[k]], right_starts[right_keys[k] + 1]
        a = b = NOTHING
        worn_a = worn_b = bulk_a = bulk_b = 0.0
        first_step, p = steps, min(left[i].p, right[j].p)
        top = p
        while p > 0:
            before = _products(a, b)
            while i < i_end and left[i].p >= p:
                a = plus(a, left[i], left_centre)
                bulk_a += _bulk(left[i], left_centre)
                worn_a += left[i].wear + (_bulk(left[i], left_centre) if left[i].m < 0 else 0.0)
                i += 1
            while j < j_end and right[j].p >= p:
                b = plus(b, right[j], right_centre)
                bulk_b += _bulk(right[j], right_centre)
                worn_b += right[j].wear + (_bulk(right[j], right_centre) if right[j].m < 0 else 0.0)
                j += 1
            after = _products(a, b)
            if p == 1:
                for row in range(_COUNT):
                    certain[row] += after[row]
            else:
                scale = 1 / p
                for row in range(_COUNT):
                    terms[steps, row] = (after[row] - before[row]) * scale
                    sampled[row] += terms[steps, row]
                chances[steps], opens[steps] = p, steps == first_step
                steps += 1
            p = max(left[i].p if i < i_end else 0.0, right[j].p if j < j_end else 0.0)
        wear[BULK_LEFT] += bulk_a * abs(b[N]) / top
        wear[BULK_RIGHT] += bulk_b * abs(a[N]) / top
        if worn_a + worn_b > 0:
            wear[WORN_LEFT] += worn_a * abs(b[N]) / top
            wear[WORN_RIGHT] += worn_b * abs(a[N]) / top
            # Many values together make a sum this much larger than the root of their squares.
            sum_a, sum_b = np.sqrt(worn_a * (abs(a[M]) + 1)), np.sqrt(worn_b * (abs(b[M]) + 1))
            wear[WORN_SUM_LEFT] += sum_a * abs(b[N]) / top
            wear[WORN_SUM_RIGHT] += sum_b * abs(a[N]) / top
            wear[WORN_PRODUCT] += (sum_a * abs(b[RAW]) + sum_b * abs(a[RAW])) / top
    return steps


@kernel
def spread(
    rows: Ints,
    factors: Floats,
    terms: Floats,
    chances: Floats,
    opens: Flags,
    values: Floats,
    shares: Floats,
) -> tuple[float, float, float]:
    """For a weighted sum of products: its variance, and the sums of its terms' cubes and fourths.

    Fills `values` with each step's term and `shares` with what it adds to the variance. A key's
    steps hang on one u, so each is correlated with those before it.
    """
    variance = cubes = fourths = carried = 0.0
    for step in range(len(chances)):
        term = 0.0
        for i in range(len(rows)):
            term += factors[i] * terms[step, rows[i]]
        doubt = term * (1 - chances[step])
        carried = 0.0 if opens[step] else carried
        values[step], shares[step] = term, term * (doubt + 2 * carried)
        carried += doubt
        variance += shares[step]
        cubes += term * doubt * doubt
        fourths += (term * doubt) ** 2
    return variance, cubes, fourths
