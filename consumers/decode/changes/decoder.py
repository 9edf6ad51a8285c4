"""The Decoder for change events, whichever tool wrote them.

In mode add an update retracts its before-image and adds its after-image. In mode set it only sets.
"""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from consumers.decode.changes import notices
from consumers.decode.changes.digests import ids_of
from consumers.decode.changes.envelope import (
    DELETE,
    MESSAGE,
    TRUNCATE,
    UPDATE,
    ChangeReader,
    Envelopes,
    TableFilter,
    equal,
    first_true,
)
from consumers.decode.changes.history import History
from consumers.decode.changes.placeholders import filled
from consumers.decode.changes.rows import ImageRows
from consumers.decode.connect_types import refuse_unscaled
from consumers.decode.json.values import JsonValues
from consumers.decode.typed import CONNECT_ISO_DATE
from consumers.envelopes import envelope_in
from consumers.fields import ABSENT, NO_INDEXES, Decoded, Nested
from consumers.records import Records
from streamsketch.arrays import Flags, Ints
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError

_HEADER = "@header."  # starts a path that names a Kafka header, which no image holds


class _Refusal(NamedTuple):
    reason: str
    detail: str
    indexes: Ints


class ChangeDecoder:
    """Turns one partition's change events into signed rows for one column or table.

    It is never shared, since its `state` records what that column has counted.
    """

    def __init__(
        self,
        spec: ColumnSpec,
        paths: Sequence[str],
        reader: ChangeReader,
        tables: TableFilter | None = None,
    ) -> None:
        self.state: Any = {}
        self._spec, self._reader, self._tables = spec, reader, tables
        self._columns = {path: reader.column_of(path) for path in paths}

    def decode(self, records: Records) -> Decoded:
        changes, refused = self._reader.read(records), list[_Refusal]()
        history = History(copy.deepcopy(self.state or {}), self._spec, self._columns)
        corrections = {
            path: text
            for path in self._columns
            if (text := changes.corrections.get(f"after.{path}") or changes.corrections.get(""))
        }
        events = self._usable(self._of_wanted_tables(Envelopes.of(changes, records)), refused)
        events = history.without_resends(self._without_placeholders(events, refused, corrections))
        if self._spec.mode == "add":
            _refuse_blind_retractions(events, self._spec)
        decoded = self._rows(changes, ImageRows.of(events, self._retracts(events)), history)

        rejections, details = defaultdict(lambda: NO_INDEXES, changes.rejections), dict[int, str]()
        for reason, detail, indexes in refused:
            rejections[reason] = np.union1d(rejections[reason], indexes)
            details |= dict.fromkeys(indexes.tolist(), detail)
        by_key_alone = (events.ops == DELETE) & ~events.has("before")
        self.state = history.state
        return replace(
            decoded,
            rejections=dict(rejections),
            details={**changes.details, **details},
            tombstones=np.union1d(changes.tombstones, events.indexes[by_key_alone]),
            truncates=events.indexes[events.ops == TRUNCATE],
            notices={code: notices.NOTICES[code] for code in sorted(history.notices)},
            corrections={**corrections, **decoded.corrections},
        )

    def field_names(self, records: Records) -> list[str]:
        return self._reader.field_names(records)

    def _of_wanted_tables(self, events: Envelopes) -> Envelopes:
        """Leave out the changes of the tables that `--where` excludes."""
        if self._tables is None or any(
            f"outer.{p}" not in events.fields for p in self._tables.paths
        ):
            return events
        kept = self._tables.passes({p: events.fields[f"outer.{p}"] for p in self._tables.paths})
        # A table's own column of that name comes first, and then the filter is an ordinary one.
        for path in self._tables.paths:
            kept |= events.fields[f"after.{path}"].kinds != ABSENT
            kept |= events.fields[f"before.{path}"].kinds != ABSENT
        return events.only(kept | (events.ops == 0))

    def _usable(self, events: Envelopes, refused: list[_Refusal]) -> Envelopes:
        """The events that change rows. Those that should and cannot are added to `refused`."""
        others = np.isin(events.ops, (DELETE, TRUNCATE, MESSAGE))
        wrong = ~(others | (events.adds & events.has("after")))
        nameless = (events.ops == DELETE) & ~events.has("before") & events.records.keys.missing
        nameless &= self._spec.mode == "set"
        if wrong.any() or nameless.any():
            partial = wrong & (events.ops == UPDATE)
            partial &= equal(events.fields["source.connector"], b"mongodb")
            expected = self._expected(events.records.take(np.flatnonzero(wrong)[:1]))
            for reason, detail, flags in (
                ("wrong_format", expected, wrong & ~partial),
                ("unavailable_value", notices.NO_DOCUMENT, partial),
                ("bad_key", notices.NO_KEY, nameless),
            ):
                if flags.any():
                    refused.append(_Refusal(reason, detail, events.indexes[flags]))
        return events.only(~(wrong | nameless) & (events.ops != MESSAGE))

    def _expected(self, example: Records) -> str:
        """Why an event is not of this format, and what it may be."""
        found = None
        if self._spec.format != "debezium-avro":
            found = envelope_in(JsonValues(example.values).names())
        if found is None or found.flattened:
            plain = "avro" if self._spec.format == "debezium-avro" else "json"
            return (
                f"{self._reader.expected}; rows with no envelope need --format {plain} --mode set"
            )
        if found.format == self._spec.format:
            return self._reader.expected
        return f"{self._reader.expected}; these are {found.name}: {found.advice}"

    def _without_placeholders(
        self, events: Envelopes, refused: list[_Refusal], corrections: dict[str, str]
    ) -> Envelopes:
        """Fill in the values that the database did not log, or else refuse their events."""
        unusable, adding = np.zeros(len(events), np.bool_), self._spec.mode == "add"
        for path in self._columns:
            before = events.fields[f"before.{path}"]
            events, no_before, no_after = filled(events, path)
            if adding and events.fields[f"before.{path}"] is not before:
                corrections[path] = "the placeholder of an unchanged value was retracted as a value"
            if adding and (row := first_true(no_before & ~no_after)) < len(events):
                raise InputError(
                    f"the before-image at offset {events.records.offsets[row]} has a placeholder "
                    f"for {path!r}, so mode add cannot retract it; "
                    f"{notices.whole_images(events, row)}",
                    code="no_before_image",
                )
            unusable |= no_after
        if adding:  # an update with no before-image must stop it, whatever else is wrong
            unusable &= ~events.removes | events.has("before")
        if unusable.any():
            detail = notices.UNAVAILABLE_VALUE
            refused.append(_Refusal("unavailable_value", detail, events.indexes[unusable]))
        return events.only(~unusable)

    def _retracts(self, events: Envelopes) -> Flags:
        """The events whose before-image gives a row."""
        if self._spec.mode == "add":
            return events.removes
        retracts = events.ops == DELETE
        if self._spec.format in ("maxwell", "canal"):  # they send a changed key as an update
            for path in (path for path in self._spec.key if path in self._columns):
                before, after = (ids_of(events.fields[f"{i}.{path}"]) for i in ("before", "after"))
                retracts |= (events.ops == UPDATE) & (before != after)
        return retracts

    def _rows(self, changes: Decoded, rows: ImageRows, history: History) -> Decoded:
        """The rows with their types, under the wanted paths, once `history` has checked them."""
        columns, spelt = self._columns, rows.decoded(changes, self._columns)
        types = rows.connect_types() if self._spec.format == "debezium" else None
        decoded = rows.converted(spelt, types)
        fields = {path: decoded.fields[column] for path, column in columns.items()}
        defaults, corrections = {}, {}
        for path, column in columns.items() if types else ():
            assert types is not None
            if path == self._spec.value:
                refuse_unscaled(path, fields[path], types.undescribed(column) & rows.after)
            if self._spec.mode == "add":
                defaults[path] = types.defaults(column, spelt.fields[column])
            if CONNECT_ISO_DATE in types.names(column):
                corrections[path] = "its dates were read as text that ends in Z"
        of_table = {path: field for path, field in fields.items() if not path.startswith(_HEADER)}
        history.check(rows, of_table, defaults)
        inner = decoded.containers

        def containers(path: str, some: Ints) -> Nested:
            assert inner is not None
            return inner(columns[path], some)

        return replace(
            decoded, fields=fields, containers=inner and containers, corrections=corrections
        )


def _refuse_blind_retractions(events: Envelopes, spec: ColumnSpec) -> None:
    """Raise if an update or delete lacks its before-image, or the time of the old row."""
    offsets = events.records.offsets
    if (row := first_true(events.removes & ~events.has("before"))) < len(events):
        what = "update" if events.ops[row] == UPDATE else "delete"
        remedy = "give the table's primary key as --id" if spec.is_table else None
        raise InputError(
            f"the {what} at offset {offsets[row]} has no before-image, so mode add cannot retract "
            f"the old row; {remedy or notices.whole_images(events, row)}",
            code="no_before_image",
        )
    timeless = np.full(len(events), spec.time is None)
    if f"outer.{spec.time}" in events.fields or (spec.time or "").startswith(_HEADER):
        timeless = events.fields[f"before.{spec.time}"].kinds == ABSENT
    if spec.bucket_seconds and (row := first_true(events.removes & timeless)) < len(events):
        raise InputError(
            f"the event at offset {offsets[row]} retracts a row, but buckets go by the time of "
            "each event, so the row's own bucket is unknown; give --time a column of the table, "
            "such as its time of creation, or leave out --bucket",
            code="unknown_bucket",
        )
