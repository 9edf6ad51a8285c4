"""An operator takes one column or table from a source's messages to its partition state.

It works in two steps. `prepare` may fail and changes nothing. `apply` changes the state and does
not fail.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from consumers.decode.binary.renames import concerns
from consumers.decode.changes.flattened import marker_paths, with_deletes
from consumers.decode.json.decoder import JsonDecoder
from consumers.decode.plain_json import INSTANTS_AS_NUMBERS
from consumers.decode.select import decoder_for, encoding_of
from consumers.decode.subject import tombstones_in
from consumers.envelopes import misread_warning
from consumers.events import Events
from consumers.extract.extractor import Extracted
from consumers.extract.headers import header_paths, in_header, with_headers
from consumers.extract.kinds import extractor_for
from consumers.extract.message_keys import MessageKeys, in_message_key
from consumers.extract.numeric_paths import numeric_paths
from consumers.extract.reshape import Reshaper
from consumers.extract.table_filter import table_filter
from consumers.extract.tombstones import Tombstones
from consumers.fields import NO_INDEXES, Decoded, Decoder
from consumers.pipeline.validation import Validator
from consumers.records import NO_TIME, Records
from consumers.state.compatibility import reset_command
from consumers.state.partition import PartitionState
from streamsketch.arrays import Ints
from streamsketch.definition import CHANGE_FORMATS, SourceId
from streamsketch.errors import InputError, concerning

#: Takes decoded rows and the offset of each, and gives the rows to extract from.
Respell = Callable[[Decoded, Ints], Decoded]

_SAMPLED_RECORDS = 32


@dataclass(frozen=True, slots=True)
class Prepared:
    """What a batch means for one column. Events are identified by offset."""

    extracted: Extracted
    decoded: Decoded
    offsets: Ints  # of the records that `decoded` and `extracted` index
    field_names: Callable[[], list[str]]
    more_rejections: Mapping[str, Ints] = field(default_factory=dict)  # already as offsets

    @property
    def rejections(self) -> dict[str, Ints]:
        found = {r: self.offsets[at] for r, at in self.extracted.rejections.items() if len(at)}
        for reason, offsets in self.more_rejections.items():
            found[reason] = np.union1d(found.get(reason, NO_INDEXES), offsets)
        return found

    def detail(self, offset: int) -> str:
        index = int(np.searchsorted(self.offsets, offset))
        known = index < len(self.offsets) and self.offsets[index] == offset
        return self.decoded.details.get(index, "") if known else ""


class _Pass(NamedTuple):
    """One decoding, which operators at the same position share."""

    records: Records
    valued: Records  # those that are not tombstones
    decoded: Decoded


class Operator:
    def __init__(
        self, state: PartitionState, validator: Validator, respell: Respell | None
    ) -> None:
        self.state, self.spec, self.validator = state, state.spec, validator
        self.extractor = extractor_for(state.spec, state.source)
        self.marker_paths = marker_paths(state.spec)  # that rows need not have
        self._reshaper = Reshaper(state.spec, [*self.extractor.paths, *self.marker_paths])
        self.paths = self._reshaper.paths  # what its source must give
        self.key_paths = [path for path in self.paths if in_message_key(path)]
        self.value_paths = [path for path in self.paths if not in_message_key(path)]
        self._header_paths = [path for path in self.paths if in_header(path)]
        self._respell = respell
        self.is_connected = False

    def connect(self, decoder: Decoder, registry: Any) -> None:
        self.decoder = decoder
        self._message_keys = MessageKeys(self.spec, self.state.source, registry)
        self._tombstones = Tombstones(self.spec, self.state.source, registry)
        if self.state.source_state.decoder is not None:
            decoder.state = self.state.source_state.decoder
        self.is_connected = True

    @property
    def stateless(self) -> bool:
        """Whether `prepare` needs nothing of earlier batches, nor a registry."""
        plain = self.spec.mode == "add" and not self.key_paths and self._respell is None
        return plain and isinstance(self.decoder, JsonDecoder)

    def first_new(self, offsets: Ints) -> int:
        """The index of the first offset that the partition state has not counted."""
        return int(offsets.searchsorted(self.state.next_offset or 0))

    def prepare(
        self, records: Records, passes: dict[object, _Pass], partitions: int
    ) -> Prepared | None:
        first, not_before = self.first_new(records.offsets), self._not_before_ms
        if first == len(records):
            return None
        place = id(self.decoder), first, not_before
        if place not in passes:
            passes[place] = self._decode(records.take(slice(first, None)) if first else records)
        records, valued, decoded = passes[place]
        if len(decoded.truncates) and partitions > 1:
            raise _partial_truncate(self.state.source, valued.offsets[decoded.truncates[0]])
        if self.key_paths:
            decoded = self._message_keys.with_fields(decoded, valued, self.key_paths)
        if self._header_paths:
            decoded = with_headers(decoded, valued, self._header_paths, self.spec)
        prepared = self._extract(
            decoded, valued.offsets, valued.times_ms, lambda: self._field_names(valued)
        )
        if self.spec.mode == "set" and self.state.source.kind == "kafka":
            return self._with_tombstones(prepared, records, partitions)
        return prepared

    def prepare_rows(self, decoded: Decoded, offsets: Ints, names: list[str]) -> Prepared | None:
        """For a table, whose every record is one row."""
        first = self.first_new(offsets)
        if first == len(offsets):
            return None
        if first:
            decoded = decoded.take(np.arange(first, len(offsets)))
            decoded, offsets = replace(decoded, records=decoded.records - first), offsets[first:]
        decoded = replace(decoded, notices=misread_warning(names, self.paths))
        return self._extract(decoded, offsets, None, lambda: names)

    def _extract(
        self, outer: Decoded, offsets: Ints, times_ms: Ints | None, names: Callable[[], list[str]]
    ) -> Prepared:
        """Parse and unnest what the definition says, then extract the events."""
        rows = self._reshaper.apply(outer)
        if self._respell and rows is not outer:
            inner = {path: each for path, each in rows.fields.items() if path not in outer.fields}
            respelt_inner = self._respell(replace(rows, fields=inner), offsets[rows.records]).fields
            rows = replace(rows, fields={**rows.fields, **respelt_inner})
        if self.marker_paths:
            rows = with_deletes(rows, self.spec, self.extractor.paths)
        extracted = self.extractor.extract(rows, offsets, times_ms)
        return Prepared(extracted, rows, offsets, lambda: self._reshaper.names(outer, names()))

    def apply(self, prepared: Prepared) -> dict[str, Ints]:
        """Returns the offsets of the events that the partition state itself refused, by reason."""
        state, extracted = self.state, prepared.extracted
        rejected = {reason: len(offsets) for reason, offsets in prepared.rejections.items()}
        state.count(extracted.skipped, rejected)
        for code, text in {**prepared.decoded.notices, **extracted.notices}.items():
            if concerns(code, self.spec, self.extractor.paths):
                state.notice(code, text)
        if state.begun_by_first_release:
            self._report_misreadings(prepared.decoded.corrections)
        events, refused = extracted.events, dict[str, Ints]()
        for offset in prepared.offsets[prepared.decoded.truncates].tolist():
            cut = int(events.offsets.searchsorted(offset))
            self._add(events.take(slice(cut)), refused)
            events = events.take(slice(cut, None))
            state.clear()
        self._add(events, refused)
        return refused

    def keep_decoder_state(self) -> None:
        if self.decoder.state is not None:
            self.state.source_state.decoder = self.decoder.state

    def _report_misreadings(self, corrections: Mapping[str, str]) -> None:
        """Warn that the rows which the first release counted were read by a rule since fixed."""
        for path in corrections.keys() & {"", *self.paths}:
            only_time = path == self.spec.time and path not in self.spec.key
            if only_time and corrections[path] == INSTANTS_AS_NUMBERS:
                continue  # as a time, the number of ticks gave the same instant
            where = f" in {path!r}" * bool(path)
            self.state.notice(
                f"misread_by_first_release:{path}",
                f"the first release began it and misread events like the latest{where}: "
                f"{corrections[path]}; rebuild it to correct its earlier rows",
            )

    def _add(self, events: Events, refused: dict[str, Ints]) -> None:
        for reason, rows in (self.state.add(events) if len(events) else {}).items():
            if len(rows):
                refused[reason] = np.union1d(refused.get(reason, NO_INDEXES), events.offsets[rows])

    @property
    def _not_before_ms(self) -> int | None:
        return self.state.source_state.not_before_ms

    def _decode(self, records: Records) -> _Pass:
        if (not_before := self._not_before_ms) is not None:
            records = records.take((records.times_ms >= not_before) | (records.times_ms == NO_TIME))
        empty = tombstones_in(records)
        valued = records.take(~empty) if empty.any() else records
        decoded = respelt(self.decoder.decode(valued), valued.offsets, self._respell)
        return _Pass(records, valued, decoded)

    def _with_tombstones(self, prepared: Prepared, records: Records, partitions: int) -> Prepared:
        gone = tombstones_in(records)
        gone[records.offsets.searchsorted(prepared.offsets[prepared.decoded.tombstones])] = True
        events, unreadable = self._tombstones.upserts(
            prepared.extracted.events, records, np.flatnonzero(gone), partitions
        )
        return replace(
            prepared,
            extracted=replace(prepared.extracted, events=events),
            more_rejections={reason: records.offsets[at] for reason, at in unreadable.items()},
        )

    def _field_names(self, records: Records) -> list[str]:
        sample = records.take(slice(0, None, len(records) // _SAMPLED_RECORDS + 1))
        names = self.decoder.field_names(sample)
        if self._header_paths:
            names += header_paths(sample)
        return names + self._message_keys.names(sample) if self.key_paths else names


def _partial_truncate(source: SourceId, offset: int) -> InputError:
    return InputError(
        f"the table was truncated at offset {offset} of {source}, but that event reaches only one "
        "of the topic's partitions and the others still hold the old rows; run "
        f"{reset_command(source)}, then consume with --start-from the time of the truncate",
        code="truncated_table",
    )


def respelt(decoded: Decoded, offsets: Ints, respell: Respell | None) -> Decoded:
    return decoded if respell is None else respell(decoded, offsets[decoded.records])


def connect(operators: Sequence[Operator], registry: Any) -> None:
    """Give each operator a decoder. One pass serves all the columns of an encoding.

    A decoder of change events remembers what it has read, so each partition state has its own.
    """
    groups: dict[object, list[Operator]] = {}
    for operator in operators:
        changes = operator.spec.format in CHANGE_FORMATS
        groups.setdefault(operator if changes else encoding_of(operator.spec), []).append(operator)
    for group in groups.values():
        paths = list(dict.fromkeys(path for operator in group for path in operator.value_paths))
        spec, source = group[0].spec, group[0].state.source
        with concerning(spec):
            decoder = decoder_for(
                spec,
                paths,
                registry,
                source.name if source.kind == "kafka" else None,
                read_by_first_release=any(each.state.begun_by_first_release for each in group),
                tables=table_filter(spec),
                numeric=numeric_paths([operator.spec for operator in group]),
            )
        for operator in group:
            operator.connect(decoder, registry)
