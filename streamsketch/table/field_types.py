"""Choosing one SQL type for each field, from the values that the held rows have.

Text in ISO 8601 is a date or a timestamp. The cells of a CSV file may also be numbers or booleans.
A field whose values have several types takes the first type that all of them can be read as, and
text if there is no other.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamsketch.table.unchanged import placeholders
from streamsketch.table.values import MIXED, Values, bytes_as_text

#: A warning's code and text.
Notice = tuple[str, str]

# How spreadsheets, R, pandas and database exports write NULL among numbers and dates.
_NULL_WORDS = pa.array(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "-"], pa.large_string()
)
# A leading zero, or more digits than an integer holds, marks a code, which stays text.
_INTEGER = r"^-?(0|[1-9]\d*)$"
_NUMBER = r"^[+-]?((0|[1-9]\d{0,18})(\.\d*)?|\.\d+)([eE][+-]?\d+)?$"
_DATE = r"^\d{4}-\d\d-\d\d$"
_ZONE = r"(Z|[+-]\d\d(:?\d\d)?)"
_TIMESTAMP = rf"^\d{{4}}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?{_ZONE}?)?$"
_SPELLINGS = {"numbers": _NUMBER, "times": _TIMESTAMP, "booleans": "(?i)^(true|false)$"}
# Text that fails in this many leading rows is ruled out without a pass over the rest.
_TRIAL_ROWS = 32
_EXAMPLE_LENGTH = 40
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_END_MICROSECONDS = 253_402_300_800e6  # the year 10000


def typed_table(
    values: Values, time_field: str | None = None, time_unit: str | None = None
) -> tuple[Any, list[Notice]]:
    """Return an Arrow table with one column for each field, and what its reader should know.

    If the table's time field has both times and numbers, the numbers are times too.
    """
    arrays, fields, notices, incomplete = [], [], [], []
    for name in values.fields:
        columns = values.of_field(name)
        for value_type, array in list(columns.items()):
            if (missing := placeholders(value_type, array)) is not None:
                columns[value_type] = pc.if_else(missing, None, array)
                incomplete.append(name)
        columns = {t: array for t, array in columns.items() if array.null_count < len(array)}
        array = _common_type(columns) if columns else pa.nulls(values.rows)
        warning = None
        if array is None:
            array = pc.coalesce(*(_as_text(t, each) for t, each in columns.items()))
            if name == time_field and (times := _event_times(array, time_unit)) is not None:
                array = times
            elif warning := _mixture(name, array, all_text=columns.keys() <= {"text", "untyped"}):
                notices.append(("mixed_types", warning))
        arrays.append(array)
        fields.append(pa.field(name, array.type, metadata={MIXED: warning} if warning else None))
    if incomplete:
        text = (
            f"the fields {', '.join(map(repr, incomplete))} are NULL in some rows, because "
            "PostgreSQL did not log an unchanged large value; ALTER TABLE ... REPLICA IDENTITY "
            "FULL makes it do so"
        )
        notices.append(("unavailable_value", text))
    return pa.table(arrays, schema=pa.schema(fields)), notices


def _event_times(texts: Any, unit: str | None) -> Any:
    """Read a mixture of ISO 8601 and epoch times as buckets do. None if it holds anything else."""
    is_number = pc.match_substring_regex(texts, _NUMBER)
    if not (is_number.true_count and is_number.false_count) or unit not in (None, *_MICROSECONDS):
        return None
    numbers = pc.if_else(is_number, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    if unit is None:
        # The size tells the unit. Some numbers could be dates, as 20240131 and 20240131120000 are.
        if ((numbers < 1e8) | ((numbers >= 19000101e6) & (numbers < 21001232e6))).any():
            return None
        sizes = np.digitize(numbers, [1e11, 1e14, 1e17])
        micros = numbers * np.array([*_MICROSECONDS.values()])[sizes]
    else:
        micros = numbers * _MICROSECONDS[unit]
    if (np.abs(micros) >= _END_MICROSECONDS).any():
        return None
    epochs = pa.array(np.rint(micros), from_pandas=True).cast(pa.int64()).cast(pa.timestamp("us"))
    try:
        return pc.coalesce(epochs, _timestamp("text", pc.if_else(is_number, None, texts)))
    except ValueError:
        return None


def _mixture(name: str, texts: Any, *, all_text: bool) -> str | None:
    """Return the warning on a field that is read as text: what it holds, and how to read that.

    A field that came as text is a mixture only if it has times, and is mostly not other text.
    """
    texts = texts.drop_null()
    ends = pa.concat_arrays([texts[:_TRIAL_ROWS], texts[-_TRIAL_ROWS:]])
    if all_text and not pc.match_substring_regex(ends, _TIMESTAMP).true_count:
        return None
    kinds, rest = {}, texts
    for kind, pattern in _SPELLINGS.items():
        fits = pc.match_substring_regex(rest, pattern)
        kinds[kind], rest = rest.filter(fits), rest.filter(pc.invert(fits))
    if all_text and (2 * len(rest) >= len(texts) or len(kinds["times"]) == len(texts)):
        return None
    found = sorted((kinds | {"other text": rest}).items(), key=lambda each: -len(each[1]))
    held = ", ".join(
        f"{kind} in {len(own):,} (such as {own[0].as_py()[:_EXAMPLE_LENGTH]!r})"
        for kind, own in found
        if len(own)
    )
    return (
        f"the field {name!r} has values of several types, so it is read and compared as text. Of "
        f"its held rows, it has {held}; {_remedy(name, kinds)}"
    )


def _remedy(name: str, kinds: Mapping[str, Any]) -> str:
    field = '"' + name.replace('"', '""') + '"'
    time = f"TRY_CAST({field} AS TIMESTAMPTZ)"
    if len(kinds["times"]) and len(kinds["numbers"]):
        both = f"coalesce(epoch_ms(TRY_CAST({field} AS BIGINT)), {time})"
        return f"if the numbers are milliseconds since 1970, write {both} to read all as times"
    kind = max(kinds, key=lambda each: len(kinds[each]))
    cast = {"times": time, "numbers": f"TRY_CAST({field} AS DOUBLE)"}.get(
        kind, f"TRY_CAST({field} AS BOOLEAN)"
    )
    return f"write {cast} to read the {kind}, with NULL for the rest"


def _common_type(columns: Mapping[str, Any]) -> Any:
    """Return the columns as one array of the first type that fits all; None if that is text."""
    if columns.keys() == {"bytes"}:
        return columns["bytes"]
    if "untyped" in columns:
        cells = pc.utf8_trim_whitespace(columns["untyped"])
        is_null = pc.is_in(pc.ascii_lower(cells), _NULL_WORDS)
        columns = {**columns, "untyped": pc.if_else(is_null, None, cells)}
        if len(columns) == 1 and columns["untyped"].null_count == len(cells):
            return None
    # Digits in a JSON string are text, unless other rows have numbers there.
    readers = (_date, _timestamp) if columns.keys() == {"text"} else _READERS
    for read in readers:
        try:
            return pc.coalesce(*(read(value_type, array) for value_type, array in columns.items()))
        except ValueError:  # Arrow's refusal of a cast is one too
            continue
    return None


def _spelt(value_type: str, array: Any, pattern: str) -> Any:
    """Return a column of text that all matches the pattern. Raises ValueError for any other."""
    if value_type in ("text", "untyped") and all(
        not pc.match_substring_regex(rows, pattern).false_count
        for rows in (array[:_TRIAL_ROWS], array)
    ):
        return array
    raise ValueError


def _boolean(value_type: str, array: Any) -> Any:
    if value_type == "boolean":
        return array
    return pc.ascii_lower(_spelt(value_type, array, "(?i)^(true|false)$")).cast(pa.bool_())


def _integer(value_type: str, array: Any) -> Any:
    numeric = value_type in ("number", "integer")
    return (array if numeric else _spelt(value_type, array, _INTEGER)).cast(pa.int64())


def _number(value_type: str, array: Any) -> Any:
    numeric = value_type in ("number", "integer")
    return (array if numeric else _spelt(value_type, array, _NUMBER)).cast(pa.float64(), safe=False)


def _date(value_type: str, array: Any) -> Any:
    return array if value_type == "date" else _spelt(value_type, array, _DATE).cast(pa.date32())


def _timestamp(value_type: str, array: Any) -> Any:
    """A time with no zone is in UTC. Digits beyond the microsecond are cut off."""
    naive = pa.timestamp("us")
    if value_type in ("date", "timestamp"):
        return array.cast(naive)
    texts = pc.replace_substring_regex(
        _spelt(value_type, array, _TIMESTAMP), r"(\.\d{6})\d+", r"\1"
    )
    zoned = pc.match_substring_regex(texts, rf":\d\d(\.\d+)?{_ZONE}$")
    return pc.coalesce(
        pc.if_else(zoned, texts, None).cast(pa.timestamp("us", "UTC")).cast(naive),
        pc.if_else(zoned, None, texts).cast(naive),
    )


_READERS: tuple[Callable[[str, Any], Any], ...] = (_boolean, _integer, _number, _date, _timestamp)


def _as_text(value_type: str, array: Any) -> Any:
    if value_type == "bytes":
        return bytes_as_text(array)
    texts = array.cast(pa.large_string())
    if value_type != "number":
        return texts
    # Arrow would write 1700000000000 as 1.7e+12.
    whole = pc.and_(pc.equal(pc.floor(array), array), pc.less(pc.abs(array), 2.0**53))
    return pc.coalesce(pc.if_else(whole, array, None).cast(pa.int64()).cast(texts.type), texts)
