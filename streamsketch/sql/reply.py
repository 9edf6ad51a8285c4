"""A result as the JSON members of a reply."""

import datetime as dt
import math
from decimal import Decimal
from typing import Any

import pyarrow as pa

from streamsketch.limits import MAX_SQL_ROWS
from streamsketch.sql.estimate.intervals import Figure
from streamsketch.sql.plan.query import Query, aggregates_in
from streamsketch.sql.quantities import as_floats, is_quantity, seconds
from streamsketch.sql.refusals import unsupported
from streamsketch.sql.result import Result

Members = dict[str, Any]

_TYPES = (
    (pa.types.is_interval, "seconds"),
    (is_quantity, "number"),
    (pa.types.is_boolean, "boolean"),
    (pa.types.is_date, "date"),
    (pa.types.is_timestamp, "timestamp"),
    (pa.types.is_string, "text"),
    (pa.types.is_large_string, "text"),
)


def reply_of(query: Query, result: Result) -> Members:
    """Return the reply's members, other than those on its sources."""
    described, cells = [], []
    for number, (name, expression) in enumerate(query.outputs):
        column, estimated = result.columns[number][:MAX_SQL_ROWS], bool(aggregates_in(expression))
        if estimated and not is_quantity(column.type):
            raise unsupported(
                f"{name}, a value of type {column.type} that depends on an aggregate,",
                "only a number can have an interval, so select the aggregate, or test it in HAVING",
            )
        described.append({"name": name, "type": type_name(column.type), "estimate": estimated})
        if number in result.figures:
            found = estimates(result.figures[number])
            exact = _exact_estimates(result.columns[number]) if result.exact_rows else []
            for row in result.exact_rows:
                found[row] = exact[row]
            cells.append(found[:MAX_SQL_ROWS])
        else:
            cells.append(_exact_estimates(column) if estimated else plain_values(column))
    names, warnings = [output.name for output in query.outputs], list(result.warnings)
    if truncated := len(result.columns[0]) > MAX_SQL_ROWS:
        warnings.append(f"only the first {MAX_SQL_ROWS:,} rows are given; add a filter or a LIMIT")
    return {
        "kind": "aggregate" if query.grouped else "rows",
        "columns": described,
        "rows": [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)],
        "exact": result.exact or (query.grouped and not query.groups and not result.figures),
        "sample": not (query.grouped or result.exact),
        "truncated": truncated,
        "missing_group_rows": result.missing_group_rows,
        "assumptions": list(result.assumptions),
        "warnings": warnings,
    }


def type_name(kind: Any) -> str:
    return next((name for test, name in _TYPES if test(kind)), "other")


def estimates(figure: Figure) -> list[Members]:
    """Return each group's estimate as JSON, with a `reason` where a number is missing."""
    found = []
    for numbers in zip(
        figure.value.tolist(), figure.low.tolist(), figure.high.tolist(), strict=True
    ):
        value, low, high = (each + 0.0 if math.isfinite(each) else None for each in numbers)
        members: Members = {"value": value, "low": low, "high": high, "exact": False}
        if value is None:
            members |= {"low": None, "high": None, "reason": "the sampled rows give it no value"}
        elif low is None or high is None:
            members["reason"] = "too few rows were sampled to bound it"
        found.append(members)
    return found


def _exact_estimates(column: Any) -> list[Members]:
    found = []
    for number, valid in zip(
        as_floats(column).tolist(), column.is_valid().to_pylist(), strict=True
    ):
        value = number if math.isfinite(number) else None
        members: Members = {"value": value, "low": value, "high": value, "exact": True}
        if value is None:
            members["reason"] = f"it is {number if valid else 'NULL'}"
        found.append(members)
    return found


def plain_values(column: Any) -> list[Any]:
    """Return a column's values as JSON can hold them."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us"), safe=False)
    try:
        return [_plain(value) for value in column.to_pylist()]
    except (OverflowError, ValueError):
        raise unsupported("a date outside the years 1 to 9999", "cast it to VARCHAR") from None


def _plain(value: Any) -> Any:
    match value:
        case None | str() | bool() | int():
            return value
        case float():
            return value if math.isfinite(value) else str(value)
        case Decimal():
            return int(value) if value == value.to_integral_value() else float(value)
        case dt.datetime():
            return value.replace(tzinfo=None).isoformat() + "Z"
        case dt.date() | dt.time():
            return value.isoformat()
        case pa.MonthDayNano():
            return seconds(value)
        case bytes():
            return f"\\x{value.hex()}"
        case dict():
            return {str(name): _plain(each) for name, each in value.items()}
        case list() | tuple():
            return [_plain(each) for each in value]
    return str(value)
