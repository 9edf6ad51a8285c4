"""What Maxwell's and Canal's events share. Both follow MySQL's binary log, and both send the row
as `data` and, for an update, only the changed columns' earlier values as `old`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from consumers.decode.changes.envelope import DELETE, ENVELOPE_PATHS, MESSAGE, UPDATE, equal
from consumers.decode.typed import either, numbers_field
from consumers.fields import ABSENT, OTHER, TEXT, Field, field_of
from streamsketch.arrays import Bytes, Flags
from streamsketch.keys.texts import Texts, byte_array

#: The path of the JSON list of the primary key's columns, which both tools may send.
PRIMARY_KEY = "primary_key_columns"

_LETTERS = byte_array(bytes(range(256)))


def column_of(path: str) -> str:
    return path.removeprefix("data.")


def row_paths(paths: Sequence[str]) -> list[str]:
    """What to read of `data` and `old`: themselves, the wanted paths, and the columns of those."""
    columns = [column_of(path) for path in paths]
    return list(dict.fromkeys(["", *columns, *(column.partition(".")[0] for column in columns)]))


def operations(types: Field, known: Mapping[bytes, int]) -> Bytes:
    """Debezium's letter for each event's type, or 0."""
    ops = np.zeros(len(types), np.uint8)
    for name, op in known.items():
        ops[equal(types, name)] = op
    return ops


def as_changes(
    paths: Sequence[str],
    ops: Bytes,
    rows: tuple[Mapping[str, Field], Mapping[str, Field]],
    envelope: Mapping[str, Field],
) -> dict[str, Field]:
    """The fields that a `ChangeReader` gives.

    `rows` holds the `row_paths` of `data` and of `old`. `envelope` has what the tool knows of
    `ENVELOPE_PATHS`, and its other fields that a column may name.
    """
    (data, old), absent = rows, Field.absent(len(ops))
    letters = Texts(_LETTERS, ops.astype(np.int64), ops.astype(np.int64) + 1)
    fields = {path: envelope.get(path, absent) for path in (*ENVELOPE_PATHS, PRIMARY_KEY)}
    fields["op"] = Field(np.full(len(ops), TEXT, np.uint8), letters, absent.numbers)
    deletes = ops == DELETE
    changed = (ops == UPDATE) & (old[""].kinds == OTHER)
    fields["before"] = _only((ops == UPDATE) | deletes, either(changed, old[""], data[""]))
    fields["after"] = _only(~deletes & (ops != MESSAGE), data[""])
    for path in paths:
        column = column_of(path)
        fields[f"after.{path}"] = data[column]
        fields[f"before.{path}"] = _earlier(column, data[column], old)
        if path in envelope:
            fields[f"outer.{path}"] = envelope[path]
    return fields


def image_scalars(data: Mapping[str, Field], old: Mapping[str, Field]) -> dict[str, Field]:
    """The scalars of both images, from those of `data` and `old`."""
    found = {f"after.{name}": field for name, field in data.items()}
    return found | {f"before.{name}": _earlier(name, field, old) for name, field in data.items()}


def named(tool: str, rows: int) -> Field:
    return field_of([tool]).take(np.zeros(rows, np.int64))


def milliseconds(seconds: Field) -> Field:
    return _only(seconds.kinds != ABSENT, numbers_field(np.rint(seconds.numbers * 1000)))


def _earlier(path: str, now: Field, old: Mapping[str, Field]) -> Field:
    """Return a path's value before the update: that in `old`, or else the unchanged `now`.

    `old` has the whole of a changed JSON column, so a path inside one is then read from `old` even
    if it is absent there.
    """
    if path not in old:
        return now
    column = old.get(path.partition(".")[0], old[path])
    return either((old[path].kinds != ABSENT) | (column.kinds != ABSENT), old[path], now)


def _only(kept: Flags, field: Field) -> Field:
    """The field, absent in the other rows."""
    texts = Texts(
        field.texts.data, field.texts.starts, np.where(kept, field.texts.ends, field.texts.starts)
    )
    return Field(field.kinds * kept, texts, np.where(kept, field.numbers, np.nan))
