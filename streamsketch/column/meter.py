"""The numbers that the kernels of one sampler share, and what a layer costs against them."""

from typing import Any, TypeAlias

import numpy as np

from streamsketch.column.layer import Layer
from streamsketch.column.numbers import number_bytes
from streamsketch.compiled import inline_kernel

#: Layers are ranked four ways: all alike, by rows, by sum and by sum of squares.
ORDERS = 4

METER = np.dtype(
    [
        ("thresholds", np.float64, ORDERS),
        ("salt", np.uint64),
        ("id_mask", np.uint64),
        ("entry_bits", np.int64),  # 0: loads count layers. Else they count stored bits; see `cost`
        ("capacity", np.int64),
        ("load", np.int64),
        ("used", np.int64),  # slots of the sample's array, free ones included
        ("head_capacity", np.int64),
        ("head_load", np.int64),
        ("head_count", np.int64),
        ("pieces", np.int64),  # evicted entries that wait behind the head's own
        ("flushes", np.int64),
        ("rows", np.int64),
    ],
    align=True,
)
Meter: TypeAlias = Any


@inline_kernel
def cost(layer: Layer, meter: Meter) -> int:
    """A column counts layers. A vector, which keeps only sums, counts the bits they store in."""
    return meter.entry_bits + 8 * number_bytes(layer.s) if meter.entry_bits else 1
