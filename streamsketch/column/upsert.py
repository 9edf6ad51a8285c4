"""Mode "set": a key's last value replaces its layer. Neither head nor counters can follow that."""

from streamsketch.arrays import Floats, Ids, Signs, Slots
from streamsketch.column.index import EMPTY, enter, find
from streamsketch.column.layer import Layers, add_row, start_layer, uniform
from streamsketch.column.meter import Meter
from streamsketch.column.sample import chance_alone
from streamsketch.compiled import kernel
from streamsketch.keys.hashing import mix


@kernel
def set_rows(
    ids: Ids,
    values: Floats,
    signs: Signs,
    at: int,
    stop: int,
    layers: Layers,
    index: Slots,
    meters: Meter,
) -> int:
    """Take rows from `at` on. Returns early when the sample must shrink or its array must grow."""
    meter = meters[0]
    while at < stop and meter.used < len(layers) and meter.load <= meter.capacity:
        key = mix(ids[at] ^ meter.salt)
        slot = find(index, layers, key)
        known = slot != EMPTY
        slot = slot if known else meter.used
        layer = layers[slot]
        meter.load -= known and layer.p > 0
        start_layer(layer, key, 0.0)
        if signs[at] > 0:
            add_row(layer, values[at], 1.0)
            p = chance_alone(layer, meter)
            if uniform(key) < p:
                layer.p = p
                enter(index, layers, key, slot)
                meter.load += 1
                meter.used += not known
        at += 1
    return at
