"""The Decoder for Avro and Protobuf messages, which name their schemas in a registry."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from consumers.decode.binary.framing import by_reference, split_reference
from consumers.decode.binary.renames import Identities, rename_notices
from consumers.decode.binary.values import (
    BinaryValues,
    Group,
    ValueType,
    in_order,
    read_slots,
    reader_of,
)
from consumers.decode.binary.wire import MALFORMED, READ, TOO_DEEP
from consumers.decode.foreign_framing import foreign_framings
from consumers.decode.registry import Schema, SchemaError, SchemaId, SchemaRegistry
from consumers.decode.subject import NO_SUBJECT, Subject
from consumers.envelopes import misread_warning
from consumers.fields import NO_INDEXES, Decoded, Field
from consumers.records import Records
from streamsketch.arrays import Ints
from streamsketch.errors import StreamsketchError, UnavailableError
from streamsketch.limits import MAX_EVENT_BYTES, MAX_NESTING


class _Refusal(NamedTuple):
    reason: str
    detail: str


_MOST_VERSIONS = 64  # of schemas that a partition remembers, to compare their fields
_TOO_LARGE = 255
_REFUSALS = {
    MALFORMED: _Refusal("malformed", "the bytes do not fit the schema that they name"),
    TOO_DEEP: _Refusal("too_deep", f"nested more than {MAX_NESTING} deep"),
    _TOO_LARGE: _Refusal("too_large", f"longer than {MAX_EVENT_BYTES} bytes"),
}


class FramedDecoder:
    """Reads each message with its writer's schema, so one topic may hold many versions."""

    kind: ClassVar[str]  # as the registry names it
    indexed: ClassVar[bool]  # whether a reference goes on to pick a message type out of the schema

    def __init__(
        self, paths: Sequence[str], registry: SchemaRegistry, subject: Subject = NO_SUBJECT
    ) -> None:
        self.state: Any = {}  # under "schemas", the references of those that have been met, in hex
        self._paths = tuple(dict.fromkeys(paths))
        self._registry, self._subject = registry, subject
        self._types: dict[bytes, ValueType | _Refusal] = {}
        self._notices: dict[str, str] = {}
        self._corrections: dict[str, str] = {}
        self._compared: list[str] = []  # the references that `_renames` is about
        self._renames: dict[str, str] = {}

    def message_type(self, schema: Schema, indexes: bytes) -> ValueType:
        """The type of the messages that refer to a schema. Raises `SchemaError`."""
        raise NotImplementedError

    def identities(self, message_type: ValueType) -> Identities:
        """The paths that a `message_type` answers to, to compare with other versions'."""
        raise NotImplementedError

    def decode(self, records: Records) -> Decoded:
        met: set[str] = set()
        groups, parts, refused = [], [], list[tuple[_Refusal, Ints]]()
        for group in self._groups(records, refused, met):
            good, fields = self._read(group, refused)
            if len(good.places):
                groups.append(good)
                parts.append(fields)
        self._compare_versions(met)
        rows = np.concatenate([NO_INDEXES, *(group.places for group in groups)])
        if len(groups) > 1:
            rows.sort()
        if len(rows) < len(records):
            groups = [group._replace(places=rows.searchsorted(group.places)) for group in groups]
        places, values = [group.places for group in groups], BinaryValues(groups, len(rows))
        by_path = {
            path: in_order([part[slot] for part in parts], places, len(rows))
            for slot, path in enumerate(self._paths)
        }
        rejections, details = self._rejections(records, refused)
        return Decoded(
            by_path,
            rows,
            rejections=rejections,
            details=details,
            notices=self._notices | self._renames,
            corrections=dict(self._corrections),
            scalars=values.scalars,
            containers=values.containers,
        )

    def field_names(self, records: Records) -> list[str]:
        return BinaryValues(list(self._groups(records, [], set())), len(records)).names()

    def _compare_versions(self, met: set[str]) -> None:
        """Look for renamed fields among these schemas and the earlier ones, and remember them."""
        references = sorted(met.union(self.state.get("schemas", ())))
        if references != self._compared:
            raw = map(bytes.fromhex, references)
            types = [self._types.get(each) or self._look_up(each, True) for each in raw]
            versions = [self.identities(each) for each in types if not isinstance(each, _Refusal)]
            self._renames, self._compared = rename_notices(versions, self._paths), references
        self.state = {"schemas": references[-_MOST_VERSIONS:]}

    def _groups(
        self, records: Records, refused: list[tuple[_Refusal, Ints]], met: set[str]
    ) -> Iterator[Group]:
        """The messages of each schema, whose reference is added to `met`.

        Those whose schema cannot be had are added to `refused`.
        """
        for reference, rows, bodies in by_reference(records, self._subject, indexed=self.indexed):
            found = self._types.get(reference) or self._look_up(reference, len(rows) > 1)
            if isinstance(found, _Refusal):
                refused.append((found, rows))
            else:
                met.add(reference.hex())
                yield Group(rows, bodies, found)

    def _look_up(self, reference: bytes, repeated: bool) -> ValueType | _Refusal:
        wanted = self.kind.capitalize()
        if not reference:
            return _Refusal("wrong_format", f"not {wanted} behind a zero byte and a schema id")
        schema_id, indexes = split_reference(reference)
        try:
            schema = None
            if not isinstance(schema_id, int) or schema_id < 2**31:
                schema = self._registry.schema(schema_id, self._subject.name, repeated=repeated)
            if schema is None:
                return _Refusal("unknown_schema", f"the registry gave no schema {schema_id}")
            if schema.kind != self.kind:
                found = schema.kind.capitalize()
                return _Refusal("wrong_format", f"schema {schema_id} is {found!r}, not {wanted}")
            message_type = self.message_type(schema, indexes)
            reader_of(message_type, self._paths)
        except SchemaError as error:
            return _Refusal("bad_schema", f"cannot read schema {schema_id}: {error}")
        if self._subject.read_by_first_release:
            self._compare_contexts(schema_id, schema)
        self._notices |= misread_warning(message_type.names(), self._paths)
        self._types[reference] = message_type
        return message_type

    def _compare_contexts(self, schema_id: SchemaId, schema: Schema) -> None:
        try:
            by_id_alone = self._registry.schema(schema_id)
        except UnavailableError:
            raise
        except (SchemaError, StreamsketchError):
            return  # it could not be had, so nothing was misread with it
        if by_id_alone and by_id_alone.text != schema.text:
            self._corrections[""] = f"schema {schema_id} was taken from the wrong registry context"

    def _read(
        self, group: Group, refused: list[tuple[_Refusal, Ints]]
    ) -> tuple[Group, list[Field]]:
        """The group's good messages and their fields. The others are added to `refused`."""
        leaves, slots, outcomes = read_slots(group, self._paths)
        places, bodies, value_type = group
        if len(bodies.data) > MAX_EVENT_BYTES:
            outcomes[bodies.lengths > MAX_EVENT_BYTES] = _TOO_LARGE
        if outcomes.any():
            refused += [(_REFUSALS[o], places[outcomes == o]) for o in _REFUSALS if o in outcomes]
            good = outcomes == READ
            group = Group(places[good], bodies.take(good), value_type)
            slots = np.compress(good, slots, axis=2)
        for path, slot in zip(self._paths, slots, strict=True):
            if correction := leaves.correction(slot):
                self._corrections[path] = correction
        return group, [leaves.field(bodies.data, slot) for slot in slots]

    def _rejections(
        self, records: Records, refused: list[tuple[_Refusal, Ints]]
    ) -> tuple[dict[str, Ints], dict[int, str]]:
        by_reason, details = defaultdict(list), dict[int, str]()
        for refusal, bad in refused:
            by_reason[refusal.reason].append(bad)
            details |= dict.fromkeys(bad.tolist(), refusal.detail)
        rejections = {reason: np.sort(np.concatenate(bad)) for reason, bad in by_reason.items()}
        for reason in rejections.keys() & {"wrong_format", "unknown_schema"}:
            details |= foreign_framings(records, rejections[reason])
        return rejections, details
