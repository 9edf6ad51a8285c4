"""An open-addressing table from a key's id to its slot in an array of layers.

Most look-ups miss, and a miss that meets another key's entry costs a mispredicted branch. So the
last fifth of the array is a bitmap, 8 bits a place, that turns nearly all misses away at once.
"""

import numpy as np

from streamsketch.arrays import Slots
from streamsketch.column.layer import Layers
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import U

EMPTY = -1


def index_for(slots: int) -> Slots:
    """To be filled by `rebuild`. The table is at most a quarter full."""
    return np.empty(5 << max(slots - 1, 1).bit_length(), np.int32)


@inline_kernel
def _home(index: Slots, key: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64, np.int32]:
    """The table's mask, the key's first place, and its word and bit of the bitmap."""
    words = U(len(index)) // U(5)
    mask, spread = U(4) * words - U(1), key ^ key >> U(24)  # a vector's ids end in zeros
    word = U(4) * words + (spread >> U(5) & words - U(1))
    return mask, spread & mask, word, np.int32(U(1) << (spread & U(31)))


@inline_kernel
def _place(index: Slots, layers: Layers, key: np.uint64) -> np.uint64:
    mask, at, _, _ = _home(index, key)
    while index[at] != EMPTY and layers[np.uint32(index[at])].id != key:
        at = (at + U(1)) & mask
    return at


@inline_kernel
def find(index: Slots, layers: Layers, key: np.uint64) -> int:
    """The key's slot, or EMPTY."""
    _, _, word, bit = _home(index, key)
    return index[_place(index, layers, key)] if index[word] & bit else EMPTY


@inline_kernel
def enter(index: Slots, layers: Layers, key: np.uint64, slot: int) -> None:
    _, _, word, bit = _home(index, key)
    index[word] |= bit
    index[_place(index, layers, key)] = slot


@kernel
def rebuild(index: Slots, layers: Layers, count: int) -> None:
    """Point each key at the first of its slots."""
    table = U(len(index) // 5 * 4)
    for i in range(U(0), table):
        index[i] = EMPTY
    for i in range(table, U(len(index))):
        index[i] = 0
    for slot in range(count - 1, -1, -1):
        enter(index, layers, layers[slot].id, slot)
