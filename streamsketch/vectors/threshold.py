"""Threshold Sampling (Daliri, Freire, Musco, Santos and Zhang, 2024, Algorithm 1)."""

import math

import numpy as np

from streamsketch.arrays import Floats
from streamsketch.vectors.weighted_sample import WeightedSample


class ThresholdSample(WeightedSample):
    """Keeps each key independently, under the threshold that makes the expected count m.

    `weight="l1"` is End-Biased sampling. The count is random and the bytes are not, so m lies two
    standard deviations below the capacity. A sample that overflows all the same takes Priority
    Sampling's threshold, which leaves the estimate unbiased.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(range(0, 9000), method="threshold")
    >>> b = sketch_vector(range(6000, 15000), method="threshold")
    >>> shared = a.inner_product(b)
    >>> shared.low < 3000 < shared.high
    True
    """

    method = "threshold"
    min_nbytes = 128

    def _highest_threshold(self, weights: Floats) -> float:
        return adaptive_threshold(weights, expected_count(self._capacity))


def expected_count(capacity: int) -> int:
    return capacity - math.isqrt(4 * capacity)


def adaptive_threshold(weights: Floats, count: int) -> float:
    """The t at which min(1, t * weight) sums to `count`, for more weights than that.

    If the k heaviest keys are the certain ones, t is (count - k) / (the other weights). Any other
    k overstates the sum and so gives a smaller t: the largest of them is the answer.
    """
    split = np.partition(weights, -count)
    rest = split[:-count].sum() + np.cumsum(np.sort(split[-count:]))
    return float((np.arange(1, count + 1) / rest).max())
