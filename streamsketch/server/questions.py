"""The questions that the worker takes: for each route, its parameters and who answers them.

A misspelt parameter is refused, because ignoring it would change the answer.
"""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from streamsketch.durations import parse_duration
from streamsketch.estimate.result import STATISTICS
from streamsketch.limits import (
    MAX_JOINED_COLUMNS,
    MAX_LISTED_DIFFERENCES,
    MAX_MATRIX_COLUMNS,
    MAX_POINTS,
    MAX_RESULTS,
)
from streamsketch.query.catalog import Catalog
from streamsketch.query.columns import list_columns
from streamsketch.query.context import QueryContext
from streamsketch.query.delays import answer_delays
from streamsketch.query.diff import answer_diff
from streamsketch.query.joins import answer_join, answer_top
from streamsketch.query.matrix import DEFAULT_COLUMNS, answer_matrix
from streamsketch.query.search import answer_search
from streamsketch.query.selector import Selector
from streamsketch.query.series import DEFAULT_POINTS, answer_series
from streamsketch.query.sql import answer_sql
from streamsketch.query.tables import answer_tables
from streamsketch.query.window import Window, Within
from streamsketch.server import schemas
from streamsketch.server.settings import Watch
from streamsketch.server.watches import check_watches

SelectorText = Annotated[
    str,
    Field(
        description="A column, with optional segments and a window of its own.",
        examples=["orders", "orders{country=DE|FR}", "orders[15m]"],
    ),
]
Statistic = Annotated[str, Field(json_schema_extra={"enum": list(STATISTICS)})]
Count = Annotated[int, Field(ge=1, le=MAX_RESULTS, description="How many to list.")]
Confidence = Annotated[
    float, Field(gt=0, lt=1, description="How often an interval should hold the true value.")
]


class Question(BaseModel):
    """The fields are a route's parameters, and the docstring is its text in /openapi.json."""

    model_config = ConfigDict(extra="forbid")

    reply: ClassVar[Any]  # the schema of its answer
    slow: ClassVar[bool] = False  # whether it takes many joins to answer

    def answer(self, context: QueryContext) -> Any:
        raise NotImplementedError


class _Windowed(Question):
    last: str | None = Field(
        None,
        description="This much event time, up to where the slower side has got.",
        examples=["15m"],
    )
    start: str | None = Field(
        None, alias="from", description="Events from this time on: ISO 8601 or an epoch number."
    )
    end: str | None = Field(None, alias="to", description="Events before this time.")
    confidence: Confidence = 0.95

    @property
    def shared(self) -> dict[str, Any]:
        """The keyword arguments that every answer of this kind takes."""
        window = Window.parse(self.last, self.start, self.end)
        return {"window": window, "confidence": self.confidence}


class _Pair(_Windowed):
    left: SelectorText
    right: SelectorText

    @property
    def sides(self) -> list[Selector]:
        return [Selector.parse(self.left), Selector.parse(self.right)]


class _DelayedPair(_Pair):
    within: str | None = Field(
        None,
        description="How much later a left row's partner may come, or a range of delays.",
        examples=["2m", "-30s..2m"],
    )

    @property
    def shared(self) -> dict[str, Any]:
        within = None if self.within is None else Within.parse(self.within)
        return super().shared | {"within": within}


class Columns(Question):
    """Every column, with its rows, definition, freshness and lag."""

    model_config = ConfigDict(extra="ignore")  # as in the first release
    reply = list[schemas.Column]

    def answer(self, context: QueryContext) -> Any:
        return list_columns(context)


class Join(_DelayedPair):
    """The statistics of a join, each with its interval."""

    reply = schemas.Join | schemas.JoinOfMany
    more: list[SelectorText] = Field(
        [],
        max_length=MAX_JOINED_COLUMNS - 2,
        description="Further columns on the same key. The reply then has `join_size` only.",
    )
    method: Literal["auto", "sample", "linear"] = "auto"
    unmatched: int = Field(
        0, ge=0, le=MAX_RESULTS, description="List this many unmatched and repeated keys."
    )

    def answer(self, context: QueryContext) -> Any:
        sides = [*self.sides, *map(Selector.parse, self.more)]
        return answer_join(
            context, sides, method=self.method, unmatched=self.unmatched, **self.shared
        )


