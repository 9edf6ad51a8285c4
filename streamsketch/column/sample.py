"""The priority sample: for each held key, a run of layers with inclusion probability p descending.

Idea: a new piece of a key goes on top with p = 1. Each layer's p then falls to the largest of
threshold times weight over four orders, and the layer is dropped if the key's hash u is not below
that. Layers of equal p are added up. Every p lies on a grid of eight steps for each halving, so it
is stored in a byte and layers often merge.

Invariant: a layer is held exactly when u < p, and p does not depend on the key's own u.
"""

import numpy as np

from streamsketch.arrays import Floats, Ints, Slots
from streamsketch.column.control import Control, cost
from streamsketch.column.index import EMPTY, enter, find, rebuild
from streamsketch.column.layer import (
    Layer,
    Layers,
    add_layer,
    is_blank,
    leading_bits,
    raw_squares,
    raw_sum,
    run_end,
    uniform,
)
from streamsketch.column.linear import count
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import U, mix

GRID_BITS = 3
MOST_STEPS = 53 << GRID_BITS  # u is never below 2 ** -53

# A vector keeps this many bits of an uncertain sum: far more than sampling leaves meaningful.
_VECTOR_BITS = 12

Weights = tuple[float, float, float, float]

_ONE = np.float64(1).view(np.int64)


def grid_steps(chances: Floats) -> Ints:
    """How many steps of the grid each p lies below 1."""
    return (_ONE - chances.view(np.int64)) >> (52 - GRID_BITS)


def grid_chances(steps: Floats | Ints) -> Floats:
    if len(steps) and not 0 <= steps.min() <= steps.max() <= MOST_STEPS:
        raise ValueError("a sampling probability is out of range")
    return (_ONE - (steps.astype(np.int64) << (52 - GRID_BITS))).view(np.float64)


@inline_kernel
def weights(layer: Layer, above: Weights) -> tuple[Weights, Weights]:
    """A layer's weight in each order, and the sums (n, m, s, q) of it and the layers above."""
    own = (layer.n, layer.m, raw_sum(layer), raw_squares(layer))
    total = (above[0] + own[0], above[1] + own[1], above[2] + own[2], above[3] + own[3])
    rows = max(abs(own[0]), abs(own[1]), abs(total[0]), abs(total[1]))
    sums = max(abs(own[2]), abs(total[2]))
    squares = max(abs(own[3]), abs(total[3]))
    return (1.0, rows * rows, sums * sums, squares * squares), total


@inline_kernel
def chance(weight: Weights, control: Control) -> float:
    """The largest inclusion probability that a layer of these weights may keep."""
    p = control.thresholds[0]
    for order in range(1, 4):
        earned = control.thresholds[order] * weight[order]
        p = earned if earned > p else p  # an infinite threshold times 0 is NaN, and loses here
    return leading_bits(min(p, 1.0), GRID_BITS)


@inline_kernel
def chance_alone(layer: Layer, control: Control) -> float:
    return chance(weights(layer, (0.0, 0.0, 0.0, 0.0))[0], control)


@kernel
def _narrow(layer: Layer, largest: float, control: Control) -> None:
    """Round a vector's uncertain sum up or down at random, so that it stays unbiased."""
    if abs(layer.s) < largest * 2.0 ** (1 - _VECTOR_BITS):
        layer.s = 0.0  # all that earlier rounding left of a retraction
    bits = np.float64(layer.s).view(np.uint64)
    dither = mix(bits ^ mix(layer.id + U(control.flushes))) >> U(12 + _VECTOR_BITS)
    layer.s = leading_bits(np.uint64(bits + dither).view(np.float64), _VECTOR_BITS)


