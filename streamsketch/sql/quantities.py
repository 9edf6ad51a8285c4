"""Numbers and durations: the only values that can be aggregated, and so have an interval."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch.sql.plan.query import Query, sql
from streamsketch.sql.refusals import unsupported
from streamsketch.sql.session import Session


def argument_types(session: Session, query: Query) -> list[list[Any]]:
    """Return the Arrow type of each aggregate's arguments, which must be numbers or durations."""
    arguments = [each for aggregate in query.aggregates for each in aggregate.arguments]
    if not arguments:
        return [[] for _ in query.aggregates]
    nothing = dict.fromkeys(query.by_alias, np.empty(0, np.int64))
    columns = session.engine.evaluate(
        [*map(sql, arguments)], session.columns(arguments, nothing), 0
    )
    found = iter(column.type for column in columns)
    types = [[next(found) for _ in aggregate.arguments] for aggregate in query.aggregates]
    for aggregate, each in zip(query.aggregates, types, strict=True):
        for kind in each if aggregate.function != "count" else ():
            if not (is_quantity(kind) or pa.types.is_boolean(kind)):
                raise unsupported(
                    f"{aggregate.function.upper()} of a value of type {kind}",
                    "aggregate a number or a duration, as in TRY_CAST(x AS DOUBLE) or EPOCH(x)",
                )
    return types


def is_quantity(kind: Any) -> bool:
    """Return whether an Arrow type is that of a number or a duration."""
    types = pa.types
    tests = (
        types.is_integer,
        types.is_floating,
        types.is_decimal,
        types.is_interval,
        types.is_null,
    )
    return any(test(kind) for test in tests)


def as_floats(column: Any) -> np.ndarray:
    """Return a column of quantities as floats: durations in seconds, and NULL as NaN."""
    if pa.types.is_interval(column.type):
        return np.array([np.nan if each is None else seconds(each) for each in column.to_pylist()])
    return column.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy()


def seconds(duration: Any) -> float:
    """Return the length of an Arrow interval, with DuckDB's month of 30 days."""
    return (duration.months * 30 + duration.days) * 86_400 + duration.nanoseconds / 1e9
