"""The head: a small table that adds up a key's recent rows before the sample judges them.

Invariant: nothing here depends on a key's u. Rows go either to the head or to a layer that the
sample holds with certainty, which it does whatever u is.
"""

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, Signs, Slots
from streamsketch.column.index import EMPTY, enter, find, rebuild
from streamsketch.column.layer import Layer, Layers, add_row, first_row, start_layer
from streamsketch.column.meter import Meter, cost
from streamsketch.column.sample import chance_alone, offer
from streamsketch.compiled import kernel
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
        if meter.pieces:
            meter.pieces = offer(
                head[meter.head_count :], meter.pieces, layers, index, meter, counters
            )
        if meter.pieces or meter.load > meter.capacity:
            return at
        if meter.head_load <= meter.head_capacity:
            if at == stop or meter.head_count >= len(head) - 1:
                return at
            at = _absorb(ids, values, signs, at, stop, head, head_index, layers, index, meter)
        else:
            _evict(head, meter, census)
            rebuild(head_index, head, meter.head_count)


@kernel
def _add_to_sum(layer: Layer, value: float, meter: Meter) -> int:
    """A vector's update. Returns by how much the layer's cost grew."""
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
    """Stops once the head or the sample is over its capacity, or the head's array is full."""
    salt, id_mask, is_vector = meter.salt, meter.id_mask, meter.entry_bits > 0
    count, room, rows = meter.head_count, meter.head_capacity - meter.head_load, 0
    while at < stop and room >= 0 and count < len(head) - 1:
        row = np.uint64(at)  # unsigned, so that no code is spent on negative indexes
        key, value, sign = mix(ids[row] ^ salt) & id_mask, values[row], signs[row]
        rows += sign
        at += 1
        slot = find(index, layers, key)
        if slot != EMPTY and layers[np.uint32(slot)].p == 1:
            if is_vector:
                meter.load += _add_to_sum(layers[slot], value, meter)
                if meter.load > meter.capacity:
                    break
            else:
                add_row(layers[np.uint32(slot)], value, sign)
            continue
        slot = find(head_index, head, key)
        if slot == EMPTY:
            entry = head[np.uint64(count)]
            enter(head_index, head, key, count)
            count += 1
            start_layer(entry, key, 1.0)
            if is_vector:
                entry.s = value
                room -= cost(entry, meter)
            else:
                first_row(entry, value, sign)
                room -= 1
        else:
            entry = head[np.uint32(slot)]
            entry.p = min(entry.p + 1, MOST_CREDIT)
            if is_vector:
                room -= _add_to_sum(entry, value, meter)
            else:
                add_row(entry, value, sign)
    meter.head_count, meter.head_load = count, meter.head_capacity - room
    meter.rows += rows
    return at


@kernel
def _evict(head: Layers, meter: Meter, census: Ints) -> None:
    """Take the median credit from all, and make pieces of the keys that have none left.

    A key heavy enough for the sample to hold for certain leaves too: it needs the head no more.
    """
    count, repeated = meter.head_count, 0
    for credit in range(len(census)):
        census[credit] = 0
    for i in range(count):
        if head[i].p > 1:
            census[np.uint32(head[i].p)] += 1
            repeated += 1
    median, below = 1, count - repeated
    while 2 * below < count:
        median += 1
        below += census[median]
    spare, kept, load = len(head) - 1, 0, 0
    for i in range(count):
        if head[i].p > median and chance_alone(head[i], meter) < 1:
            head[spare] = head[i]
            head[i] = head[kept]
            head[kept] = head[spare]
            head[kept].p -= median
            load += cost(head[kept], meter)
            kept += 1
    meter.pieces, meter.head_count, meter.head_load = count - kept, kept, load
    meter.flushes += 1
