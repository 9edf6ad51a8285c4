"""One partition's fetch response as chunks of committed records."""

from collections.abc import Iterable, Iterator

import numpy as np

from consumers.kafka.batches import codecs
from consumers.kafka.batches.headers import (
    ATTRIBUTES,
    BASE_OFFSET,
    CODEC,
    CONTROL,
    COUNT,
    END,
    HEADER_BYTES,
    LEADER_EPOCH,
    NEXT_OFFSET,
    PRODUCER,
    START,
    TRANSACTIONAL,
    intact_batches,
)
from consumers.kafka.batches.records import index_records
from consumers.kafka.log import Chunk, UnreadableBatchError
from consumers.records import Records
from streamsketch.arrays import Bytes, Flags, Ints
from streamsketch.errors import CorruptError
from streamsketch.keys.texts import byte_array
from streamsketch.limits import MAX_EXPANDED_BATCH_BYTES

# Large enough to hide the cost of each call and each change of thread, and to give many sketches
# many rows at a time. A full fetch makes four, so that threads can work on them side by side.
CHUNK_BYTES = 6 << 20
_USUAL_RATIO = 6
_USUAL_ROOM_BYTES = 24 << 20


def read_chunks(
    data: Bytes,
    table: Ints,
    from_offset: int,
    aborted: Iterable[tuple[int, int]] = (),
    *,
    chunk_bytes: int = CHUNK_BYTES,
) -> Iterator[Chunk]:
    """The records from `from_offset` on. `aborted` holds (first offset, producer id) pairs.

    Everything before an unreadable batch is given, and then `UnreadableBatchError` is raised.
    """
    wanted = (table[:, ATTRIBUTES] & CONTROL == 0) & (table[:, COUNT] != 0)
    wanted &= ~_aborted_batches(table, aborted)
    reached = 0
    for run in _runs(table, chunk_bytes):
        # Checked run by run, so that the bytes come from memory once.
        batches = table[run]
        damaged = np.flatnonzero(~intact_batches(data, batches, reached))
        stop = damaged[0] if len(damaged) else len(batches)
        new = slice(np.searchsorted(batches[:stop, NEXT_OFFSET], from_offset, side="right"), stop)
        if len(batches[new]):
            yield from _read(data, batches[new], wanted[run][new], from_offset, _USUAL_ROOM_BYTES)
        if len(damaged):
            raise UnreadableBatchError(int(batches[stop, BASE_OFFSET]), "it fails its CRC check")
        reached = int(batches[-1, NEXT_OFFSET])


def _aborted_batches(table: Ints, aborted: Iterable[tuple[int, int]]) -> Flags:
    """An aborted transaction runs from its first offset to its producer's next marker."""
    flags = np.zeros(len(table), np.bool_)
    pending = sorted(aborted, reverse=True)
    if not pending:
        return flags
    aborting = set()
    rows = np.flatnonzero(table[:, ATTRIBUTES] & TRANSACTIONAL)
    headers = table[rows][:, (NEXT_OFFSET, PRODUCER, ATTRIBUTES)].tolist()
    for row, (next_offset, producer, attributes) in zip(rows.tolist(), headers, strict=True):
        while pending and pending[-1][0] < next_offset:
            aborting.add(pending.pop()[1])
        if attributes & CONTROL:
            aborting.discard(producer)
        elif producer in aborting:
            flags[row] = True
    return flags


def _runs(table: Ints, chunk_bytes: int) -> Iterator[slice]:
    """Neighbouring batches that should expand to about one chunk."""
    sizes = (table[:, END] - table[:, START]) * np.where(
        table[:, ATTRIBUTES] & CODEC, _USUAL_RATIO, 1
    )
    numbers = (np.cumsum(sizes) - sizes) // chunk_bytes
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(table)])


def _read(data: Bytes, table: Ints, wanted: Flags, from_offset: int, room: int) -> Iterator[Chunk]:
    """One chunk if the batches fit together; else halves, down to one batch with all the room."""
    next_offset = int(table[-1, NEXT_OFFSET])
    try:
        records = _records(data, table[wanted], room)
    except CorruptError as error:
        if half := len(table) // 2:
            yield from _read(data, table[:half], wanted[:half], from_offset, room)
            yield from _read(data, table[half:], wanted[half:], from_offset, room)
        elif room < MAX_EXPANDED_BATCH_BYTES:
            yield from _read(data, table, wanted, from_offset, MAX_EXPANDED_BATCH_BYTES)
        else:
            offset = int(table[0, BASE_OFFSET])
            raise UnreadableBatchError(offset, str(error), next_offset) from None
        return
    if len(records) and records.offsets[0] < from_offset:
        records = records.take(slice(np.searchsorted(records.offsets, from_offset), None))
    yield Chunk(records, next_offset, int(table[-1, LEADER_EPOCH]))


def _records(data: Bytes, table: Ints, room: int) -> Records:
    """Uncompressed batches are read where they lie. Otherwise each codec gets one region."""
    starts, ends = table[:, START] + HEADER_BYTES, table[:, END].copy()
    batch_codecs = table[:, ATTRIBUTES] & CODEC
    if not batch_codecs.any():
        return index_records(data, table, np.arange(len(table)), starts, ends)
    view, out = data.data, np.empty(room, np.uint8)
    bounds = np.zeros(CODEC + 2, np.int64)
    for codec in np.flatnonzero(np.bincount(batch_codecs)).tolist():
        rows = batch_codecs == codec
        spans = zip(starts[rows].tolist(), ends[rows].tolist(), strict=True)
        payloads = [view[start:end] for start, end in spans]
        bounds[codec + 1 :] += codecs.expand_into(codec, payloads, out[bounds[codec] :])
    return index_records(
        byte_array(out[: bounds[-1]]), table, batch_codecs, bounds[:-1], bounds[1:]
    )
