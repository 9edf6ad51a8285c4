"""Finds each record's key, value, offset and time in the expanded payloads of some batches."""

import numpy as np

from consumers.kafka.batches.headers import (
    ATTRIBUTES,
    BASE_OFFSET,
    BASE_TIME,
    COUNT,
    LOG_APPEND_TIME,
    MAX_TIME,
    NEXT_OFFSET,
)
from consumers.records import NO_TIME, Records
from streamsketch.arrays import Bytes, Ints
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.errors import CorruptError
from streamsketch.keys.texts import Texts
from streamsketch.limits import MAX_EXPANDED_BATCH_BYTES
from streamsketch.prefetch import prefetch_after

_KEY_START, _KEY_END, _VALUE_START, _VALUE_END, _OFFSET, _TIME = range(6)
_LEAST_RECORD_BYTES = 7
_MOST_RECORDS = MAX_EXPANDED_BATCH_BYTES // (6 * 8)  # the index is held to the same limit


@inline_kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A zigzag varint and the position after it. That is past `end` if it does not fit."""
    bits = np.uint64(0)
    shift = 0
    while at < end and shift < 70:
        byte = data[np.uint64(at)]
        at += 1
        bits |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return int(np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))), at
        shift += 7
    return 0, end + 1


@inline_kernel
def _span(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The bytes after a varint length, where -1 is null. They end past `end` if they do not fit."""
    length, at = _varint(data, at, end)
    if length < -1 or length > end - at:
        return at, end + 1
    return at, at + max(length, 0)


@kernel
def _index(data: Bytes, table: Ints, regions: Ints, cursors: Ints, limits: Ints, out: Ints) -> bool:
    """Fill a column of `out` for each record; False if the bytes are not such records.

    Batch `b` takes its COUNT records from `cursors[regions[b]]` on. No read passes the region's
    limit, and offsets ascend within the batch's range.
    """
    found = 0
    for batch in range(len(table)):
        header = table[batch]
        at, limit = cursors[regions[batch]], limits[regions[batch]]
        base_offset, offsets = header[BASE_OFFSET], header[NEXT_OFFSET] - header[BASE_OFFSET]
        base_time, max_time = header[BASE_TIME], header[MAX_TIME]
        stamped_by_broker = header[ATTRIBUTES] & LOG_APPEND_TIME != 0
        previous = -1
        for _ in range(header[COUNT]):
            at, end = _span(data, at, limit)
            if end > limit:
                return False
            prefetch_after(data, at, end)
            time_delta, at = _varint(data, at + 1, end)
            offset_delta, at = _varint(data, at, end)
            key_start, key_end = _span(data, at, end)
            value_start, value_end = _span(data, key_end, end)
            # The count of headers follows the value, so the value ends before the record does.
            if value_end >= end or not previous < offset_delta < offsets:
                return False
            time = max_time if stamped_by_broker else base_time + time_delta
            slot = np.uint64(found)
            out[_KEY_START, slot], out[_KEY_END, slot] = key_start, key_end
            out[_VALUE_START, slot], out[_VALUE_END, slot] = value_start, value_end
            out[_OFFSET, slot] = base_offset + offset_delta
            out[_TIME, slot] = time if time >= 0 else NO_TIME
            found += 1
            previous, at = offset_delta, end
        cursors[regions[batch]] = at
    return True


def index_records(data: Bytes, table: Ints, regions: Ints, starts: Ints, ends: Ints) -> Records:
    """The records of `table`, whose batch `b` lies in region `regions[b]` of `data`, in order."""
    count = int(table[:, COUNT].sum())
    room = min(int((ends - starts).sum()) // _LEAST_RECORD_BYTES, _MOST_RECORDS)
    if count > room or (table[:, COUNT] < 0).any():
        raise CorruptError(f"it claims {count:,} records where at most {room:,} fit")
    out = np.empty((6, count), np.int64)
    cursors = starts.copy()
    if not _index(data, table, regions, cursors, ends, out) or (cursors != ends).any():
        raise CorruptError("its records do not agree with their lengths, count or offsets")
    return Records(
        keys=Texts(data, out[_KEY_START], out[_KEY_END]),
        values=Texts(data, out[_VALUE_START], out[_VALUE_END]),
        offsets=out[_OFFSET],
        times_ms=out[_TIME],
    )
