"""Canonical text for Arrow arrays. Strings are read where they lie."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch.keys.canonical import canonical_key
from streamsketch.keys.columns import distinct_texts, float_texts, key_texts, without
from streamsketch.keys.compose import composite, normalised
from streamsketch.keys.texts import Texts, byte_array


def arrow_texts(array: Any) -> Texts:
    if isinstance(array, pa.ChunkedArray):
        return Texts.joined([arrow_texts(chunk) for chunk in array.chunks])
    if array.null_count == len(array):
        return Texts.packed(b"", np.zeros(len(array), np.int64))
    texts = _by_type(array)
    if array.null_count:
        return without(texts, array.is_null().to_numpy(zero_copy_only=False))
    return texts


def _by_type(array: Any) -> Texts:
    kind, types = array.type, pa.types
    if types.is_string_view(kind) or types.is_binary_view(kind):
        return _by_type(
            array.cast(pa.large_string() if "string" in str(kind) else pa.large_binary())
        )
    if types.is_string(kind) or types.is_large_string(kind):
        texts = _spans(array)  # they fill their buffer, so one pass over it rules out most
        return texts if texts.data.max(initial=0) < 0x80 else normalised(texts)
    if types.is_binary(kind) or types.is_large_binary(kind):
        return _spans(array)
    if types.is_dictionary(kind):
        return arrow_texts(array.dictionary).take(_filled(array.indices).astype(np.int64))
    if types.is_integer(kind):
        return key_texts(_filled(array))
    if types.is_floating(kind):
        return float_texts(array.to_numpy(zero_copy_only=False))
    if types.is_date64(kind):
        return _by_type(array.cast(pa.date32(), safe=False))
    if types.is_timestamp(kind) or types.is_date32(kind):
        return distinct_texts(array.to_numpy(zero_copy_only=False))
    if types.is_struct(kind):
        return composite([arrow_texts(field) for field in array.flatten()])
    if types.is_decimal(kind) or types.is_boolean(kind):
        encoded = array.cast(pa.decimal256(76, kind.scale)) if kind.bit_width in (32, 64) else array
        encoded = encoded.dictionary_encode()
        distinct = Texts.of(map(canonical_key, encoded.dictionary.to_pylist()))
        return distinct.take(_filled(encoded.indices).astype(np.int64))
    return Texts.of(map(canonical_key, array.to_pylist()))


def _filled(integers: Any) -> Any:
    return (integers.fill_null(0) if integers.null_count else integers).to_numpy()


def _spans(array: Any) -> Texts:
    _, offset_buffer, data = array.buffers()
    wide = pa.types.is_large_string(array.type) or pa.types.is_large_binary(array.type)
    width = np.dtype(np.int64 if wide else np.int32)
    offsets = np.frombuffer(offset_buffer, width, len(array) + 1, array.offset * width.itemsize)
    first, last = int(offsets[0]), int(offsets[-1])
    offsets = offsets.astype(np.int64)
    offsets -= first
    return Texts(byte_array(data or b"")[first:last], offsets[:-1], offsets[1:])
