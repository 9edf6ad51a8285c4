"""Checks that the key of a column in mode "set" is its table's primary key.

Where events have a message key, `extract.tombstones` compares the two. These checks are for
the events that have none, and for keys that several tables share.
"""

from typing import Any

import msgspec
import numpy as np

from consumers.decode.changes.envelope import CREATE, DELETE, IMAGES, READ, UPDATE, Envelopes
from consumers.decode.changes.sample import HashSample, as_numbers
from consumers.fields import OTHER, Field
from streamsketch.arrays import Flags, Ids
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError
from streamsketch.keys.hashing import key_ids

_MOST_LIVE_KEYS = 1024


def not_primary_key(spec: ColumnSpec, found: str) -> InputError:
    """The refusal of a key that is not the primary key."""
    key = ",".join(spec.key)
    if spec.is_table:
        message = f"--id {key} must be the primary key, but {found}; give all of its fields as --id"
    else:
        message = (
            f'mode "set" needs --key {key} to be the primary key, but {found}; key the column on '
            "the message key (--key @key, or all of its fields), or use --mode add, with "
            "before-images, to join on another field"
        )
    return InputError(message, code="not_primary_key")


def check_names(spec: ColumnSpec, columns: list[str], named: list[str], offset: int) -> None:
    """Refuse unless `columns` are the primary key's, as an event names them. Case is ignored."""
    if sorted(map(str.lower, columns)) != sorted(map(str.lower, named)):
        has = f"has the primary key {', '.join(map(repr, named))}" if named else "has none"
        raise not_primary_key(spec, f"the table of the event at offset {offset} {has}")


def check_listed(spec: ColumnSpec, columns: list[str], lists: Field, events: Envelopes) -> Flags:
    """Check the events that list their primary key's columns in JSON, and return which do."""
    listed = (lists.kinds == OTHER) & (lists.texts.lengths > len("[]"))
    rows = np.flatnonzero(listed)
    for row in rows[np.sort(np.unique(key_ids(lists.texts.take(rows)), return_index=True)[1])]:
        try:
            named = msgspec.json.decode(lists.texts[row], type=list[str])
        except msgspec.DecodeError:
            named = []
        check_names(spec, columns, named, events.records.offsets[row])
    return listed


def check_live_keys(
    live: dict[str, str], events: Envelopes, spec: ColumnSpec, *, keys_change: bool
) -> bool:
    """Follow some live keys, and refuse a second row with one of them.

    `live` maps a key to its row's id. Debezium sends a changed primary key as a delete and a
    create; `keys_change` is for tools that send an update. Returns whether a snapshot row
    replaced a different one.
    """
    ops = np.where(events.snapshot_rows & (events.ops == CREATE), READ, events.ops)
    keys = (
        np.where(events.has(image), events.key_ids(image, spec.key).astype(str), "")
        for image in IMAGES
    )
    columns = ops, events.records.offsets, *keys, events.image_ids("after").astype(str)
    replaced = False
    for op, offset, before, after, row_id in zip(*(each.tolist() for each in columns), strict=True):
        replaces, moves = (
            live.get(after, row_id) != row_id,
            op == UPDATE and before not in ("", after),
        )
        if moves and not keys_change:
            raise not_primary_key(spec, f"the event at offset {offset} changes a row's key")
        if replaces and (op == CREATE or moves):
            raise not_primary_key(
                spec, f"the event at offset {offset} adds a second row with a key"
            )
        replaced |= op == READ and replaces
        if op == DELETE or moves:
            live.pop(before, None)
        if op != DELETE and after and (after in live or len(live) < _MOST_LIVE_KEYS):
            live[after] = row_id
    return replaced


def shares_keys(state: dict[str, Any], keys: Ids, owners: Ids, sets: Flags) -> bool:
    """Whether two tables or shards, the `owners`, write to the same sampled key."""
    sample, numbers, shared = HashSample(state.get("owners", {})), as_numbers(owners), False
    for row, each in sample.sampled(keys):
        shared |= sample.get(each) not in (0, numbers[row])
        sample.put(each, numbers[row] if sets[row] else 0)
    state["owners"] = sample.stored
    return shared
