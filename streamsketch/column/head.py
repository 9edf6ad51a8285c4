"""The head: a small table that adds up a key's recent rows before the sample judges them.

Invariant: nothing here depends on a key's u. Rows go either to the head or to a layer that the
sample holds with certainty, which it does whatever u is.
"""

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, Signs, Slots
from streamsketch.column.index import EMPTY, place, rebuild
from streamsketch.column.layer import Layer, Layers, add_row, is_blank, start_layer
from streamsketch.column.meter import Meter, cost
from streamsketch.column.sample import chance_alone, offer
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import mix

MOST_CREDIT = 15


@kernel
def add_rows(
    ids: Ids,
    values: Floats,
    signs: Signs,
    at: int,
    stop: int,
    head: Layers,
    head_index: Slots,
    layers: Layers,
    index: Slots,
    meters: Meter,
    counters: Floats,
    census: Ints,
) -> int:
    """Take rows from `at` on. Returns early when the sample must shrink or an array must grow."""
    meter = meters[0]
    while True:
        while meter.pieces:
            piece = head[meter.head_count + meter.pieces - 1]
            if not is_blank(piece) and not offer(piece, layers, index, meter, counters):
                return at
            meter.pieces -= 1
        if meter.load > meter.capacity:
            return at
        if meter.head_load <= meter.head_capacity:
            if at == stop or meter.head_count >= len(head) - 1:
                return at
            at = _absorb(ids, values, signs, at, stop, head, head_index, layers, index, meter)
        else:
            _evict(head, meter, census)
            rebuild(head_index, head, meter.head_count)


@inline_kernel
def _add(layer: Layer, value: float, sign: float, meter: Meter) -> int:
    """Returns by how much the layer's cost grew."""
    if not meter.entry_bits:
        add_row(layer, value, sign)
        return 0
    before = cost(layer, meter)
    layer.s += value
    return cost(layer, meter) - before


@kernel
def _absorb(
    ids: Ids,
    values: Floats,
    signs: Signs,
    at: int,
    stop: int,
    head: Layers,
    head_index: Slots,
    layers: Layers,
    index: Slots,
    meter: Meter,
) -> int:
    while at < stop:
        key, value, sign = mix(ids[at] ^ meter.salt) & meter.id_mask, values[at], float(signs[at])
        meter.rows += signs[at]
        at += 1
        slot = index[place(index, layers, key)]
        if slot != EMPTY and layers[slot].p == 1 and meter.knob[4]:
            meter.load += _add(layers[slot], value, sign, meter)
            if meter.load > meter.capacity:
                break
            continue
        spot = place(head_index, head, key)
        if head_index[spot] == EMPTY:
            head_index[spot] = meter.head_count
            start_layer(head[meter.head_count], key, 0.0)
            meter.head_load += cost(head[meter.head_count], meter)
            meter.head_count += 1
        entry = head[head_index[spot]]
        entry.p = min(entry.p + 1, MOST_CREDIT)
        meter.head_load += _add(entry, value, sign, meter)
        if meter.head_load > meter.head_capacity or meter.head_count >= len(head) - 1:
            break
    return at


@kernel
def _evict(head: Layers, meter: Meter, census: Ints) -> None:
    """Take the median credit from all, and make pieces of the keys that have none left."""
    for credit in range(len(census)):
        census[credit] = 0
    for i in range(meter.head_count):
        if meter.knob[4] and chance_alone(head[i], meter) == 1:
            head[i].p = 0.0
        elif (
            meter.knob[5]
            and head[i].p <= 1
            and chance_alone(head[i], meter) > meter.knob[5] * meter.thresholds[0]
            and np.int64(head[i].id >> np.uint64(24)) + meter.flushes & 3
        ):
            head[i].p = 2.0
        census[int(head[i].p)] += 1
    median, below = 0, census[0]
    while below < meter.head_count * meter.knob[6]:
        median += 1
        below += census[median]
    spare, kept, meter.head_load = len(head) - 1, 0, 0
    for i in range(meter.head_count):
        if head[i].p > median:
            head[spare] = head[i]
            head[i] = head[kept]
            head[kept] = head[spare]
            head[kept].p -= median
            meter.head_load += cost(head[kept], meter)
            kept += 1
    meter.pieces, meter.head_count = meter.head_count - kept, kept
    meter.flushes += 1
