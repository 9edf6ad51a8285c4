"""Protobuf messages, each read with its writer's schema."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from consumers.decode.binary import protobuf_kernel as wire
from consumers.decode.binary.framed import FramedDecoder
from consumers.decode.binary.leaves import LEAF, Leaf, Leaves
from consumers.decode.binary.paths import wanted_paths
from consumers.decode.binary.protobuf_rules import Rules, message_named
from consumers.decode.binary.protobuf_schema import Member, Message, Types, parse_protobuf
from consumers.decode.binary.protobuf_types import SCALARS, WELL_KNOWN
from consumers.decode.binary.renames import Identities, Identity
from consumers.decode.binary.values import MOST_NAMES, FieldReader, Items, ValueType, split_lists
from consumers.decode.binary.wire import READ, read_zigzag
from consumers.decode.registry import Schema, SchemaError
from streamsketch.arrays import Bytes, Ints
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.limits import MAX_NESTING


class ProtobufDecoder(FramedDecoder):
    """Decodes Protobuf messages in Confluent's wire format."""

    kind = "PROTOBUF"
    indexed = True

    def message_type(self, schema: Schema, indexes: bytes) -> ValueType:
        types = parse_protobuf(schema)
        return _MessageType(types, _indexed(types.root, indexes))

    def identities(self, message_type: ValueType) -> Identities:
        assert isinstance(message_type, _MessageType)
        root = message_type.message
        return dict(islice(_identities(message_type.types, (root,), "", root.name), MOST_NAMES))


def _identities(
    types: Types, messages: tuple[Message, ...], prefix: str, numbers: str
) -> Iterator[tuple[str, Identity]]:
    """Each field of the last of these nested messages, marked by the numbers that lead to it."""
    for member in messages[-1].members:
        path, mark = prefix + member.name, f"{numbers}/{member.number}"
        yield path, Identity(frozenset([mark]))
        inner = types.named.get(types.full_name(member.type, messages[-1]))
        if isinstance(inner, Message) and inner not in messages and len(messages) < MAX_NESTING:
            yield from _identities(types, (*messages, inner), f"{path}.", mark)


def _indexed(file: Message, indexes: bytes) -> Message:
    """The message that a schema reference picks. No indexes at all mean the file's first."""
    data, numbers, at = byte_array(indexes), [], 0
    while 0 <= at < len(data):
        number, at = read_zigzag(data, at, len(data))
        numbers.append(number)
    message = file
    for index in numbers[1:] or [0]:
        if not 0 <= index < len(message.nested):
            raise SchemaError(f"it has no message at the indexes {numbers[1:][:MAX_NESTING]}")
        message = message.nested[index]
    return message


@dataclass(frozen=True, slots=True)
class _MessageType:
    """A message or, with `repeated`, the list that one of its members holds.

    A list's items lie anywhere among the message's fields, so its bytes are the message's.
    """

    types: Types
    message: Message
    repeated: Member | None = None

    def reader(self, paths: Sequence[str]) -> FieldReader:
        if self.repeated:
            return _ItemType(wire.SIZED, Leaf("container", inner=self)).reader(paths)
        try:
            value_type = partial(_MessageType, self.types)
            return Rules(self.types, self.message, wanted_paths(paths), value_type)
        except (RecursionError, OverflowError):
            raise SchemaError("it is nested too deeply, or a number in it is too large") from None

    def names(self) -> list[str]:
        if self.repeated or self.message.name in WELL_KNOWN:
            return []
        return list(islice(self._paths(self.message, "", ()), MOST_NAMES))

    def items(self, bodies: Texts) -> Items | None:
        item = self.repeated and self._item_type(self.repeated)
        if not (self.repeated and item):
            return None
        wire_type = item.wire_type if isinstance(item, _ItemType) else wire.SIZED
        on_wire = wire.SIZED if wire_type == wire.TEXT else wire_type
        kernel = partial(wire.split_repeated, self.repeated.number, on_wire)
        return Items(*split_lists(bodies, kernel), item)

    def _item_type(self, member: Member) -> ValueType | None:
        if member.type in SCALARS:
            wire_type, leaf = SCALARS[member.type]
            return _ItemType(wire_type, Leaf(leaf))
        name = self.types.full_name(member.type, self.message)
        if isinstance(symbols := self.types.named.get(name), tuple) and symbols:
            return _ItemType(wire.VARINT, Leaf("enum", symbols=symbols))
        message = message_named(name, self.types)
        return _MessageType(self.types, message) if message else None

    def _paths(self, message: Message, prefix: str, above: tuple[Message, ...]) -> Iterator[str]:
        for member in message.members:
            name = self.types.full_name(member.type, message)
            inner = self.types.named.get(name)
            many = member.repeated or member.is_map
            whole = many or name in WELL_KNOWN or inner in (*above, message)
            if isinstance(inner, Message) and not whole:
                yield from self._paths(inner, f"{prefix}{member.name}.", (*above, message))
            else:
                yield prefix + member.name


@dataclass(frozen=True, slots=True)
class _ItemType:
    """A scalar in a repeated field."""

    wire_type: int
    leaf: Leaf

    def reader(self, paths: Sequence[str]) -> FieldReader:
        return _ItemReader(self, wanted_paths(paths).get(""))

    def names(self) -> list[str]:
        return []

    def items(self, bodies: Texts) -> None:
        return None


class _ItemReader:
    """The `FieldReader` of an `_ItemType`."""

    def __init__(self, item: _ItemType, slot: int | None) -> None:
        self.leaves, self._wire_type, self._slot = Leaves(), item.wire_type, slot
        self._leaf = self.leaves.number(item.leaf)

    def run(self, bodies: Texts, slots: Ints, outcomes: Bytes) -> None:
        outcomes[:] = READ
        if self._slot is not None:
            slot = slots[self._slot]
            slot[LEAF] = self._leaf
            wire.read_items(
                self._wire_type, bodies.data, bodies.starts, bodies.ends, slot, outcomes
            )
