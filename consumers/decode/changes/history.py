"""The checks on a partition's change events that need to remember earlier events.

They find resent events, second snapshots, retractions of rows never added, and keys that are not
the primary key. Each check stops the source or leaves a notice. All depend on the order of events
alone, so the state is the same however they are batched. It is stored with each snapshot.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from consumers.decode.changes import notices, primary_keys, retractions
from consumers.decode.changes.binlog import PRIMARY_KEY
from consumers.decode.changes.digests import digests_of, ids_of
from consumers.decode.changes.envelope import (
    DELETE,
    TABLE_NAMES,
    TRUNCATE,
    UPDATE,
    Envelopes,
    first_true,
)
from consumers.decode.changes.kernels import without_schemas
from consumers.decode.changes.resends import Resends
from consumers.decode.changes.rows import ImageRows
from consumers.decode.changes.snapshots import follow_tables
from consumers.fields import ABSENT, NULL, TEXT, Field
from streamsketch.arrays import Flags, Ids
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError
from streamsketch.keys.hashing import key_ids

_OF_LIVE_ROWS = ("tables", "snapshots", "snapshot_rows", "live", "owners")


class History:
    """Runs those checks. It updates `state` in place, and collects codes of `notices.NOTICES`.

    `columns` maps each wanted path to the table's column that it names.
    """

    def __init__(self, state: dict[str, Any], spec: ColumnSpec, columns: Mapping[str, str]) -> None:
        self.state, self.notices = state, set[str]()
        self._spec, self._columns = spec, columns
        self._from_binlog = spec.format in ("maxwell", "canal")
        if not state and spec.mode == "add":
            state["rows"] = {}  # not for a state of the first release, whose rows are unknown

    def without_resends(self, events: Envelopes) -> Envelopes:
        """Drop the events that a restarted connector has sent again."""
        positions, placed = events.log_positions()
        fresh = ~placed
        if placed.any():
            resends = Resends(self.state.get("resends", {}))
            fresh[placed] = ~resends.find(positions.take(placed))
            self.state["resends"] = resends.state
        if self._spec.mode == "add" or self._from_binlog:
            return events.only(fresh)
        # A resent delete brings its tombstone, which has no position and so deletes the key again.
        # What is resent after it must then be applied again, up to the next fresh event.
        rows = np.arange(len(events))
        deletes = ~fresh & (events.ops == DELETE) & ~events.records.keys.missing
        was_replaying = -1 if self.state.get("replaying") else -2
        last_delete = np.append(was_replaying, np.where(deletes, rows, -2))
        last_fresh = np.append(-2, np.where(fresh, rows, -2))
        replaying = np.maximum.accumulate(last_delete) > np.maximum.accumulate(last_fresh)
        self.state["replaying"] = bool(replaying[-1])
        return events.only(fresh | replaying[:-1])

    def check(
        self, rows: ImageRows, fields: Mapping[str, Field], defaults: Mapping[str, Flags]
    ) -> None:
        """Follow the events and their rows. `defaults` marks where a field holds its default."""
        self.state.setdefault("tables", {})
        for some, own in self._between_truncates(rows):
            if follow_tables(self.state, some.events, check=self._spec.mode == "add"):
                self.notices.add("repeated_snapshot")
            some_fields = {path: field.take(own) for path, field in fields.items()}
            if self._spec.mode == "add":
                self._check_retractions(some, some_fields, {p: d[own] for p, d in defaults.items()})
            elif all(path in self._columns for path in self._spec.key):
                self._check_primary_key(some, some_fields)
            if self._from_binlog and not TABLE_NAMES & self._columns.keys():
                self._check_one_table(some, some_fields)

    def _between_truncates(self, rows: ImageRows) -> Iterator[tuple[ImageRows, slice]]:
        """Each run of events that no truncate interrupts, and which of all the rows it has."""
        events = rows.events
        truncates = np.flatnonzero(events.ops == TRUNCATE).tolist()
        for previous, stop in pairwise([-1, *truncates, len(events)]):
            if previous + 1 < stop:
                own = slice(*rows.picks.searchsorted([previous + 1, stop]))
                run = events.take(slice(previous + 1, stop)) if truncates else events
                yield ImageRows(run, rows.picks[own] - previous - 1, rows.after[own]), own
            if stop < len(events):
                self._truncate(events.take(slice(stop, stop + 1)))

    def _truncate(self, event: Envelopes) -> None:
        """Forget the live rows. Stops if they belong to other tables too."""
        named = event.fields["source.table"].kinds[0] == TEXT
        if named and self.state["tables"].keys() - {str(event.table_ids()[0])}:
            raise InputError(
                f"the event at offset {event.records.offsets[0]} truncates one of several tables "
                "on this topic, and a column cannot tell their rows apart; pick one table with "
                "--where on source.table, or reset the column and read a fresh snapshot",
                code="truncated_table",
            )
        for name in (*_OF_LIVE_ROWS, *["rows"] * (self._spec.mode == "add")):
            self.state[name] = {}

    def _check_retractions(
        self, rows: ImageRows, fields: Mapping[str, Field], defaults: Mapping[str, Flags]
    ) -> None:
        """Stop at a before-image that surely lacks a value, and warn of other unmatched ones."""
        events, picks, after = rows
        own = {p: field for p, field in fields.items() if f"outer.{p}" not in events.fields}
        keys = self._message_keys(events)[picks]
        unmatched = retractions.never_added(self.state, own.values(), keys, after)
        postgres, ops = events.from_postgres[picks], events.ops[picks]
        sql_server = events.from_sql_server[picks]
        seen = self.state.setdefault("images", {})
        for path, field in fields.items():
            lost = np.zeros(len(after), np.bool_)
            if sql_server.any():
                in_after = retractions.is_text(events.fields[f"after.{path}"])[picks]
                lost = sql_server & (ops == UPDATE) & (field.kinds == NULL) & in_after
            wrong = unmatched & lost
            if not seen.get(path, {}).get("logged"):
                blanks = retractions.blank(field) | defaults.get(path, False)
                seen[path], suspect, surely = retractions.check_blanks(
                    seen.get(path, {}), blanks, after, postgres & (ops == UPDATE)
                )
                wrong |= surely & (lost | (ops == DELETE))
                if (suspect & postgres).any():
                    self.notices.add("doubtful_before_image")
            if (row := first_true(wrong)) < len(wrong):
                raise InputError(
                    f"the before-image at offset {events.records.offsets[picks[row]]} has no "
                    f"value for {path!r}, though the row was added with one, so mode add cannot "
                    f"retract it; {notices.whole_images(events, picks[row])}",
                    code="no_before_image",
                )
        if unmatched.any():
            self.notices.add("never_added")

    def _check_primary_key(self, rows: ImageRows, fields: Mapping[str, Field]) -> None:
        """Stop or warn if two live rows can have one key, which mode "set" would merge."""
        events, spec = rows.events, self._spec
        # Canal's message key, if it has one, is not the primary key.
        unchecked = events.records.keys.missing | (spec.format == "canal")
        if self._from_binlog:
            columns = [self._columns[path] for path in spec.key if path not in TABLE_NAMES]
            unchecked &= ~primary_keys.check_listed(
                spec, columns, events.fields[PRIMARY_KEY], events
            )
        live, keyless = self.state.setdefault("live", {}), events.only(unchecked)
        if primary_keys.check_live_keys(live, keyless, spec, keys_change=self._from_binlog):
            self.notices.add("doubtful_primary_key")
        keyed = np.logical_and.reduce([fields[path].kinds > NULL for path in spec.key])
        keys = digests_of(*(ids_of(fields[path].take(keyed)) for path in spec.key))
        owners = digests_of(events.table_ids(), self._message_keys(events))[rows.picks[keyed]]
        if primary_keys.shares_keys(self.state, keys, owners, rows.after[keyed]):
            self.notices.add("shared_key")

    def _check_one_table(self, rows: ImageRows, fields: Mapping[str, Field]) -> None:
        """Warn if several tables give rows. Maxwell and Canal put all on one topic by default."""
        needed = [fields[path] for path in self._spec.key if path in fields] or fields.values()
        counted = np.ones(len(rows.picks), np.bool_)
        for field in needed:
            counted &= field.kinds != ABSENT
        tables = rows.events.table_ids()[rows.picks[counted]]
        if len(tables) and (tables != int(self.state.setdefault("table", str(tables[0])))).any():
            self.notices.add("several_tables")

    def _message_keys(self, events: Envelopes) -> Ids:
        """Hash each message key. An update can alter Maxwell's and Canal's, so those are 0."""
        if self._from_binlog:
            return np.zeros(len(events), np.uint64)
        return key_ids(without_schemas(events.records.keys))
