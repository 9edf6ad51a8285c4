"""Finds the batches in a fetch response and checks their CRCs. A batch is a row of a table."""

import google_crc32c
import numpy as np

from streamsketch.arrays import Bytes, Flags, Ints
from streamsketch.compiled import inline_kernel, kernel

# The table's columns. A batch of an older magic fills only the first four.
START, END, MAGIC, BASE_OFFSET = range(4)
NEXT_OFFSET, LEADER_EPOCH, CRC, ATTRIBUTES, BASE_TIME, MAX_TIME, PRODUCER, COUNT = range(4, 12)
_COLUMNS = 12

# Bits of ATTRIBUTES.
CODEC, LOG_APPEND_TIME, TRANSACTIONAL, CONTROL = 0x07, 0x08, 0x10, 0x20

HEADER_BYTES = 61
_PREFIX_BYTES = 12  # the base offset and the length, which every magic starts with
_MAGIC_AT = 16
_CHECKED_FROM = 21

# The library's CRC is faster per byte, but below this size the Python call costs more.
_KERNEL_CRC_BYTES = 512


@inline_kernel
def _signed(data: Bytes, at: int, width: int) -> int:
    value = np.int64(np.int8(data[at]))
    for i in range(1, width):
        value = (value << 8) | np.int64(data[at + i])
    return int(value)


@kernel
def _scan(data: Bytes, table: Ints) -> int:
    """Count the whole batches before the first cut or impossible one; fill the rows there are."""
    at = found = 0
    while len(data) - at > _MAGIC_AT:
        end = at + _PREFIX_BYTES + _signed(data, at + 8, 4)
        magic = data[at + _MAGIC_AT]
        least = HEADER_BYTES if magic == 2 else _MAGIC_AT + 1
        if magic > 2 or end < at + least or end > len(data):
            break
        if found < len(table):
            row = table[found]
            row[START], row[END], row[MAGIC] = at, end, magic
            row[BASE_OFFSET] = _signed(data, at, 8)
            if magic == 2:
                row[LEADER_EPOCH] = _signed(data, at + 12, 4)
                row[CRC] = _signed(data, at + 17, 4) & 0xFFFFFFFF
                row[ATTRIBUTES] = _signed(data, at + 21, 2)
                row[NEXT_OFFSET] = row[BASE_OFFSET] + _signed(data, at + 23, 4) + 1
                row[BASE_TIME] = _signed(data, at + 27, 8)
                row[MAX_TIME] = _signed(data, at + 35, 8)
                row[PRODUCER] = _signed(data, at + 43, 8)
                row[COUNT] = _signed(data, at + 57, 4)
        found += 1
        at = end
    return found


def batch_table(data: Bytes) -> Ints:
    """A row for each whole batch. A response may end in part of one, which is fetched again."""
    table = np.zeros((_scan(data, np.zeros((0, _COLUMNS), np.int64)), _COLUMNS), np.int64)
    _scan(data, table)
    return table


def _crc_steps() -> Ints:
    """`steps[k, b]` is the CRC32C register after byte `b` and then `k` zero bytes."""
    steps = np.empty((8, 256), np.int64)
    register = np.arange(256)
    for k in range(8):
        for _ in range(8):
            register = (register >> 1) ^ (0x82F63B78 * (register & 1))
        steps[k] = register
    return steps


_CRC_STEPS = _crc_steps()


@kernel
def _check_small(data: Bytes, table: Ints, steps: Ints, intact: Flags) -> None:
    """Set `intact` for each small batch: CRC32C eight bytes at a time, then the rest singly."""
    for batch in range(len(table)):
        at, end = table[batch, START] + _CHECKED_FROM, table[batch, END]
        if end - table[batch, START] >= _KERNEL_CRC_BYTES:
            continue
        register = 0xFFFFFFFF
        while at + 8 <= end:
            folded = 0
            for i in range(8):
                folded ^= steps[7 - i, ((register >> (8 * i)) ^ data[np.uint64(at + i)]) & 0xFF]
            register = folded
            at += 8
        for i in range(at, end):
            register = (register >> 8) ^ steps[0, (register ^ data[i]) & 0xFF]
        intact[batch] = register ^ 0xFFFFFFFF == table[batch, CRC]


def intact_batches(data: Bytes, table: Ints, reached: int = 0) -> Flags:
    """Which batches have the right CRC and, as that leaves them out, offsets from `reached` on."""
    intact = np.zeros(len(table), np.bool_)
    _check_small(data, table, _CRC_STEPS, intact)
    large = np.flatnonzero(table[:, END] - table[:, START] >= _KERNEL_CRC_BYTES)
    view = data.data
    intact[large] = [
        google_crc32c.value(view[start + _CHECKED_FROM : end]) == crc
        for start, end, crc in table[large][:, (START, END, CRC)].tolist()
    ]
    intact &= (table[:, BASE_OFFSET] >= reached) & (table[:, NEXT_OFFSET] > table[:, BASE_OFFSET])
    intact[1:] &= table[1:, BASE_OFFSET] >= table[:-1, NEXT_OFFSET]
    return intact
