"""Rows grouped by key, in time linear in the rows."""

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints, Slots
from streamsketch.compiled import kernel
from streamsketch.keys.hashing import U


def distinct(ids: Ids) -> tuple[Ids, Ints]:
    """The distinct ids in order of first appearance, and each row's index among them."""
    table = np.zeros(1 << (2 * len(ids)).bit_length(), np.int32)
    groups = np.empty(len(ids), np.int64)
    count = _group(ids, table, groups)
    if count == len(ids):
        return ids, groups
    found = np.empty(count, np.uint64)
    found[groups] = ids
    return found, groups


def key_sums(ids: Ids, values: Floats) -> tuple[Ids, Floats]:
    """The distinct ids and their sums, each added up in row order."""
    found, groups = distinct(ids)
    if len(found) == len(ids):
        return ids, values
    return found, np.bincount(groups, values).astype(np.float64, copy=False)


# Ids are hashes, so their low bits spread evenly. A table entry is one more than its key's first
# row, or 0 if free, and the table is at most half full.
@kernel
def _group(ids: Ids, table: Slots, groups: Ints) -> int:
    mask = U(len(table) - 1)
    count = 0
    for i in range(len(ids)):
        at = ids[i] & mask
        while table[at] and ids[table[at] - 1] != ids[i]:
            at = (at + U(1)) & mask
        if table[at]:
            groups[i] = groups[table[at] - 1]
        else:
            table[at], groups[i] = i + 1, count
            count += 1
    return count
