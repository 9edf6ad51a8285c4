"""Arrow batches to fields. Strings and floats are read where they lie."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from consumers import fields
from consumers.fields import Decoded, Field, field_of, missing_field, no_texts
from streamsketch.arrays import Floats
from streamsketch.errors import InputError
from streamsketch.keys.arrow import arrow_texts
from streamsketch.keys.texts import Texts

_PER_MILLISECOND = {"ms": 1, "us": 1000, "ns": 1_000_000}


def decode_arrow(
    batch: Any,
    paths: Iterable[str],
    as_text: Container[str] | None = None,
    optional: Container[str] = (),
) -> Decoded:
    """Takes a batch or a table. Numbers and instants outside `as_text`, if given, get no text."""
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    decoded = {}
    for path in paths:
        if (array := _find(columns, path)) is not None:
            decoded[path] = arrow_field(array, with_text=as_text is None or path in as_text)
        elif path in optional:
            decoded[path] = Field.absent(batch.num_rows)
        else:
            raise missing_field([path], arrow_names(batch.schema))
    return Decoded(decoded, np.arange(batch.num_rows))


def arrow_names(members: Any, prefix: str = "") -> list[str]:
    """The dotted paths of the leaves of a schema."""
    names: list[str] = []
    for member in members:
        nested = pa.types.is_struct(member.type)
        name = prefix + member.name
        names += arrow_names(member.type, name + ".") if nested else [name]
    return names


def _find(columns: dict[str, Any], path: str) -> Any:
    """As `fields.look_up` does: the longest name that fits wins."""
    if path in columns:
        return columns[path]
    for name in sorted(columns, key=len, reverse=True):
        array = columns[name]
        if path.startswith(name + ".") and pa.types.is_struct(array.type):
            members = dict(zip(array.type.names, array.flatten(), strict=True))
            if (found := _find(members, path[len(name) + 1 :])) is not None:
                return found
    return None


def arrow_field(array: Any, *, with_text: bool = True) -> Field:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if array.null_count == len(array):
        field = Field.absent(len(array))
    elif pa.types.is_dictionary(array.type):
        codes = array.indices.fill_null(0).to_numpy().astype(np.int64)
        field = arrow_field(array.dictionary, with_text=with_text).take(codes)
    else:
        field = _by_type(array, with_text)
    if not array.null_count:
        return field
    null = array.is_null().to_numpy(zero_copy_only=False)
    texts = field.texts
    return Field(
        np.where(null, np.uint8(fields.NULL), field.kinds),
        Texts(texts.data, texts.starts, np.where(null, texts.starts, texts.ends)),
        np.where(null, np.nan, field.numbers),
    )


def _by_type(array: Any, with_text: bool) -> Field:
    kind, types = array.type, pa.types
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _uniform(array, fields.TEXT, None, with_text=True)
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_binary_view(kind):
        return _uniform(array, fields.BYTES, None, with_text=True)
    if types.is_integer(kind) or types.is_decimal(kind):
        # Arrow's cast of a decimal to a float is not correctly rounded; that of its text is.
        exact = array.cast(pa.string()) if types.is_decimal(kind) else array
        return _uniform(array, fields.NUMBER, _floats(exact), with_text)
    if types.is_floating(kind):
        # A narrow float's text is its own shortest digits, not those of the float it widens to.
        return _uniform(array, fields.NUMBER, _floats(array), with_text and kind.bit_width < 64)
    if types.is_boolean(kind):
        return _uniform(array, fields.BOOL, _floats(array), with_text=True)
    if types.is_timestamp(kind) or types.is_date(kind):
        return _uniform(array, fields.INSTANT, _epoch_ms(array), with_text)
    if types.is_nested(kind):
        return _uniform(array, fields.OTHER, None, with_text=False)
    return field_of(array.to_pylist())


def _uniform(array: Any, kind: int, numbers: Floats | None, with_text: bool) -> Field:
    kinds = np.full(len(array), kind, np.uint8)
    numbers = np.full(len(array), np.nan) if numbers is None else numbers
    try:
        return Field(kinds, arrow_texts(array) if with_text else no_texts(len(array)), numbers)
    except InputError:
        # An infinity, or an instant outside the calendar, has no text. Halving isolates it.
        if len(array) == 1:
            return Field(kinds, no_texts(1), numbers)
        half = len(array) // 2
        halves = (slice(half), slice(half, None))
        texts = [_uniform(array[part], kind, numbers[part], True).texts for part in halves]
        return Field(kinds, Texts.joined(texts), numbers)


def _floats(array: Any) -> Floats:
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _epoch_ms(array: Any) -> Floats:
    if pa.types.is_date(array.type):
        array = array.cast(pa.date32(), safe=False).cast(pa.timestamp("ms"))
    ticks, unit = array.cast(pa.int64()).fill_null(0).to_numpy(), array.type.unit
    return ticks * 1000.0 if unit == "s" else (ticks // _PER_MILLISECOND[unit]).astype(np.float64)
