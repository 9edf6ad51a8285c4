"""Sorts layers by id, and keeps the order within each key.

Sorting plain integers is several times faster than `argsort`, so each id's low bits are replaced by
its position. Ids that differ only in those bits are rare, and are left to `argsort`.
"""

import numpy as np

from streamsketch.arrays import Ids
from streamsketch.column.layer import LAYER, Layers, add_layer, is_blank, joined
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.prefetch import ROWS_AHEAD, prefetch


def in_order(layers: Layers) -> Layers:
    """Sorted by id, whatever their p."""
    return layers.take(np.argsort(layers["id"], kind="stable"))


def live_in_order(layers: Layers) -> Layers:
    """Sorted by id, without the free slots, whose p is 0."""
    return _sorted(layers, coalescing=False)


def coalesced(parts: list[Layers]) -> Layers:
    """One run per key with p descending, layers of equal p added up, and blank ones gone.

    Layers of one key and one p are added in the order given, so the result is reproducible.
    """
    return _sorted(parts[0] if len(parts) == 1 else joined(parts), coalescing=True)


def _sorted(layers: Layers, *, coalescing: bool) -> Layers:
    mask = np.uint64(2 ** len(layers).bit_length() - 1)
    order = np.empty(len(layers), np.uint64)
    order = order[: _with_positions(layers, mask, order)]
    order.sort()
    out = np.empty(len(order), LAYER)
    while (count := _gather(layers, order, mask, coalescing, out)) < 0:
        places = np.sort(order & mask)
        order = places[np.argsort(layers["id"][places], kind="stable")]
    return out[:count]


@kernel
def _with_positions(layers: Layers, mask: np.uint64, order: Ids) -> int:
    count = 0
    for i in range(len(layers)):
        order[np.uint64(count)] = layers[i].id & ~mask | np.uint64(i)
        count += layers[i].p > 0
    return count


@kernel
def _gather(layers: Layers, order: Ids, mask: np.uint64, coalescing: bool, out: Layers) -> int:
    """Take the layers at `order & mask`. Returns how many remain, or -1 if their ids ever fall."""
    count = first = 0
    for i in range(len(order)):
        prefetch(layers, order[min(i + ROWS_AHEAD, len(order) - 1)] & mask)
        layer = layers[order[i] & mask]
        if count and out[count - 1].id > layer.id:
            return -1
        if not coalescing:
            first = count
        elif count and out[count - 1].id != layer.id:
            count = first = _without_blanks(out, first, count)
        at = first
        while at < count and out[at].p > layer.p:
            at += 1
        if at < count and out[at].p == layer.p:
            add_layer(out[at], layer)
            continue
        for j in range(count, at, -1):
            out[j] = out[j - 1]
        out[at] = layer
        count += 1
    return _without_blanks(out, first, count) if coalescing else count


@inline_kernel
def _without_blanks(layers: Layers, start: int, stop: int) -> int:
    kept = start
    for i in range(start, stop):
        if not is_blank(layers[i]):
            if kept < i:
                layers[kept] = layers[i]
            kept += 1
    return kept