class Series(_DelayedPair):
    """One statistic of a pair over event time."""

    reply, slow = schemas.Series, True
    statistic: Statistic = "join_size"
    step: str | None = Field(None, description="The time that a point covers.", examples=["1h"])
    points: int = Field(
        DEFAULT_POINTS, ge=2, le=MAX_POINTS, description="Without `step`: at most this many."
    )

    def answer(self, context: QueryContext) -> Any:
        step_seconds = None if self.step is None else parse_duration(self.step)
        return answer_series(
            context,
            self.sides,
            statistic=self.statistic,
            step_seconds=step_seconds,
            points=self.points,
            **self.shared,
        )


class Top(_DelayedPair):
    """The keys that add most to a join."""

    reply = schemas.Top
    by: Literal["join_size", "inner_product"] = "join_size"
    top: Count = 10

    def answer(self, context: QueryContext) -> Any:
        return answer_top(context, self.sides, by=self.by, top=self.top, **self.shared)


class Delays(_Pair):
    """How the left side's match rate grows with the delay allowed, and the delay to suggest."""

    reply, slow = schemas.Delays, True

    def answer(self, context: QueryContext) -> Any:
        return answer_delays(context, self.sides, **self.shared)


class Diff(_Pair):
    """Whether two columns hold the same rows, and if not, the keys that differ."""

    reply, slow = schemas.Diff, True
    top: int = Field(
        MAX_LISTED_DIFFERENCES,
        ge=1,
        le=MAX_LISTED_DIFFERENCES,
        description="How many to list.",
    )

    def answer(self, context: QueryContext) -> Any:
        return answer_diff(context, self.sides, limit=self.top, **self.shared)


class Search(_Windowed):
    """The columns that join best with a given one."""

    reply, slow = schemas.Search, True
    column: SelectorText
    by: Statistic | None = Field(
        None, description="By default `correlation`, or `join_size` for a column without values."
    )
    top: Count = 10

    def answer(self, context: QueryContext) -> Any:
        side = Selector.parse(self.column)
        return answer_search(context, side, by=self.by, top=self.top, **self.shared)


class Matrix(_Windowed):
    """One statistic for every pair among some columns."""

    reply, slow = schemas.Matrix, True
    column: list[SelectorText] = Field(
        [],
        max_length=MAX_MATRIX_COLUMNS,
        description=f"Repeat for each column. By default the {DEFAULT_COLUMNS} with most rows.",
    )
    statistic: Statistic = "jaccard"

    def answer(self, context: QueryContext) -> Any:
        sides = [Selector.parse(text) for text in self.column]
        return answer_matrix(context, sides, statistic=self.statistic, **self.shared)


class Tables(Question):
    """Every table, with its fields, join keys and freshness."""

    reply = schemas.Tables

    def answer(self, context: QueryContext) -> Any:
        return answer_tables(context)


class Sql(Question):
    """One SELECT or EXPLAIN over the tables' samples. Each aggregate has an interval."""

    reply = schemas.Sql
    q: str = Field(description="The query.", examples=["SELECT count(*) FROM orders"])
    confidence: Confidence = 0.95

    def answer(self, context: QueryContext) -> Any:
        return answer_sql(context, self.q, self.confidence)


QUESTIONS: dict[str, type[Question]] = {
    kind.__name__.lower(): kind
    for kind in (Columns, Join, Series, Top, Delays, Diff, Search, Matrix, Tables, Sql)
}


def ask_catalog(catalog: Catalog, route: str, /, **parameters: object) -> Any:
    """Return what the worker would reply at `/v1/ROUTE`, without going through HTTP."""
    return catalog.ask(QUESTIONS[route].model_validate(parameters).answer)


def check_catalog(catalog: Catalog, watches: Sequence[Watch]) -> dict[str, Any]:
    """Return the reply of `/v1/check`."""
    ask, reachable = partial(ask_catalog, catalog), catalog.failure is None
    return check_watches(watches, ask, catalog.stale_seconds, store_reachable=reachable)
