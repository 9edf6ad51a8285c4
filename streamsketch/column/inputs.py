"""A caller's keys and values, checked and turned into rows."""

import math
from collections.abc import Sized
from typing import Any

import numpy as np

from streamsketch.arrays import Floats, flat
from streamsketch.column.rows import Rows
from streamsketch.errors import InputError, UsageError
from streamsketch.keys.columns import as_arrow, as_list, key_texts
from streamsketch.keys.hashing import key_ids
from streamsketch.limits import MAX_KEY_BYTES, MAX_MAGNITUDE


def in_blocks(keys: Any, values: Any, rows: int) -> list[tuple[Any, Any, int]]:
    """Long arrays as (keys, values, first row) of `rows` each: their work then stays in cache."""
    if not (isinstance(keys, Sized) and getattr(keys, "shape", None) != () and len(keys) > rows):
        return [(keys, values, 0)]
    left, right = (_sliceable(column) for column in (keys, values))
    if left is None or (values is not None and (right is None or len(right) != len(left))):
        return [(keys, values, 0)]
    return [
        (left[at : at + rows], None if right is None else right[at : at + rows], at)
        for at in range(0, len(left), rows)
    ]


def _sliceable(column: Any) -> Any:
    if isinstance(column, list | range) or (isinstance(column, np.ndarray) and column.ndim):
        return column
    return as_arrow(column)


def checked_rows(keys: Any, values: Any, sign: int = 1, first_row: int = 0) -> tuple[Rows, int]:
    """The rows that have a key, and how many have none. One bad row refuses them all."""
    texts = key_texts(keys)
    numbers = np.ones(len(texts)) if values is None else _numbers(values, first_row)
    if len(numbers) != len(texts):
        raise UsageError(f"there are {len(texts)} keys but {len(numbers)} values; give one of each")
    lengths = texts.lengths
    if lengths.max(initial=0) > MAX_KEY_BYTES:
        raise InputError(
            f"the key in row {first_row + lengths.argmax()} has {lengths.max()} bytes, and the "
            f"limit is {MAX_KEY_BYTES}; pass a digest of it",
            code="key_too_long",
        )
    if lengths.min(initial=1) == 0:
        texts, numbers = texts.take(lengths > 0), numbers[lengths > 0]
    rows = Rows(texts, key_ids(texts), numbers, np.full(len(texts), sign, np.int8))
    return rows, len(lengths) - len(texts)


def _numbers(values: Any, first_row: int) -> Floats:
    """Floats with NaN for a missing value: None, a null, a masked entry, or pandas' NaN."""
    if hasattr(values, "columns"):
        raise UsageError("values must be one column, not a table; write table['amount']")
    missing: Any = False
    if (array := as_arrow(values)) is not None:
        numbers, missing = _from_arrow(array, first_row)
    elif isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.ndim == 1:
        numbers, missing = np.ma.getdata(values), np.ma.getmask(values)
    else:
        numbers, missing = _from_objects(as_list(values, "values"), first_row)
        if hasattr(values, "isna"):
            missing = np.asarray(values.isna())
    numbers = flat(numbers, np.float64)
    if not (numbers.max(initial=0) <= MAX_MAGNITUDE and numbers.min(initial=0) >= -MAX_MAGNITUDE):
        bad = ~((np.abs(numbers) <= MAX_MAGNITUDE) | missing)
        if bad.any():
            raise _refusal(first_row + int(bad.argmax()), float(numbers[bad.argmax()]))
    return np.where(missing, np.nan, numbers) if np.any(missing) else numbers


def _from_arrow(array: Any, first_row: int) -> tuple[Any, Any]:
    import pyarrow as pa

    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null)
    if kind != array.type:
        array = array.cast(kind)
    if pa.types.is_decimal(kind):
        array = array.cast(pa.string())  # Arrow rounds correctly only by way of text
    elif not any(check(kind) for check in checks):
        return _from_objects(array.to_pylist(), first_row)
    missing = array.is_null().to_numpy(zero_copy_only=False) if array.null_count else False
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    return array.to_numpy(zero_copy_only=False), missing


def _from_objects(values: list[Any], first_row: int) -> tuple[Any, Any]:
    if set(map(type, values)) <= {float, int, bool}:
        try:
            return np.array(values, np.float64), False
        except OverflowError:
            pass  # the loop below names the row
    numbers, missing = np.full(len(values), math.nan), np.zeros(len(values), np.bool_)
    for row, value in enumerate(values):
        if value is None or type(value).__name__ == "NAType":
            missing[row] = True
            continue
        try:
            numbers[row] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise _refusal(first_row + row, value) from None
    return numbers, missing


def _refusal(row: int, value: object) -> InputError:
    shown = "a huge integer" if isinstance(value, int) else repr(value)[:40]
    return InputError(
        f"the value in row {row} is {shown}, but values must be finite numbers within "
        f"±{MAX_MAGNITUDE:g}; pass None or a null for a missing value. No row was counted",
        code="bad_value",
    )
