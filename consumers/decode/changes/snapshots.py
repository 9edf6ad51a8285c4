"""Finds a second snapshot of a table, whose rows mode "add" would count twice.

No one sign shows in every partition, so any of these will do:

- a row is read after the table has changed, or after the snapshot's last row;
- a snapshot's first row follows others;
- the position in the log, which a snapshot's rows share, moves;
- a row is read again: its message key, or without one its content at another position.
"""

from typing import Any

import numpy as np

from consumers.decode.changes.digests import digests_of
from consumers.decode.changes.envelope import Envelopes, equal, first_true
from consumers.decode.changes.sample import HashSample, as_numbers
from streamsketch.arrays import Flags, Ids, Ints
from streamsketch.keys.hashing import key_ids

_MOST_TABLES = 256  # followed on one topic, which bounds the stored state


def follow_tables(state: dict[str, Any], events: Envelopes, *, check: bool) -> bool:
    """Note each table in `state`, and with `check` say whether one is read again.

    `state["tables"]` holds for each table the id of its first row, or "" once it has changed.
    """
    tables, table_ids = state.setdefault("tables", {}), events.table_ids()
    keys, reads = events.records.keys, events.snapshot_rows
    row_ids = key_ids(keys)
    if (keyless := reads & keys.missing).any():
        row_ids[keyless] = events.image_ids("after")[keyless]
    repeated, check = False, check and bool(reads.any())
    for table in table_ids[np.sort(np.unique(table_ids, return_index=True)[1])].tolist():
        if str(table) in tables or len(tables) < _MOST_TABLES:
            own = np.flatnonzero(table_ids == table)
            repeated |= _read_after_change(tables, str(table), row_ids[own], reads[own])
            if check and reads[own].any():
                progress = state.setdefault("snapshots", {}).setdefault(str(table), {})
                repeated |= _starts_again(progress, events.take(own[reads[own]]))
    if check:
        rows = np.flatnonzero(reads)
        repeated |= _has_read_before(state, events, rows, digests_of(table_ids, row_ids)[rows])
    return repeated and check


def _read_after_change(tables: dict[str, str], table: str, row_ids: Ids, reads: Flags) -> bool:
    """Whether a table is read after a change to it, or its first row is read again."""
    known = tables.get(table)
    if known == "":
        return bool(reads.any())
    first_row = int(known) if known else int(row_ids[0])
    first_row_reads = (reads & (row_ids == first_row)).sum() + bool(known)
    again = reads[first_true(~reads) :].any() or first_row_reads > 1
    tables[table] = str(first_row) if reads.all() else ""
    return bool(again)


def _starts_again(progress: dict[str, Any], reads: Envelopes) -> bool:
    """Whether the markers or the positions of one table's snapshot rows show a new snapshot."""
    markers = reads.fields["source.snapshot"]
    starts = equal(markers, b"first", b"first_in_data_collection")[not progress :]
    ends = np.append(
        progress.get("ended", False), equal(markers, b"last", b"last_in_data_collection")
    )
    positions = np.where(equal(markers, b"incremental"), np.uint64(0), reads.snapshot_positions())
    earlier = np.array([int(each) for each in progress.get("positions", ())], np.uint64)
    positions = np.concatenate([earlier, positions])
    shared = (positions[:-2] == positions[1:-1]) & (positions[:-2] != 0)
    moved = shared & (positions[2:] != positions[1:-1]) & (positions[2:] != 0)
    progress.update(ended=bool(ends.any()), positions=list(map(str, positions[-2:].tolist())))
    return bool(starts.any() or ends[:-1].any() or moved.any())


def _has_read_before(state: dict[str, Any], events: Envelopes, rows: Ints, ids: Ids) -> bool:
    """Whether a sampled row is read a second time.

    Equal rows with no message key count only at different positions, since a table with no
    primary key may hold equal rows.
    """
    sample, repeated = HashSample(state.get("snapshot_rows", {})), False
    positions = events.snapshot_positions()[rows]
    unique = ~events.records.keys.missing[rows] | (positions == 0)
    numbers = as_numbers(positions)
    for row, each in sample.sampled(ids):
        if earlier := sample.get(each):
            repeated |= bool(unique[row]) or earlier != numbers[row]
        sample.put(each, numbers[row])
    state["snapshot_rows"] = sample.stored
    return repeated
