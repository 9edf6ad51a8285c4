"""Checks that a stream of changes can keep a column right. Each stops it or leaves a notice.

They keep their evidence in the decoder's state, and go by the order of events alone.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from consumers.decode.debezium.spelling import spells_zero
from consumers.fields import BYTES, NULL, TEXT, Field
from streamsketch.arrays import Flags, Ids, Ints
from streamsketch.errors import InputError

FULL_IMAGES = (
    "run ALTER TABLE ... REPLICA IDENTITY FULL (on MySQL, set binlog_row_image=FULL) and read a "
    "fresh snapshot, or use --mode set if the key is the table's primary key"
)
NOTICES = {
    "repeated_snapshot": (
        "Debezium read rows from the table again (a second or incremental snapshot), and mode add "
        "counts those it already had twice; use --mode set, or start the column again from one "
        "snapshot"
    ),
    "doubtful_before_image": (
        "a deleted row's before-image had empty fields, which may stand for values that "
        f"PostgreSQL did not log; unless its table logs whole rows, {FULL_IMAGES}"
    ),
    "doubtful_primary_key": (
        "snapshot rows with one key and different contents replaced one another; if no second "
        "snapshot explains it, the key is not the table's primary key and needs --mode add"
    ),
}
_MOST_TABLES = 256
_MOST_LIVE_KEYS = 1024


def blank(field: Field) -> Flags:
    """Where a field holds what Debezium puts in a column that the database did not log."""
    empty = (field.kinds <= NULL) | (field.numbers == 0)
    spelt = (field.kinds == TEXT) | (field.kinds == BYTES)
    return empty | (spelt & spells_zero(field.texts)) if spelt.any() else empty


def first(flags: Flags) -> int:
    """The first index that is set, or the length."""
    return int(flags.argmax()) if flags.any() else len(flags)


def check_before_images(
    seen: Mapping[str, bool], path: str, blanks: Flags, adds: Flags, updates: Flags, offsets: Ints
) -> tuple[dict[str, bool], Flags]:
    """Refuse to retract a blank that was never added. Gives new evidence, and doubtful rows.

    Under PostgreSQL's default replica identity a delete has a before-image, but with blanks for
    all but the primary key. A field that has once come filled, or an update that had a
    before-image, shows that the table logs more.
    """
    signs = {
        "added blank": adds & blanks,
        "added filled": adds & ~blanks,
        "logged": ~adds & ~blanks,
        "updated": updates,
    }
    rows = np.arange(len(blanks))
    at = {name: -1 if seen.get(name) else first(flags) for name, flags in signs.items()}
    unproven = ~adds & blanks & (rows < at["logged"]) & (rows <= at["updated"])
    never_added = (rows > at["added filled"]) & (rows < at["added blank"])
    if (row := first(unproven & never_added)) < len(rows):
        raise InputError(
            f"the before-image at offset {offsets[row]} has no value for {path!r}, though every "
            f"row so far had one, so mode add cannot retract it; {FULL_IMAGES}",
            code="no_before_image",
        )
    return {name: row < len(rows) for name, row in at.items()}, unproven & ~updates


def repeats_snapshot(
    tables: dict[str, str], table_ids: Ids, row_ids: Ids, reads: Flags, truncates: Flags
) -> bool:
    """Whether a table is read after a change to it, or its first row is read again.

    `tables` is brought up to date: for each, the id of its first row, or "" once it has changed.
    """
    repeated = False
    for table in np.unique(table_ids).tolist():
        own = np.flatnonzero(table_ids == table)
        for run in np.split(own, np.flatnonzero(truncates[own])):
            if len(run) and truncates[run[0]]:
                tables.pop(str(table), None)
                run = run[1:]
            if len(run) and (str(table) in tables or len(tables) < _MOST_TABLES):
                repeated |= _read_again(tables, str(table), row_ids[run], reads[run])
    return repeated


def _read_again(tables: dict[str, str], table: str, row_ids: Ids, reads: Flags) -> bool:
    known = tables.get(table)
    if known == "":
        return bool(reads.any())
    leader = int(known) if known else int(row_ids[0])
    again = reads[first(~reads) :].any() or (reads & (row_ids == leader)).sum() > (not known)
    tables[table] = str(leader) if reads.all() else ""
    return bool(again)


def check_primary_key(
    live: dict[str, str], changes: Iterable[tuple[str, int, str, str, str]]
) -> bool:
    """For events that have no message key to compare with: follow a sample of the live keys.

    `changes` are (op, offset, key before, key after, row id); a key is "" where there is no image.
    True if a snapshot row replaced a different one.
    """
    doubtful = False
    for op, offset, before, after, row_id in changes:
        replaces = live.get(after, row_id) != row_id
        if (op == "c" and replaces) or (op == "u" and before not in ("", after)):
            what = "inserts a second row with one key" if op == "c" else "changes a row's key"
            raise InputError(
                f"the event at offset {offset} {what}, so the key is not the table's primary key, "
                "which mode set needs; use --mode add, which retracts before-images",
                code="not_primary_key",
            )
        doubtful |= op == "r" and replaces
        if op == "t":
            live.clear()
        elif op == "d":
            live.pop(before, None)
        elif after and (after in live or len(live) < _MOST_LIVE_KEYS):
            live[after] = row_id
    return doubtful
