"""Avro messages, each read with its writer's schema, and the data blocks of Avro files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from consumers.decode.binary.avro_program import Program
from consumers.decode.binary.avro_schema import Type, parse_avro
from consumers.decode.binary.framed import FramedDecoder
from consumers.decode.binary.leaves import END, LEAF, START, Leaves
from consumers.decode.binary.paths import wanted_paths
from consumers.decode.binary.renames import Identities, Identity
from consumers.decode.binary.values import (
    MOST_NAMES,
    BinaryValues,
    FieldReader,
    Group,
    Items,
    ValueType,
    reader_of,
)
from consumers.decode.binary.wire import READ
from consumers.decode.registry import Schema, SchemaError
from streamsketch.arrays import Bytes, Ints
from streamsketch.keys.texts import Texts
from streamsketch.limits import MAX_NESTING


class AvroDecoder(FramedDecoder):
    """Decodes Avro messages in Confluent's wire format."""

    kind = "AVRO"
    indexed = False

    def message_type(self, schema: Schema, indexes: bytes) -> ValueType:
        root = parse_avro(schema)
        return _BareBytes(root) if root.kind == "bytes" else _AvroType(root)

    def identities(self, message_type: ValueType) -> Identities:
        assert isinstance(message_type, _AvroType)
        return dict(islice(_identities(message_type.node, "", ()), MOST_NAMES))


def _identities(node: Type, prefix: str, above: tuple[Type, ...]) -> Iterator[tuple[str, Identity]]:
    """Each field under its name and its aliases, to one turn of any recursion."""
    if node in above or len(above) > MAX_NESTING:
        return
    if node.kind in ("union", "array"):  # a path has no step for either
        for inner in node.inner:
            yield from _identities(inner, prefix, (*above, node))
    elif node.kind == "record":
        current = {names[0] for names in node.names}
        for (name, *aliases), inner in zip(node.names, node.inner, strict=True):
            former = tuple(prefix + alias for alias in aliases if alias not in current)
            paths = prefix + name, *former
            for path in paths:
                yield path, Identity(frozenset(paths), () if path in former else former)
                yield from _identities(inner, f"{path}.", (*above, node))


def avro_datums(schema: Schema, data: bytes, count: int) -> BinaryValues:
    """`count` values of a schema, laid end to end as in a block of a container file.

    Raises `SchemaError`, or `ValueError` unless the bytes hold exactly that many.
    """
    if not 0 <= count <= len(data) or (data and not count):
        raise ValueError(f"{len(data):,} bytes cannot hold {count:,} values")
    array = Texts.of([_long(count) + data + _long(0) * bool(count)])
    items = _items_of(parse_avro(schema), array)
    if not items.readable[0] or len(items.parents) != count:
        raise ValueError(f"the bytes are not {count:,} values of their schema")
    return BinaryValues([Group(np.arange(count), items.bodies, items.type)], count)


@dataclass(frozen=True, slots=True)
class _AvroType:
    """The `ValueType` of one node of a schema."""

    node: Type

    def reader(self, paths: Sequence[str]) -> FieldReader:
        try:
            return Program(self.node, wanted_paths(paths), _AvroType)
        except RecursionError:
            raise SchemaError("it is nested too deeply") from None

    def names(self) -> list[str]:
        return list(islice(self.node.paths(), MOST_NAMES))

    def items(self, bodies: Texts) -> Items | None:
        return _items_of(self.node.inner[0], bodies) if self.node.kind == "array" else None


class _BareBytes(_AvroType):
    """A message whose schema is `bytes`. Confluent's serializers write it with no length."""

    def reader(self, paths: Sequence[str]) -> FieldReader:
        return _WholeBody(self.node, wanted_paths(paths).get(""))


class _WholeBody:
    """A `FieldReader` that takes all of a message as one value."""

    def __init__(self, node: Type, slot: int | None) -> None:
        self.leaves, self._slot = Leaves(), slot
        self._leaf = self.leaves.number(node.leaf._replace(misread="its first byte was cut off"))

    def run(self, bodies: Texts, slots: Ints, outcomes: Bytes) -> None:
        outcomes[:] = READ
        if self._slot is not None:
            slot = slots[self._slot]
            slot[LEAF], slot[START], slot[END] = self._leaf, bodies.starts, bodies.ends


def _items_of(item: Type, arrays: Texts) -> Items:
    skip = reader_of(_AvroType(item), ())
    assert isinstance(skip, Program)
    return Items(*skip.split(arrays), _AvroType(item))


def _long(number: int) -> bytes:
    """Avro's encoding of a number that is not negative."""
    rest, out = number << 1, bytearray()
    while rest >= 128:
        out.append(rest & 127 | 128)
        rest >>= 7
    return bytes([*out, rest])
