"""A store from Python: its columns as sketches, and the replies of `diff`, `sql` and `tables`."""

import logging
import os
from dataclasses import replace
from typing import Any

from streamsketch.column.sketch import ColumnSketch, sketch_of
from streamsketch.errors import UsageError
from streamsketch.query.catalog import Catalog
from streamsketch.query.columns import list_columns
from streamsketch.query.context import QueryContext
from streamsketch.query.provenance import counts_of, provenance
from streamsketch.query.selector import Selector
from streamsketch.query.sides import sides_of
from streamsketch.query.window import EVERYTHING, Window
from streamsketch.store.objects import open_objects

log = logging.getLogger(__name__)


class Store:
    """A read-only view of a store, from `open_store`. Each call reads the newest snapshots."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self._catalog = Catalog(open_objects(url))

    def column(self, selector: str) -> ColumnSketch:
        """A column merged over its sources, as `orders` or `orders{country=DE|FR}[15m]`.

        The sketch is a copy. What a query would warn of, such as a gap, is logged as a warning.
        """
        parsed = Selector.parse(selector)

        def merged(context: QueryContext) -> ColumnSketch:
            [side] = sides_of(context, [parsed], EVERYTHING)
            view = side.view(context.pooler)
            for warning in provenance(context, [side], 0)["warnings"]:
                log.warning("%s", warning)
            return sketch_of(replace(view, skipped=counts_of(side.column).skipped))

        return self._catalog.read_and_ask(merged, [parsed.name])

    def columns(self) -> list[dict[str, Any]]:
        """What `streamsketch columns --json` prints: each column's `name`, `rows` and more."""
        return self._catalog.read_and_ask(list_columns, None)

    def diff(
        self,
        left: str,
        right: str,
        *,
        last: str | None = None,
        start: str | None = None,
        end: str | None = None,
        confidence: float = 0.95,
    ) -> dict[str, Any]:
        """What `streamsketch diff --json` prints: `identical`, the `keys` that differ, and more."""
        from streamsketch.query.diff import answer_diff

        for name, given in (("last", last), ("start", start), ("end", end)):
            if not isinstance(given, str | None):
                example = "15m" if name == "last" else "2024-01-31T12:00:00Z"
                raise UsageError(f"`{name}` is text, as in {example!r}; found {given!r}")
        sides = [Selector.parse(left), Selector.parse(right)]
        window = Window.parse(last, start, end)
        return self._catalog.read_and_ask(
            lambda context: answer_diff(context, sides, window, confidence),
            [side.name for side in sides],
        )

    def tables(self) -> dict[str, Any]:
        """What `streamsketch tables --json` prints: each table's fields, join keys and rows."""
        from streamsketch.query.tables import answer_tables

        return self._catalog.read_and_ask(answer_tables, [], with_tables=True)

    def sql(self, query: str, *, confidence: float = 0.95) -> dict[str, Any]:
        """What `streamsketch sql --json` prints: `rows`, with an interval for each aggregate."""
        from streamsketch.query.sql import answer_sql

        return self._catalog.read_and_ask(
            lambda context: answer_sql(context, query, confidence), [], with_tables=True
        )

    def __repr__(self) -> str:
        return f"Store({self._catalog.reader.objects.url!r})"


def open_store(url: str | os.PathLike[str]) -> Store:
    """Open a folder or an object-store URL that consumers write to."""
    return Store(url)
