"""Priority Sampling (Daliri, Freire, Musco, Santos and Zhang, 2024, Algorithm 3)."""

import math

from streamsketch.arrays import Floats
from streamsketch.vectors.weighted_sample import WeightedSample


class PrioritySample(WeightedSample):
    """Keeps the m keys of smallest rank hash / weight, in time linear in the keys.

    The inner product is unbiased. With `weight="l2"` its variance is at most 2 / (m - 1) times
    max(‖a_I‖² ‖b‖², ‖a‖² ‖b_I‖²), where I is the shared keys. A vector that fits is kept whole.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(range(0, 9000), method="priority")
    >>> b = sketch_vector(range(6000, 15000), method="priority")
    >>> shared = a.inner_product(b)
    >>> shared.low < 3000 < shared.high
    True
    >>> x = sketch_vector([1, 2, 3], [0, 1, 2], method="priority", weight="correlation")
    >>> y = sketch_vector([1, 2, 3], [9, 7, 5], method="priority", weight="correlation")
    >>> x.correlation(y)
    -1 (exact)
    """

    method = "priority"

    def _highest_threshold(self, weights: Floats) -> float:
        return math.inf  # the capacity alone decides
