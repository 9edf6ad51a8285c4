"""Shrink a full sample: lower the four thresholds until it fits its capacity again.

Idea: in each order a layer's rank is its key's hash over its weight, as in priority sampling
(Duffield, Lund and Thorup, 2007). A layer is kept if its rank is among the smallest in any order,
and a bisection finds how many that can be. Thresholds only ever fall.
"""

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.control import ORDERS, Control, cost
from streamsketch.column.layer import Layers, leading_bits, run_end, uniform
from streamsketch.column.sample import GRID_BITS, cap_all, weights
from streamsketch.column.selection import BINS, into_bins, smallest
from streamsketch.compiled import kernel

Bins = tuple[Floats, Ints]

# Just under a rank, so that layers of that very rank fail despite rounding.
_BELOW = 1 - 2.0**-30

# No threshold stays infinite: it would hold a layer whose weight is so small that its rank is too.
_HUGE = np.finfo(np.float64).max

# How many layers each order keeps, relative to the others: uniform, rows, sum, squares. Rows and
# sums carry the join size and the inner product, so they get twice as many.
_DEPTHS = (0.5, 1.0, 1.0, 0.5)


def shrunk(layers: Layers, controls: Control, counters: Floats, target: int) -> Layers:
    """Keep the layers that stand best in any order, to a load of at most `target`.

    `layers` are sorted by id and exceed the target. They are changed in place.
    """
    while True:
        ranks, costs = np.empty((ORDERS, len(layers))), np.empty(len(layers), np.int64)
        bins = np.empty_like(ranks), np.empty((ORDERS, BINS), np.int64)
        _lower(layers, controls, target, ranks, bins, costs, np.empty(ORDERS))
        count, load = cap_all(layers, controls, counters)
        layers = layers[:count]
        if load <= target:
            return layers


@kernel
def _rank(layers: Layers, controls: Control, ranks: Floats, costs: Ints) -> None:
    """A layer's rank in an order: the least threshold at which that order holds it."""
    start = 0
    while start < len(layers):
        end = run_end(layers, start, len(layers))
        floor = leading_bits(uniform(layers[start].id), GRID_BITS)
        least_p = floor + leading_bits(floor, 0) / 2**GRID_BITS
        above = (0.0, 0.0, 0.0, 0.0)
        for i in range(start, end):
            weight, above = weights(layers[i], above)
            costs[i] = cost(layers[i], controls[0])
            for order in range(ORDERS):
                ranks[order, i] = least_p / weight[order]
        for i in range(end - 2, start - 1, -1):
            for order in range(ORDERS):
                ranks[order, i] = min(ranks[order, i], ranks[order, i + 1])
        start = end


@kernel
def _lower(
    layers: Layers,
    controls: Control,
    target: int,
    ranks: Floats,
    bins: Bins,
    costs: Ints,
    cuts: Floats,
) -> None:
    """Bisect for the greatest depth at which the union of the orders fits the target.

    The last four arguments are room to work in.
    """
    _rank(layers, controls, ranks, costs)
    control = controls[0]
    binned, ends = bins
    for order in range(ORDERS):
        into_bins(ranks[order], binned[order], ends[order])
    fits, too_deep = 0, 4 * len(costs)
    while too_deep - fits > 1 + fits // 256:
        depth = (fits + too_deep) // 2
        _cut(bins, control, depth, cuts)
        a, b, c, d = cuts[0], cuts[1], cuts[2], cuts[3]
        load = 0
        for i in range(len(costs)):
            held = (ranks[0, i] < a) | (ranks[1, i] < b) | (ranks[2, i] < c) | (ranks[3, i] < d)
            load += costs[i] * held
        if load <= target:
            fits = depth
        else:
            too_deep = depth
    _cut(bins, control, fits, cuts)
    for order in range(ORDERS):
        control.thresholds[order] = cuts[order]


@kernel
def _cut(bins: Bins, control: Control, depth: int, cuts: Floats) -> None:
    binned, ends = bins
    for order in range(ORDERS):
        k = int(depth * _DEPTHS[order])
        rank = smallest(binned[order], ends[order], k) if k < binned.shape[1] else np.inf
        cuts[order] = min(control.thresholds[order], rank * _BELOW, _HUGE)
