"""What the routes take. A misspelt parameter is refused: ignoring it would change the answer."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from streamsketch.estimate.result import STATISTICS
from streamsketch.limits import MAX_JOINED_COLUMNS, MAX_MATRIX_COLUMNS, MAX_POINTS, MAX_RESULTS
from streamsketch.query.matrix import DEFAULT_COLUMNS
from streamsketch.query.series import DEFAULT_POINTS
from streamsketch.query.window import Window

SelectorText = Annotated[
    str,
    Field(
        description="A column, with optional segments and a window of its own.",
        examples=["orders", "orders{country=DE|FR}", "orders[15m]"],
    ),
]
Statistic = Annotated[str, Field(json_schema_extra={"enum": list(STATISTICS)})]
Count = Annotated[int, Field(ge=1, le=MAX_RESULTS, description="How many to list.")]


class Question(BaseModel):
    model_config = ConfigDict(extra="forbid")

    last: str | None = Field(
        None,
        description="This much event time, up to where the slower side has got.",
        examples=["15m"],
    )
    start: str | None = Field(
        None, alias="from", description="Events from this time on: ISO 8601 or an epoch number."
    )
    end: str | None = Field(None, alias="to", description="Events before this time.")
    confidence: float = Field(
        0.95, gt=0, lt=1, description="How often an interval should hold the true value."
    )

    @property
    def window(self) -> Window:
        return Window.parse(self.last, self.start, self.end)


class Pair(Question):
    left: SelectorText
    right: SelectorText


class Join(Pair):
    more: list[SelectorText] = Field(
        [],
        max_length=MAX_JOINED_COLUMNS - 2,
        description="Further columns on the same key. The reply then has `join_size` only.",
    )
    method: Literal["auto", "sample", "linear"] = "auto"


class Series(Pair):
    statistic: Statistic = "join_size"
    step: str | None = Field(None, description="The time that a point covers.", examples=["1h"])
    points: int = Field(
        DEFAULT_POINTS, ge=2, le=MAX_POINTS, description="Without `step`: at most this many."
    )


class Top(Pair):
    by: Literal["join_size", "inner_product"] = "join_size"
    top: Count = 10


class Search(Question):
    column: SelectorText
    by: Statistic | None = Field(
        None, description="By default `correlation`, or `join_size` for a column without values."
    )
    top: Count = 10


class Matrix(Question):
    column: list[SelectorText] = Field(
        [],
        max_length=MAX_MATRIX_COLUMNS,
        description=f"Repeat for each column. By default the {DEFAULT_COLUMNS} with most rows.",
    )
    statistic: Statistic = "jaccard"
