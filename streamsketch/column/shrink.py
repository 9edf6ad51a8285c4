"""Lowering the thresholds until the sample fits its capacity again."""

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.layer import Layers, leading_bits, run_end, uniform
from streamsketch.column.meter import ORDERS, Meter, cost
from streamsketch.column.sample import GRID_BITS, cap_all, load_of, weights
from streamsketch.column.selection import BINS, into_bins, smallest
from streamsketch.compiled import kernel

Bins = tuple[Floats, Ints]

# Just under a rank, so that layers of that very rank fail despite rounding.
_BELOW = 1 - 2.0**-30

# No threshold stays infinite: it would hold a layer whose weight is so small that its rank is too.
_HUGE = np.finfo(np.float64).max

# How deep each order reaches, against the others: all alike, rows, sum, squares.
_DEPTHS = (0.5, 1.0, 1.0, 0.5)


def shrunk(layers: Layers, meters: Meter, counters: Floats, target: int) -> Layers:
    """Keep the layers that stand best in any order, to a load of at most `target`.

    `layers` are sorted by id, and are changed in place.
    """
    while load_of(layers, meters) > target:
        ranks, costs = np.empty((ORDERS, len(layers))), np.empty(len(layers), np.int64)
        _rank(layers, meters, ranks, costs)
        bins = np.empty_like(ranks), np.empty((ORDERS, BINS), np.int64)
        _lower(ranks, bins, costs, meters, target, np.empty(ORDERS))
        layers = layers[: cap_all(layers, meters, counters)]
    return layers


@kernel
def _rank(layers: Layers, meters: Meter, ranks: Floats, costs: Ints) -> None:
    """A layer's rank in an order: the least threshold at which that order holds it."""
    start = 0
    while start < len(layers):
        end = run_end(layers, start, len(layers))
        floor = leading_bits(uniform(layers[start].id), GRID_BITS)
        least_p = floor + leading_bits(floor, 0) / 2**GRID_BITS
        above = (0.0, 0.0, 0.0, 0.0)
        for i in range(start, end):
            weight, above = weights(layers[i], above)
            costs[i] = cost(layers[i], meters[0])
            for order in range(ORDERS):
                ranks[order, i] = least_p / weight[order]
        for i in range(end - 2, start - 1, -1):
            for order in range(ORDERS):
                ranks[order, i] = min(ranks[order, i], ranks[order, i + 1])
        start = end


@kernel
def _lower(
    ranks: Floats, bins: Bins, costs: Ints, meters: Meter, target: int, cuts: Floats
) -> None:
    """Bisect for the greatest depth at which the union of the orders fits."""
    meter = meters[0]
    binned, ends = bins
    for order in range(ORDERS):
        into_bins(ranks[order], binned[order], ends[order])
    fits, too_deep = 0, 4 * len(costs)
    while too_deep - fits > 1 + fits // 256:
        depth = (fits + too_deep) // 2
        _cut(bins, meter, depth, cuts)
        a, b, c, d = cuts[0], cuts[1], cuts[2], cuts[3]
        load = 0
        for i in range(len(costs)):
            held = (ranks[0, i] < a) | (ranks[1, i] < b) | (ranks[2, i] < c) | (ranks[3, i] < d)
            load += costs[i] * held
        if load <= target:
            fits = depth
        else:
            too_deep = depth
    _cut(bins, meter, fits, cuts)
    for order in range(ORDERS):
        meter.thresholds[order] = cuts[order]


@kernel
def _cut(bins: Bins, meter: Meter, depth: int, cuts: Floats) -> None:
    binned, ends = bins
    for order in range(ORDERS):
        k = int(depth * _DEPTHS[order])
        rank = smallest(binned[order], ends[order], k) if k < binned.shape[1] else np.inf
        cuts[order] = min(meter.thresholds[order], rank * _BELOW, _HUGE)
