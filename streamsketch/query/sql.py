"""Answering SQL over a store's tables. The query itself runs in `sql/sandbox.py`."""

from functools import partial
from typing import TYPE_CHECKING, Any

from streamsketch.errors import UsageError
from streamsketch.estimate.intervals import check_confidence
from streamsketch.query.context import QueryContext
from streamsketch.query.stored import StoredColumn
from streamsketch.query.tables import table_provenance, table_view, version_of, view_warnings
from streamsketch.sql.refusals import matching
from streamsketch.sql.sandbox import SANDBOX, LazyTable

if TYPE_CHECKING:
    from streamsketch.sql.table import Table


def answer_sql(context: QueryContext, query: str, confidence: float = 0.95) -> dict[str, Any]:
    """Answer one SELECT or EXPLAIN. Each aggregate has an interval."""
    if not isinstance(query, str):
        raise UsageError(f"a query is SQL text, not a {type(query).__name__}")
    check_confidence(confidence)
    used: list[StoredColumn] = []

    def find(names: list[str]) -> list[LazyTable]:
        used.extend(_named(context, name) for name in names)
        return [LazyTable(version_of(table), partial(_load, context, table)) for table in used]

    reply = SANDBOX.ask(query, confidence, find)
    return reply | table_provenance(context, used, confidence, reply["warnings"])


def warm_up() -> None:
    """Start the process that runs queries, so that the first one need not wait for it."""
    SANDBOX.warm()


def _named(context: QueryContext, name: str) -> StoredColumn:
    """Find a table as SQL does: by its exact name, or else in any case."""
    found = matching(name, list(context.tables))
    return context.table(found[0] if len(found) == 1 else name)


def _load(context: QueryContext, table: StoredColumn) -> "Table":
    from streamsketch.sql.table import Table  # Arrow is loaded only for a query

    view = table_view(context, table)
    return Table.of(table.name, view, view_warnings(table.name, view))
