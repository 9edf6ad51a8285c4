"""Sums over the table of steps that `estimate.walk` fills."""

from streamsketch.arrays import Floats, Ints
from streamsketch.compiled import summing_kernel
from streamsketch.estimate.walk import GOES_ON, MEASURES, MISS, SCALE


@summing_kernel
def total(steps: Floats, count: int, left: int, right: int) -> tuple[float, float]:
    """The sum of one product of measures: the part held for certain, and the sampled rest."""
    a, b = steps[left], steps[MEASURES + right]
    scale, goes_on = steps[SCALE], steps[GOES_ON]
    certain = sampled = 0.0
    for t in range(count - 1):
        change = a[t + 1] * b[t + 1] - goes_on[t + 1] * (a[t] * b[t])
        certain += change * (scale[t + 1] == 1)
        sampled += change * (scale[t + 1] != 1) * scale[t + 1]
    return certain, sampled


@summing_kernel
def spread(
    steps: Floats, products: Ints, factors: Floats, values: Floats, shares: Floats
) -> tuple[float, float, float]:
    """For a weighted sum of products: its variance, and the sums of its terms' cubes and fourths.

    Fills `values` with each sampled step's term and `shares` with what it adds to the variance.
    A key's steps hang on one u, so each is correlated with those before it.
    """
    scale, miss, goes_on = steps[SCALE], steps[MISS], steps[GOES_ON]
    sums, count = shares, len(shares)
    for t in range(count):
        sums[t] = 0.0
    for i in range(len(factors)):
        a, b, factor = steps[products[i, 0]], steps[MEASURES + products[i, 1]], factors[i]
        for t in range(count):
            sums[t] += factor * a[t] * b[t]
    values[0] = 0.0
    for t in range(count - 1):
        change = sums[t + 1] - goes_on[t + 1] * sums[t]
        values[t + 1] = change * scale[t + 1] * (miss[t + 1] > 0)
    carried = 0.0
    for t in range(count):
        carried = carried * goes_on[t] + values[t] * miss[t]
        shares[t] = carried
    variance = cubes = fourths = 0.0
    for t in range(count):
        doubt = values[t] * miss[t]
        shares[t] = values[t] * (2 * shares[t] - doubt)
        variance += shares[t]
        cubes += values[t] * doubt * doubt
        fourths += (values[t] * doubt) ** 2
    return variance, cubes, fourths
