"""Protobuf: a writer's schema becomes rules that say which field numbers lead to wanted fields."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from consumers.decode.binary import protobuf_kernel as wire
from consumers.decode.binary.cells import END, LEAF, NULL, NUMBER, OTHER, START, Leaf, Leaves
from consumers.decode.binary.framed import MOST_NAMES, FramedDecoder, Plan
from consumers.decode.binary.paths import NO_SLOT, Names, Wanted, map_keys, slots, under
from consumers.decode.binary.protobuf_schema import Member, Message, Types, parse_protobuf
from consumers.decode.binary.wire import read_zigzag
from consumers.decode.registry import Schema, SchemaError
from streamsketch.arrays import Bytes, Ints
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.limits import MAX_NESTING

_SCALARS = {
    "double": (wire.FIXED64, "double"),
    "float": (wire.FIXED32, "float"),
    "int32": (wire.VARINT, "int32"),
    "int64": (wire.VARINT, "integer"),
    "uint32": (wire.VARINT, "unsigned"),
    "uint64": (wire.VARINT, "unsigned"),
    "sint32": (wire.VARINT, "zigzag"),
    "sint64": (wire.VARINT, "zigzag"),
    "fixed32": (wire.FIXED32, "unsigned"),
    "fixed64": (wire.FIXED64, "unsigned"),
    "sfixed32": (wire.FIXED32, "int32"),
    "sfixed64": (wire.FIXED64, "integer"),
    "bool": (wire.VARINT, "boolean"),
    "string": (wire.TEXT, "text"),
    "bytes": (wire.SIZED, "bytes"),
}


class _Known(NamedTuple):
    """A message that stands for one value: its leaf, and the part that each member fills."""

    leaf: str
    parts: tuple[tuple[Member, int], ...]


def _known(leaf: str, **members: tuple[int, str, int]) -> _Known:
    return _Known(leaf, tuple((Member(n, m[0], m[1]), m[2]) for n, m in members.items()))


_SECONDS = {"seconds": (1, "int64", NUMBER), "nanos": (2, "int32", START)}
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN = {
    "google.protobuf.Timestamp": _known("seconds and nanos", **_SECONDS),
    "google.protobuf.Duration": _known("units and nanos", **_SECONDS),
    "google.type.Date": _known(
        "calendar date", year=(1, "int32", NUMBER), month=(2, "int32", START), day=(3, "int32", END)
    ),
    "google.type.Money": _known(
        "units and nanos",
        currency_code=(1, "string", LEAF),
        units=(2, "int64", NUMBER),
        nanos=(3, "int32", START),
    ),
    "google.type.Decimal": _known("text", value=(1, "string", START)),
    "confluent.type.Decimal": _known(
        "decimal and scale", value=(1, "bytes", START), scale=(3, "int32", NUMBER)
    ),
} | {
    f"google.protobuf.{name}Value": _known(
        _SCALARS[name.lower()][1], value=(1, name.lower(), NUMBER)
    )
    for name in _WRAPPED
}


class _Rule(NamedTuple):
    """A row of the kernel's table."""

    field: int
    wire_type: int = wire.ANY
    slot: int = NO_SLOT
    part: int = LEAF  # where the value goes; LEAF: nowhere
    when_set: int = OTHER
    when_unset: int = NULL
    child: int = wire.NO_CHILD
    key_start: int = 0
    key_end: int = 0


class ProtobufDecoder(FramedDecoder):
    kind = "PROTOBUF"
    indexed = True

    def plan(self, schema: Schema, indexes: bytes, paths: Sequence[str]) -> Plan:
        types = parse_protobuf(schema)
        try:
            return _Rules(types, _indexed(types.root, indexes), slots(paths))
        except (RecursionError, OverflowError):
            raise SchemaError("it is nested too deeply, or a number in it is too large") from None


def _indexed(file: Message, indexes: bytes) -> Message:
    """The message that the header picks. No indexes at all mean the file's first."""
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


