"""The evaluation of one query's expressions over held rows, each filter only once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch.arrays import Flags, Ints
from streamsketch.sql.engine import Engine
from streamsketch.sql.plan.query import Expression, Query, Relation, columns_in


class Session:
    """The filter results and other intermediate values that a query's sub-joins share."""

    def __init__(self, engine: Engine, query: Query, confidence: float) -> None:
        self.engine = engine
        self.confidence = confidence
        self.memo: dict[Any, Any] = {}  # what sub-joins share
        self._query = query
        self._passing: dict[str, Flags] = {}

    def memo_of(self, relation: Relation) -> dict[Any, Any]:
        """Return the place for what follows from a relation's filtered rows.

        Without a filter that is the same in every query, and is kept with the table.
        """
        return self.memo.setdefault(relation.alias, {}) if relation.filters else relation.table.memo

    def passing(self, relation: Relation) -> Flags:
        """Return which held rows pass a relation's own filters."""
        alias, table = relation.alias, relation.table
        if not relation.filters:
            return np.ones(len(table), bool)
        if alias not in self._passing:
            fields = self._query.columns
            columns = {n: table.column(str(fields[n].name)) for n in columns_in(relation.filters)}
            self._passing[alias] = self.engine.holds(relation.filters, columns, len(table))
        return self._passing[alias]

    def columns(
        self, expressions: Iterable[Expression], rows: Mapping[str, Ints]
    ) -> dict[str, Any]:
        """Gather what expressions need for joined rows, given as each relation's row or -1."""
        gathered = {}
        for name in columns_in(expressions):
            alias, field = self._query.columns[name]
            at = rows[alias]
            if field is None:
                gathered[name] = at >= 0
            else:
                column = self._query.by_alias[alias].table.column(field)
                gathered[name] = column.take(pa.array(at, mask=at < 0))
        return gathered
