"""Canonical text for a whole column of keys, from whatever holds it."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamsketch.errors import UsageError
from streamsketch.keys.canonical import canonical_key
from streamsketch.keys.compose import composite, integer_texts
from streamsketch.keys.texts import Texts


def key_texts(keys: Any) -> Texts:
    """Takes sequences, NumPy, Arrow, pandas and polars. A table's rows are composite keys."""
    if isinstance(keys, Texts):
        return keys
    if parts := _table_columns(keys):
        return composite([key_texts(part) for part in parts])
    if isinstance(keys, np.ndarray) and keys.ndim == 1:
        return _from_numpy(keys)
    if (array := as_arrow(keys)) is not None:
        from streamsketch.keys.arrow import arrow_texts

        return arrow_texts(array)
    return _from_objects(as_list(keys, "keys"))


def as_list(items: Any, what: str) -> list[Any]:
    scalar = isinstance(items, str | bytes) or getattr(items, "ndim", 1) == 0
    if scalar or isinstance(items, Mapping) or not isinstance(items, Iterable):
        raise UsageError(
            f"{what} must be a sequence with one item a row, not a {type(items).__name__}; "
            "put a single one in a list"
        )
    return items if isinstance(items, list) else list(items)


def as_arrow(column: Any) -> Any:
    """An Arrow array for an Arrow, pandas or polars column; None if it holds Python objects."""
    library = type(column).__module__.partition(".")[0]
    if library == "pyarrow":
        return column if hasattr(column, "null_count") else None
    if library == "polars" and hasattr(column, "dtype"):
        return None if str(column.dtype) in ("Object", "Int128", "UInt128") else column.to_arrow()
    if library == "pandas" and hasattr(column, "dtype") and column.dtype != object:
        import pyarrow as pa

        try:
            return pa.array(column, from_pandas=True)
        except pa.ArrowException:
            return None
    return None


def float_texts(numbers: Any) -> Texts:
    """Floats of any width. Whole ones, the usual case, need no Python object."""
    with np.errstate(invalid="ignore"):
        limit = 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
        whole = (np.abs(numbers) <= limit) & (np.rint(numbers) == numbers)
    texts = integer_texts(np.where(whole, numbers, 0).astype(np.int64))
    if whole.all():
        return texts
    return texts.replace(np.flatnonzero(~whole), distinct_texts(numbers[~whole]))


def distinct_texts(values: Any) -> Texts:
    distinct, codes = np.unique(values, return_inverse=True)
    return Texts.of(map(canonical_key, distinct)).take(codes)


def without(texts: Texts, missing: Any) -> Texts:
    return Texts(texts.data, texts.starts, np.where(missing, texts.starts, texts.ends))


def _table_columns(keys: Any) -> list[Any]:
    if isinstance(keys, np.ndarray):
        if keys.dtype.names:
            return [keys[name] for name in keys.dtype.names]
        return list(keys.T) if keys.ndim == 2 else []
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(keys, pandas.DataFrame):
        return [column for _, column in keys.items()]
    if hasattr(keys, "get_columns"):
        return list(keys.get_columns())
    return list(keys.columns) if hasattr(keys, "column_names") else []


def _from_numpy(keys: Any) -> Texts:
    if np.ma.isMaskedArray(keys):
        return without(_from_numpy(keys.data), np.ma.getmaskarray(keys))
    kind = keys.dtype.kind
    if kind == "i" or (kind == "u" and keys.max(initial=0) < 2**63):
        return integer_texts(keys)
    if kind == "f":
        return float_texts(keys)
    if kind in "bMmu":
        return distinct_texts(keys)
    return _from_objects(keys.tolist())


def _from_objects(keys: list[Any]) -> Texts:
    types = set(map(type, keys))
    if types == {int} and min(keys) >= -(2**63) and max(keys) < 2**63:
        return integer_texts(np.array(keys, np.int64))
    if types == {str} and (joined := "".join(keys)).isascii():
        lengths = np.fromiter(map(len, keys), np.int64, len(keys))
        return Texts.packed(joined.encode(), lengths)
    return Texts.of(map(canonical_key, keys))
