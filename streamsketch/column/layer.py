"""A layer: some rows of one key, added up, and their inclusion probability `p`.

The key's hash gives a number u in (0, 1), and a sketch holds the layer exactly when u < p.
Values are summed about the layer's own origin, the first value it saw, so a second moment
survives a mean far larger than the spread, and one key's outlier harms no other key.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamsketch.compiled import inline_kernel, kernel

LAYER = np.dtype(
    [
        ("id", np.uint64),  # the key's id, mixed with the seed; its top bits are u
        ("p", np.float64),  # in the head, where p is always 1: the key's credit
        ("n", np.float64),  # rows
        ("m", np.float64),  # rows that have a value
        ("origin", np.float64),
        ("s", np.float64),  # sum of (value - origin)
        ("q", np.float64),  # sum of (value - origin) ** 2
        ("cancelled", np.float64),  # the largest q that a retraction took away, as a power of two
    ],
    align=True,
)
Layers: TypeAlias = NDArray[Any]
Layer: TypeAlias = Any

#: A sum's rounding error is taken to be at most this share of the largest term it has held.
ROUNDING = 2.0**-48


@inline_kernel
def uniform(mixed: np.uint64) -> float:
    """A number in (0, 1) from a hash's top bits."""
    return (np.float64(np.int64(mixed >> np.uint64(12))) + 0.5) * 2.0**-52


@inline_kernel
def leading_bits(number: float, count: int) -> float:
    """`number` rounded towards zero, to `count` bits after its leading one."""
    dropped = np.uint64(52 - count)
    return np.uint64(np.float64(number).view(np.uint64) >> dropped << dropped).view(np.float64)


@inline_kernel
def raw_sum(layer: Layer) -> float:
    return layer.s + layer.m * layer.origin


@inline_kernel
def raw_squares(layer: Layer) -> float:
    return layer.q + layer.origin * (2 * layer.s + layer.m * layer.origin)


@inline_kernel
def is_blank(layer: Layer) -> bool:
    return layer.n == 0 and layer.m == 0 and layer.s == 0 and layer.q == 0


@inline_kernel
def start_layer(layer: Layer, key: np.uint64, p: float) -> None:
    layer.id = key
    layer.p = p
    layer.n = layer.m = layer.origin = layer.s = layer.q = layer.cancelled = 0.0


@inline_kernel
def first_row(layer: Layer, value: float, sign: float) -> None:
    """`add_row` for a layer just started."""
    layer.n = sign
    if value == value:
        layer.m, layer.origin = sign, value


@inline_kernel
def add_row(layer: Layer, value: float, sign: float) -> None:
    """Add one row, or with sign -1 retract it. A NaN value is SQL's NULL."""
    layer.n += sign
    if value == value:
        if layer.m == 0 and layer.s == 0 and layer.q == 0:
            layer.origin = value
        away = value - layer.origin
        cancels, before = sign < 0 or layer.m < 0 or layer.cancelled > 0, layer.q
        layer.m += sign
        layer.s += sign * away
        layer.q += sign * away * away
        if cancels:
            _note_cancellation(layer, max(abs(before), away * away))


@kernel
def add_layer(layer: Layer, other: Layer) -> None:
    if layer.m == 0 and layer.s == 0 and layer.q == 0:
        layer.origin = other.origin
    away = 0.0 if other.m == 0 and other.s == 0 else other.origin - layer.origin
    cancels = min(layer.m, other.m, layer.q, other.q) < 0 or layer.cancelled + other.cancelled > 0
    largest = max(abs(layer.q), abs(other.q), abs(other.m) * away * away, other.cancelled)
    layer.n += other.n
    layer.m += other.m
    layer.q += other.q + away * (2 * other.s + other.m * away)
    layer.s += other.s + other.m * away
    if cancels:
        _note_cancellation(layer, largest)


@kernel
def _note_cancellation(layer: Layer, largest: float) -> None:
    """Record how much precision is at stake, and clear what is only rounding residue."""
    layer.cancelled = max(layer.cancelled, leading_bits(largest, 0))
    residue = ROUNDING * layer.cancelled
    if layer.m == 0 and abs(layer.q) <= residue and layer.s * layer.s <= ROUNDING * residue:
        layer.origin = layer.s = layer.q = layer.cancelled = 0.0


def is_sample(layers: Layers) -> bool:
    """Whether stored layers are in order, and each has its u below its p."""
    ids, p = layers["id"], layers["p"]
    ordered = (ids[1:] > ids[:-1]) | ((ids[1:] == ids[:-1]) & (p[1:] < p[:-1]))
    return bool(ordered.all() and (ids >> np.uint64(12) < p * 2.0**52).all())


def joined(parts: list[Layers]) -> Layers:
    # As bytes, because NumPy copies structured arrays field by field.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(LAYER)


def copy_into(target: Layers, layers: Layers) -> None:
    target.view(np.uint8)[: layers.nbytes] = layers.view(np.uint8)


@inline_kernel
def run_end(layers: Layers, start: int, stop: int) -> int:
    """Where the layers of the key at `start` end. A slot with p = 0 is free."""
    end = start
    while end < stop and layers[end].id == layers[start].id and layers[end].p > 0:
        end += 1
    return end
