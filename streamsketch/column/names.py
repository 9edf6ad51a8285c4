"""The text of held keys, for columns that opt in to keeping it."""

import numpy as np

from streamsketch.arrays import Ids, Ints, Slots
from streamsketch.column.index import EMPTY, find, index_for, rebuild
from streamsketch.column.layer import LAYER, Layers
from streamsketch.column.rows import Rows
from streamsketch.compiled import kernel
from streamsketch.keys.hashing import mix
from streamsketch.limits import MAX_KEPT_KEY_BYTES


def updated_names(
    names: dict[int, bytes], held: Ids, salt: np.uint64, rows: Rows, start: int, stop: int
) -> dict[int, bytes]:
    """Names for just the held keys. One that has none yet came with these rows, if with any."""
    kept = {key: names.get(key, b"") for key in held.tolist()}
    wanted = np.zeros(sum(not name for name in kept.values()), LAYER)
    wanted["id"] = [key for key, name in kept.items() if not name]
    index, found = index_for(len(wanted) + 1), np.full(len(wanted), -1)
    rebuild(index, wanted, len(wanted))
    _find(rows.ids[start:stop], salt, index, wanted, found)
    for key, row in zip(wanted["id"].tolist(), found.tolist(), strict=True):
        if row < 0:
            del kept[key]
        else:
            kept[key] = _shortened(rows.keys[start + row])
    return kept


def _shortened(key: bytes) -> bytes:
    if len(key) <= MAX_KEPT_KEY_BYTES:
        return key
    return key[: MAX_KEPT_KEY_BYTES - 3].decode(errors="ignore").encode() + b"..."


@kernel
def _find(ids: Ids, salt: np.uint64, index: Slots, wanted: Layers, found: Ints) -> None:
    for row in range(len(ids)):
        slot = find(index, wanted, mix(ids[row] ^ salt))
        if slot != EMPTY:
            found[slot] = row
