"""What the kernels write for each wanted path, and the Field that it stands for.

`cells[slot, part, event]` starts at zero. The part LEAF says which of the plan's leaves, or types,
was met; the other parts hold a number, a span of the message, or both.
"""

import uuid
from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np

from consumers import fields
from consumers.decode import typed
from consumers.fields import Field
from streamsketch.arrays import Bytes, Flags, Ints
from streamsketch.keys.columns import without
from streamsketch.keys.compose import rewritten
from streamsketch.keys.texts import Texts

LEAF: Final = 0
NUMBER: Final = 1
START: Final = 2
END: Final = 3
PARTS: Final = 4

# Every plan's first three leaves. They hold nothing.
ABSENT: Final = 0
NULL: Final = 1
OTHER: Final = 2
_EMPTY_KINDS = np.array([fields.ABSENT, fields.NULL, fields.OTHER], np.uint8)


class Leaf(NamedTuple):
    type: str  # a key of _READERS
    scale: int = 0  # a decimal's digits after the point, or an instant's ticks in a second
    symbols: tuple[tuple[int, str], ...] = ()  # an enum's, by ascending number


class Leaves:
    """The leaves of one plan, numbered as they are met."""

    def __init__(self) -> None:
        self._leaves = [Leaf("absent"), Leaf("null"), Leaf("other")]

    def number(self, leaf: Leaf) -> int:
        if leaf not in self._leaves:
            self._leaves.append(leaf)
        return self._leaves.index(leaf)

    def field(self, data: Bytes, cell: Ints) -> Field:
        """The Field of one slot."""
        met = cell[LEAF]
        lowest, highest = (met.min(), met.max()) if len(met) else (ABSENT, ABSENT)
        if highest <= OTHER:
            nothing = Field.absent(len(met))
            return Field(_EMPTY_KINDS[met], nothing.texts, nothing.numbers)
        present = met == highest
        field = self._read(highest, _Column(data, cell, present))
        if lowest == highest:
            return field
        # Only a union of several types has more than one leaf that holds something.
        field = Field(
            np.where(present, field.kinds, _EMPTY_KINDS[np.minimum(met, OTHER)]),
            _only(field.texts, present),
            np.where(present, field.numbers, np.nan),
        )
        for leaf in np.unique(met[(met > OTHER) & ~present]):
            rows = np.flatnonzero(met == leaf)
            column = _Column(data, np.take(cell, rows, axis=1), np.ones(len(rows), np.bool_))
            field = field.replace(rows, self._read(leaf, column))
        return field

    def _read(self, number: int, column: "_Column") -> Field:
        leaf = self._leaves[number]
        return _READERS[leaf.type](column, leaf)


class _Column(NamedTuple):
    """One slot's cells. Rows that are not `present` hold another leaf, and mean nothing."""

    data: Bytes
    cell: Ints
    present: Flags

    @property
    def numbers(self) -> Ints:
        return self.cell[NUMBER]

    @property
    def spans(self) -> Texts:
        return Texts(self.data, self.cell[START], self.cell[END])


def _only(texts: Texts, present: Flags) -> Texts:
    """Readers that defer their texts have already blanked the other rows."""
    return texts if isinstance(texts, typed.Deferred) else without(texts, ~present)


def _texts(kind: int, texts: Texts) -> Field:
    return Field(np.full(len(texts), kind, np.uint8), texts, np.full(len(texts), np.nan))


def _booleans(column: _Column, _: Leaf) -> Field:
    truths = (column.numbers != 0).astype(np.int64)
    kinds = np.full(len(truths), fields.BOOL, np.uint8)
    return Field(kinds, Texts.of([b"false", b"true"]).take(truths), truths.astype(np.float64))


def _floats(column: _Column, _: Leaf) -> Field:
    floats = column.numbers.astype(np.uint32).view(np.float32)
    return typed.numbers_field(np.where(column.present, floats, np.float32("nan")))


def _zigzags(column: _Column, _: Leaf) -> Field:
    halves = (column.numbers.view(np.uint64) >> np.uint64(1)).view(np.int64)
    return typed.numbers_field(halves ^ -(column.numbers & 1))


def _symbols(column: _Column, leaf: Leaf) -> Field:
    """An enum's name. Protobuf allows a number that has none; it stays a number."""
    known = np.array([number for number, _ in leaf.symbols])
    places = np.minimum(np.searchsorted(known, column.numbers), len(known) - 1)
    field = _texts(fields.TEXT, Texts.of(name.encode() for _, name in leaf.symbols).take(places))
    strays = np.flatnonzero(column.present & (known[places] != column.numbers))
    if not len(strays):
        return field
    return field.replace(strays, typed.numbers_field(column.numbers[strays]))


def _uuid_bytes(column: _Column, _: Leaf) -> Field:
    rows = np.flatnonzero(column.present)
    texts = rewritten(column.spans, rows, lambda raw: str(uuid.UUID(bytes=raw)).encode())
    return _texts(fields.TEXT, texts)


def _calendar_dates(column: _Column, _: Leaf) -> Field:
    """Year, month and day. One that is partial or not in the calendar is no date."""
    year, month, day = column.cell[NUMBER:].clip(0, 10_000)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months)
    return typed.dates_field(dates.view(np.int64), column.present & real)


_READERS: dict[str, Callable[[_Column, Leaf], Field]] = {
    "boolean": _booleans,
    "integer": lambda c, _: typed.numbers_field(c.numbers),
    "int32": lambda c, _: typed.numbers_field(c.numbers.astype(np.int32)),
    "unsigned": lambda c, _: typed.numbers_field(c.numbers.view(np.uint64)),
    "zigzag": _zigzags,
    "float": _floats,
    "double": lambda c, _: typed.numbers_field(c.numbers.view(np.float64)),
    "text": lambda c, _: _texts(fields.TEXT, c.spans),
    "bytes": lambda c, _: _texts(fields.BYTES, c.spans),
    "container": lambda c, _: _texts(fields.OTHER, c.spans),
    "enum": _symbols,
    "uuid text": lambda c, _: _texts(fields.TEXT, typed.uuid_texts(c.spans)),
    "uuid bytes": _uuid_bytes,
    "date": lambda c, _: typed.dates_field(c.numbers, c.present),
    "calendar date": _calendar_dates,
    "ticks": lambda c, leaf: typed.ticks_field(c.numbers, leaf.scale, c.present),
    "iso instant": lambda c, _: _texts(fields.TEXT, typed.iso_instant_texts(c.spans)),
    "seconds and nanos": lambda c, _: typed.instants_field(c.numbers, c.cell[START], c.present),
    "units and nanos": lambda c, _: typed.numbers_field(c.numbers + c.cell[START] / 1e9),
    "decimal": lambda c, leaf: typed.decimals_field(
        c.spans, np.full(len(c.present), leaf.scale), c.present
    ),
    "decimal and scale": lambda c, _: typed.decimals_field(c.spans, c.numbers, c.present),
}