@kernel
def cap(layers: Layers, start: int, end: int, control: Control, counters: Floats) -> int:
    """Lower each p of one key to what its weights allow, and drop or merge layers to match.

    Returns the new end of the key's layers.
    """
    above, certain = (0.0, 0.0, 0.0, 0.0), start
    for i in range(start, end):
        certain += layers[i].p == 1
        weight, above = weights(layers[i], above)
        layers[i].p = min(layers[i].p, chance(weight, control))
    for i in range(end - 2, start - 1, -1):
        layers[i].p = max(layers[i].p, layers[i + 1].p)
    for i in range(start, certain):
        if layers[i].p < 1:
            count(counters, layers[i])
    u, out, i = uniform(layers[start].id), start, start
    while i < end and u < layers[i].p:
        layers[out] = layers[i]
        largest = abs(layers[i].s)
        i += 1
        while i < end and layers[i].p == layers[out].p:
            largest = max(largest, abs(layers[i].s))
            add_layer(layers[out], layers[i])
            i += 1
        if control.entry_bits and layers[out].p < 1:
            _narrow(layers[out], largest, control)
        out += not is_blank(layers[out])
    return out


@kernel
def cap_all(layers: Layers, controls: Control, counters: Floats) -> tuple[int, int]:
    """Cap every key of a sorted array, closing the gaps. Returns the layers left and their load."""
    out = start = load = 0
    while start < len(layers):
        end = kept = run_end(layers, start, len(layers))
        lone = end == start + 1 and not is_blank(layers[start])
        if not (lone and layers[start].p <= chance_alone(layers[start], controls[0])):
            kept = cap(layers, start, end, controls[0], counters)
        for i in range(start, kept):
            layers[out] = layers[i]
            load += cost(layers[out], controls[0])
            out += 1
        start = end
    return out, load


@kernel
def load_of(layers: Layers, controls: Control) -> int:
    load = 0
    for i in range(len(layers)):
        load += cost(layers[i], controls[0])
    return load


@kernel
def place(sorted_layers: Layers, layers: Layers, index: Slots, controls: Control) -> None:
    """Make these the sample, at the start of `layers`."""
    for i in range(len(sorted_layers)):
        layers[i] = sorted_layers[i]
    rebuild(index, layers, len(sorted_layers))
    controls[0].used, controls[0].load = len(sorted_layers), load_of(sorted_layers, controls)


@kernel
def offer(
    pieces: Layers, waiting: int, layers: Layers, index: Slots, control: Control, counters: Floats
) -> int:
    """Put each piece on top of its key, last first. Returns how many still wait for room."""
    floor, by_rows, by_sum, by_squares = control.thresholds
    while waiting:
        piece = pieces[np.uint64(waiting - 1)]
        old, u = find(index, layers, piece.id), uniform(piece.id)
        # The common case, tested without a branch: a key not held, and too light to be.
        light = (old == EMPTY) & (u >= floor) & (u >= by_sum * raw_sum(piece) ** 2)
        light &= (u >= by_rows * piece.n**2) & (u >= by_rows * piece.m**2)
        if light & (u >= by_squares * raw_squares(piece) ** 2):
            count(counters, piece)
        elif not _stack(piece, layers, index, old, control, counters):
            break
        waiting -= 1
    return waiting


@kernel
def _stack(
    piece: Layer, layers: Layers, index: Slots, old: int, control: Control, counters: Floats
) -> bool:
    """Put a piece on top of its key's layers and cap them. Returns False if there is no room.

    The work is done in the array's free end. The key stays there if it outgrows its old slots.
    """
    new = control.used
    held = 0 if old == EMPTY else run_end(layers, old, new) - old
    if new + held + 1 > len(layers):
        return False
    layers[new] = piece
    layers[new].p = 1.0
    for i in range(held):
        control.load -= cost(layers[old + i], control)
        layers[new + 1 + i] = layers[old + i]
        layers[old + i].p = 0.0
    kept = cap(layers, new, new + held + 1, control, counters) - new
    for i in range(kept):
        control.load += cost(layers[new + i], control)
    if kept > held:
        enter(index, layers, piece.id, new)
        control.used += kept
    else:
        for i in range(kept):
            layers[old + i] = layers[new + i]
    return True