class _Rules:
    """Each message on a wanted path has a list of rules. In the table a `child` becomes a row."""

    def __init__(self, types: Types, root: Message, wanted: Wanted) -> None:
        self.leaves = Leaves()
        self._types, self._root = types, root
        self._keys = Names()
        self._lists: list[list[_Rule]] = [[], []]
        self._lists[wire.ROOT] = self._members(root, wanted)
        self._whole = wanted.get("")
        firsts = np.cumsum([0] + [len(rules) + 1 for rules in self._lists])
        rows = [
            rule if rule.child == wire.NO_CHILD else rule._replace(child=firsts[rule.child])
            for rules in self._lists
            for rule in (*rules, _Rule(0))
        ]
        self._table = np.array(rows, np.int64)

    def run(self, bodies: Texts, cells: Ints, outcomes: Bytes) -> None:
        keys, stack = byte_array(self._keys.buffer), np.empty((MAX_NESTING, 3), np.int64)
        data, starts, ends = bodies.data, bodies.starts, bodies.ends
        wire.read_protobuf(self._table, keys, stack, data, starts, ends, cells, outcomes)
        if self._whole is not None and self._root.name not in _WELL_KNOWN:
            cells[self._whole, LEAF] = OTHER

    def names(self) -> list[str]:
        return list(islice(self._paths(self._root, "", ()), MOST_NAMES))

    def _paths(self, message: Message, prefix: str, above: tuple[Message, ...]) -> Iterator[str]:
        for member in message.members:
            name = self._types.full_name(member.type, message)
            inner = self._types.named.get(name)
            whole = (
                member.repeated
                or member.is_map
                or name in _WELL_KNOWN
                or inner in (*above, message)
            )
            if isinstance(inner, Message) and not whole:
                yield from self._paths(inner, f"{prefix}{member.name}.", (*above, message))
            else:
                yield prefix + member.name

    def _members(self, message: Message, wanted: Wanted) -> list[_Rule]:
        rules = []
        for member in message.members:
            if inside := under(wanted, member.name):
                rules += self._member(member, message, inside)
        if message.name in _WELL_KNOWN and "" in wanted:
            known = _WELL_KNOWN[message.name]
            leaf = self.leaves.number(Leaf(known.leaf))
            for member, part in known.parts:
                kind = _SCALARS[member.type][0]
                rules.append(_Rule(member.number, kind, wanted[""], part, leaf, leaf))
        return rules

    def _member(self, member: Member, scope: Message, wanted: Wanted) -> list[_Rule]:
        slot, name = wanted.get("", NO_SLOT), self._types.full_name(member.type, scope)
        inner = self._types.named.get(name)
        if member.repeated or member.is_map:
            noted = _Rule(member.number, slot=slot, when_unset=OTHER)
            return [noted, *self._entries(member, scope, wanted)]
        if member.type in _SCALARS:
            kind, leaf = _SCALARS[member.type]
            return [self._scalar(member, kind, slot, Leaf(leaf))]
        if isinstance(inner, tuple) and inner:
            return [self._scalar(member, wire.VARINT, slot, Leaf("enum", symbols=inner))]
        if name in _WELL_KNOWN:
            inner = Message(name, [part for part, _ in _WELL_KNOWN[name].parts])
        if not isinstance(inner, Message):
            return [_Rule(member.number, slot=slot)]
        child = self._listed(self._members(inner, wanted))
        met = NULL if name in _WELL_KNOWN else OTHER  # the child's rules then give it its leaf
        return [_Rule(member.number, wire.SIZED, slot, when_set=met, child=child)]

    def _scalar(self, member: Member, kind: int, slot: int, leaf: Leaf) -> _Rule:
        """Without explicit presence a zero is not written, so an unset field holds its zero."""
        number = self.leaves.number(leaf)
        return _Rule(member.number, kind, slot, NUMBER, number, NULL if member.explicit else number)

    def _entries(self, member: Member, scope: Message, wanted: Wanted) -> Iterator[_Rule]:
        """A map is a repeated message, with the key in field 1 and the value in field 2."""
        value = Member("value", 2, member.type)
        if not member.is_map:
            entry = self._types.named.get(self._types.full_name(member.type, scope))
            if not (isinstance(entry, Message) and entry.is_map_entry and entry.members):
                return
            value, scope = replace(entry.members[-1], explicit=False), entry
        for key in filter(None, map_keys(wanted)):
            child = self._listed(self._member(value, scope, under(wanted, key)))
            start, end = self._keys.span(key)
            yield _Rule(member.number, wire.SIZED, child=child, key_start=start, key_end=end)

    def _listed(self, rules: list[_Rule]) -> int:
        self._lists.append(rules)
        return len(self._lists) - 1
