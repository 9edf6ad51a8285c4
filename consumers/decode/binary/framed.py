"""The Decoder for messages that name their schema by its id in a registry."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from consumers.decode.binary.cells import PARTS, Leaves
from consumers.decode.binary.wire import HEADER_BYTES, MALFORMED, READ, TOO_DEEP, read_headers
from consumers.decode.registry import Schema, SchemaError, SchemaRegistry
from consumers.decode.typed import joined
from consumers.fields import NO_INDEXES, Decoded, Field
from consumers.records import Records
from streamsketch.arrays import Bytes, Ints
from streamsketch.keys.texts import Texts
from streamsketch.limits import MAX_EVENT_BYTES, MAX_NESTING

MOST_NAMES = 2000  # of a schema's fields, to show when a wanted one is not among them


class Plan(Protocol):
    """How to find the wanted paths, one slot each, in the messages of one schema."""

    leaves: Leaves

    def run(self, bodies: Texts, cells: Ints, outcomes: Bytes) -> None: ...

    def names(self) -> list[str]:
        """The paths of the schema's scalars."""


class _Refusal(NamedTuple):
    reason: str
    detail: str


class _Group(NamedTuple):
    """The messages of a batch that have one header."""

    records: Ints
    bodies: Texts
    plan: Plan | _Refusal


class FramedDecoder:
    """Each message is read with its writer's schema, so one topic may hold many versions."""

    kind: ClassVar[str]  # as the registry names it
    indexed: ClassVar[bool]  # whether the header goes on to pick a message out of the schema
    state = None

    def __init__(self, paths: Sequence[str], registry: SchemaRegistry) -> None:
        self._paths = list(dict.fromkeys(paths))
        self._registry = registry
        self._plans: dict[bytes, Plan | _Refusal] = {}

    def plan(self, schema: Schema, indexes: bytes, paths: Sequence[str]) -> Plan:
        """Raises SchemaError."""
        raise NotImplementedError

    def decode(self, records: Records) -> Decoded:
        kept: list[Ints] = []
        parts: list[list[Field]] = []
        refused: dict[str, list[Ints]] = defaultdict(list)
        details: dict[int, str] = {}
        for group in self._groups(records.values):
            good, fields, refusals = self._read(group)
            if len(good):
                kept.append(good)
                parts.append(fields)
            for refusal, bad in refusals.items():
                refused[refusal.reason].append(bad)
                details |= dict.fromkeys(bad.tolist(), refusal.detail)
        rows, fields = self._in_log_order(kept, parts)
        rejections = {reason: np.sort(np.concatenate(bad)) for reason, bad in refused.items()}
        by_path = dict(zip(self._paths, fields, strict=True))
        return Decoded(by_path, rows, rejections=rejections, details=details)

    def field_names(self, records: Records) -> list[str]:
        plans = [group.plan for group in self._groups(records.values)]
        names = (name for plan in plans if not isinstance(plan, _Refusal) for name in plan.names())
        return list(dict.fromkeys(names))

    def _groups(self, messages: Texts) -> Iterator[_Group]:
        data, count = messages.data, len(messages)
        starts, ends = np.ascontiguousarray(messages.starts), np.ascontiguousarray(messages.ends)
        bodies, digests = np.empty(count, np.int64), np.empty(count, np.int64)
        read_headers(data, starts, ends, self.indexed, bodies, digests)
        if count and (digests == digests[0]).all():
            groups = [(np.arange(count), Texts(data, bodies, ends))]
        else:
            order = np.argsort(digests, kind="stable")
            splits = np.split(order, np.flatnonzero(np.diff(digests[order])) + 1) if count else []
            groups = [(rows, Texts(data, bodies[rows], ends[rows])) for rows in splits]
        for rows, spans in groups:
            header = data[starts[rows[0]] : max(spans.starts[0], 0)].tobytes()
            yield _Group(rows, spans, self._plans.get(header) or self._learn(header))

    def _learn(self, header: bytes) -> Plan | _Refusal:
        wanted = self.kind.capitalize()
        if not header:
            return _Refusal("wrong_format", f"not {wanted} behind a zero byte and a schema id")
        schema_id = int.from_bytes(header[1:HEADER_BYTES], "big")
        try:
            schema = self._registry.schema(schema_id) if schema_id < 2**31 else None
            if schema is None:
                return _Refusal("unknown_schema", f"the registry has no schema {schema_id}")
            if schema.kind != self.kind:
                found = schema.kind.capitalize()
                return _Refusal("wrong_format", f"schema {schema_id} is {found!r}, not {wanted}")
            self._plans[header] = self.plan(schema, header[HEADER_BYTES:], self._paths)
        except SchemaError as error:
            return _Refusal("bad_schema", f"cannot read schema {schema_id}: {error}")
        return self._plans[header]

    def _read(self, group: _Group) -> tuple[Ints, list[Field], dict[_Refusal, Ints]]:
        records, bodies, plan = group
        if isinstance(plan, _Refusal):
            return NO_INDEXES, [], {plan: records}
        cells = np.zeros((len(self._paths), PARTS, len(records)), np.int64)
        outcomes = np.empty(len(records), np.uint8)
        plan.run(bodies, cells, outcomes)
        if len(bodies.data) > MAX_EVENT_BYTES:
            outcomes[bodies.lengths > MAX_EVENT_BYTES] = _TOO_LARGE
        refusals = {}
        if outcomes.any():
            refusals = {_REFUSALS[o]: records[outcomes == o] for o in _REFUSALS if o in outcomes}
            good = outcomes == READ
            records, cells = records[good], np.compress(good, cells, axis=2)
        return records, [plan.leaves.field(bodies.data, cell) for cell in cells], refusals

    def _in_log_order(self, kept: list[Ints], parts: list[list[Field]]) -> tuple[Ints, list[Field]]:
        if not kept:
            return NO_INDEXES, [Field.absent(0) for _ in self._paths]
        if len(kept) == 1:
            return kept[0], parts[0]
        records = np.concatenate(kept)
        order = np.argsort(records, kind="stable")
        return records[order], [joined(slot).take(order) for slot in zip(*parts, strict=True)]


_TOO_LARGE = 255
_REFUSALS = {
    MALFORMED: _Refusal("malformed", "the bytes do not fit the schema that they name"),
    TOO_DEEP: _Refusal("too_deep", f"nested more than {MAX_NESTING} deep"),
    _TOO_LARGE: _Refusal("too_large", f"longer than {MAX_EVENT_BYTES} bytes"),
}
