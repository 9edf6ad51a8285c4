"""The field values of a sample's rows, in Arrow arrays.

A field may hold a number in one row and text in the next. So values are kept in one column for
each field and *value type*, and a row has a value in at most one of a field's columns. Nothing is
converted until a query asks (see field_types.py), so no value depends on the rows around it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
import pyarrow as pa

from streamsketch.arrays import Ints

#: The Arrow type of each value type. The names are part of the stored format.
VALUE_TYPES: Final[dict[str, Any]] = {
    "boolean": pa.bool_(),
    "number": pa.float64(),
    "integer": pa.int64(),  # whole numbers too large for a float to hold
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),  # in UTC
    "text": pa.large_string(),
    "untyped": pa.large_string(),  # a cell of a CSV file, which may spell a value of any type
    "bytes": pa.large_binary(),
}

#: A field's name and a value type.
Column = tuple[str, str]
#: In the metadata of a field that is text for want of a common type: the text of its warning.
MIXED: Final = b"mixed"


@dataclass(frozen=True, slots=True)
class Values:
    """Some rows' values. A column that is left out is NULL in every row."""

    rows: int
    fields: tuple[str, ...]  # every field seen, in the order of first appearance
    columns: Mapping[Column, Any]

    @classmethod
    def joined(cls, pieces: Sequence["Values"]) -> "Values":
        """Return the rows of each piece in turn."""
        if len(pieces) == 1:
            return pieces[0]
        columns = {
            column: pa.concat_arrays([piece.column(column) for piece in pieces])
            for column in dict.fromkeys(column for piece in pieces for column in piece.columns)
        }
        fields = tuple(dict.fromkeys(name for piece in pieces for name in piece.fields))
        return cls(sum(piece.rows for piece in pieces), fields, columns)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.columns.values())

    def column(self, column: Column) -> Any:
        array = self.columns.get(column)
        return pa.nulls(self.rows, VALUE_TYPES[column[1]]) if array is None else array

    def of_field(self, name: str) -> dict[str, Any]:
        """Return a field's columns by value type, in the order of `VALUE_TYPES`."""
        return {t: self.columns[name, t] for t in VALUE_TYPES if (name, t) in self.columns}

    def take(self, picks: Ints) -> "Values":
        """Return these rows, without the columns that are empty in them."""
        indexes = pa.array(np.asarray(picks, np.int64))
        taken = {column: array.take(indexes) for column, array in self.columns.items()}
        filled = {column: a for column, a in taken.items() if a.null_count < len(a)}
        return Values(len(picks), self.fields, filled)

    def only(self, fields: Sequence[str]) -> "Values":
        """Return these values with exactly the given fields."""
        names = set(fields)
        columns = {column: a for column, a in self.columns.items() if column[0] in names}
        return Values(self.rows, tuple(fields), columns)


NO_VALUES: Final = Values(0, (), {})


def bytes_as_text(array: Any) -> Any:
    """Return a column of bytes as text, with escapes for those that are not UTF-8."""
    texts = [b if b is None else b.decode(errors="backslashreplace") for b in array.to_pylist()]
    return pa.array(texts, VALUE_TYPES["text"])
