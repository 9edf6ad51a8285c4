"""The k-th smallest of some non-negative numbers, for a few k, without sorting them all."""

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.compiled import inline_kernel, kernel

U = np.uint64

BINS = 1024


@inline_kernel
def _bits(number: float) -> np.uint64:
    """Non-negative floats and their bits have the same order."""
    return np.float64(number).view(np.uint64)


@kernel
def into_bins(numbers: Floats, binned: Floats, ends: Ints) -> None:
    """Order the numbers by bin. Bin `b` of the BINS ends at `ends[b]`; infinity is in the last."""
    infinity = _bits(np.inf)
    least, most = infinity, U(0)
    for i in range(len(numbers)):
        bits = _bits(numbers[i])
        least, most = min(least, bits), max(most, bits if bits < infinity else U(0))
    shift, last = U(0), U(BINS - 1)
    while (max(most, least) - least) >> shift >= last:
        shift += U(1)
    for b in range(BINS):
        ends[b] = 0
    for i in range(len(numbers)):
        ends[min((_bits(numbers[i]) - least) >> shift, last)] += 1
    start = 0
    for b in range(BINS):
        ends[b], start = start, start + ends[b]
    for i in range(len(numbers)):
        at = min((_bits(numbers[i]) - least) >> shift, last)
        binned[U(ends[at])] = numbers[i]
        ends[at] += 1


@kernel
def smallest(binned: Floats, ends: Ints, k: int) -> float:
    """What sorting would put at `k`: Hoare's selection, within the one bin that holds it."""
    below, above = -1, BINS - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if ends[middle] <= k else (below, middle)
    low, high = ends[below] if below >= 0 else 0, ends[above] - 1
    while low < high:
        pivot, i, j = binned[k], low, high
        while i <= j:
            while binned[i] < pivot:
                i += 1
            while pivot < binned[j]:
                j -= 1
            if i <= j:
                binned[i], binned[j] = binned[j], binned[i]
                i, j = i + 1, j - 1
        low, high = i if j < k else low, j if k < i else high
    return binned[k]
