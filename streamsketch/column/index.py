"""An open-addressing table from a key's id to its slot in an array of layers."""

import numpy as np

from streamsketch.arrays import Slots
from streamsketch.column.layer import Layers
from streamsketch.compiled import inline_kernel, kernel

EMPTY = -1


def index_for(slots: int) -> Slots:
    """At most a quarter full, since most probes miss and a miss should end at once."""
    return np.full(1 << (4 * slots - 1).bit_length(), EMPTY, np.int32)


@inline_kernel
def place(index: Slots, layers: Layers, key: np.uint64) -> np.uint64:
    """Where the index holds the key's slot, or else the empty place where it belongs."""
    mask = np.uint64(len(index) - 1)
    at = (key ^ key >> np.uint64(24)) & mask  # a vector's ids end in zeros
    while index[at] != EMPTY and layers[np.uint32(index[at])].id != key:
        at = (at + np.uint64(1)) & mask
    return at


@kernel
def rebuild(index: Slots, layers: Layers, count: int) -> None:
    """Point each key at the first of its slots."""
    for i in range(len(index)):
        index[i] = EMPTY
    for i in range(count - 1, -1, -1):
        index[place(index, layers, layers[i].id)] = i
