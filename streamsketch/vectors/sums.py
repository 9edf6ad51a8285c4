"""Rows grouped by key, in time linear in the rows."""

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, Slots
from streamsketch.compiled import kernel
from streamsketch.keys.hashing import U


def distinct(ids: Ids) -> tuple[Ids, Ints]:
    """The distinct ids in order of first appearance, and each row's index among them."""
    table = np.zeros(1 << (2 * len(ids)).bit_length(), np.int32)
    found, groups = np.empty_like(ids), np.empty(len(ids), np.int64)
    return found[: _group(ids, table, found, groups)], groups


def key_sums(ids: Ids, values: Floats) -> tuple[Ids, Floats]:
    """The distinct ids and their sums, each added up in row order."""
    found, groups = distinct(ids)
    if len(found) == len(ids):
        return ids, values
    return found, np.bincount(groups, values).astype(np.float64, copy=False)


# Ids are hashes, so their low bits spread evenly. A table entry is an index into `found` plus one,
# or 0 if free, and the table is at most half full.
@kernel
def _group(ids: Ids, table: Slots, found: Ids, groups: Ints) -> int:
    mask = U(len(table) - 1)
    count = 0
    for i in range(len(ids)):
        at = ids[i] & mask
        while table[at] and found[table[at] - 1] != ids[i]:
            at = (at + U(1)) & mask
        if not table[at]:
            found[count] = ids[i]
            count += 1
            table[at] = count
        groups[i] = table[at] - 1
    return count
