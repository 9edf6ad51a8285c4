"""The result of a query, and the last clauses, which exact and estimated results share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamsketch.limits import MAX_SQL_ROWS
from streamsketch.sql.estimate.intervals import Figure
from streamsketch.sql.plan.query import Query, group_name, quoted, sql


@dataclass(frozen=True)
class Result:
    columns: Sequence[Any]  # an Arrow column for each output
    exact: bool
    #: By output number. An aggregate that is not here is exact.
    figures: Mapping[int, Figure] = field(default_factory=dict)
    missing_group_rows: float | None = None
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    exact_rows: Sequence[int] = ()  # the rows whose figures are exact, though the result is not


def final_select(query: Query, source: str, extra: Sequence[str] = ()) -> str:
    """Return the SQL for the outputs, HAVING, ORDER BY and LIMIT over groups or joined rows.

    It gives one row more than a reply may have, so that a cut shows.
    """
    terms = [*(sql(output.expression) for output in query.outputs), *extra]
    order = [*map(sql, query.order), *(quoted(group_name(n)) for n in range(len(query.groups)))]
    limit = MAX_SQL_ROWS + 1 if query.limit is None else min(query.limit, MAX_SQL_ROWS + 1)
    return (
        f"SELECT {', '.join(f'{term} AS c{number}' for number, term in enumerate(terms))} "
        f"FROM {source}"
        + (f" WHERE {sql(query.having)}" if query.having else "")
        + (f" ORDER BY {', '.join(order)}" if order else "")
        + f" LIMIT {limit} OFFSET {query.offset}"
    )
