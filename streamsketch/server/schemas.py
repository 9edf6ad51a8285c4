"""The replies, for /openapi.json. Routes build plain dictionaries; tests hold them to these."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from streamsketch.estimate.result import STATISTICS


def _means(description: str, **options: Any) -> Any:
    return Field(description=description, **options)


class Reply(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False)


class Problem(Reply):
    """An error, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str = _means("For people: what failed and what to do. It may change.")
    code: str = _means("For programs: stable.", examples=["unknown_column"])


class Estimate(Reply):
    """A value and its interval, or nulls and the reason why there is none."""

    value: float | None
    low: float | None
    high: float | None
    exact: bool
    reason: str | None = None


class Source(Reply):
    """The snapshot of one partition or file that an answer rests on."""

    column: str
    source: str
    kind: str
    next_offset: int = _means("Everything before this position is counted.")
    time: datetime = _means("When its consumer last confirmed that position.")
    age_seconds: float
    lag: int | None = _means("Events not yet read at that time.")
    event_time: datetime | None = _means("How far event time has got.")
    stale: bool = _means("A Kafka source whose consumer has been silent too long.")


class Freshness(Reply):
    """The worst of the sources: of the Kafka ones, if there are any."""

    updated: datetime | None
    age_seconds: float | None
    lag: int | None
    stale: bool


class Span(Reply):
    start: datetime | None = _means("Null without time buckets.", alias="from")
    end: datetime | None = _means("Exclusive.", alias="to")


class Side(Span):
    """What one side of an answer really covers."""

    selector: str
    name: str
    rows: int
    skipped: int = _means("Rows without a key, over the column's whole life.")
    exact: bool


class Column(Span, Freshness):
    name: str
    selector: str = _means("The name, quoted if a selector needs that.")
    rows: int
    skipped: int
    late: int
    rejected: dict[str, int] = _means("By reason.")
    mode: str
    size: int
    seed: int
    key: list[str]
    value: str | None
    keep_keys: bool
    split_by: str | None
    segments: list[str]
    bucket_seconds: int | None
    retain_seconds: int | None
    live: bool = _means("Whether it has a Kafka source.")
    sources: list[Source]
    warnings: list[str]


class Answer(Reply):
    confidence: float
    sources: list[Source]
    freshness: Freshness
    warnings: list[str]


class Pair(Answer):
    left: str
    right: str


_EACH_STATISTIC: dict[str, Any] = dict.fromkeys(STATISTICS, (Estimate, ...))
Statistics: Any = create_model(
    "Statistics",
    __base__=Reply,
    matches=(int, _means("Keys found in both sketches: what the estimates rest on.")),
    key_sets=(dict[str, Estimate] | None, _means("If both keep a BinSketch.", default=None)),
    columns=(list[Side], ...),
    **_EACH_STATISTIC,
)


class Join(Pair, Statistics):
    """The statistics of `left JOIN right USING (key)`."""


class JoinOfMany(Pair):
    """The size of a join of three or more columns."""

    more: list[str]
    join_size: Estimate
    columns: list[Side]


class Point(Span, Estimate):
    matches: int
    partial: bool = _means("Still filling, or cut short by the data or the window.")


class Series(Pair, Span):
    statistic: str
    step_seconds: int
    points: list[Point]


class Key(Reply):
    id: str = _means("The key's hash.")
    name: str | None = _means("Null unless a column keeps key text.")
    left_rows: float
    right_rows: float
    contribution: float
    exact: bool = _means("If not, some of the key's rows may be missing from these counts.")


class Top(Pair):
    by: str
    total: Estimate
    keys: list[Key]
    columns: list[Side]


class Found(Statistics):
    column: str
    selector: str
    confidence: float
    score: float = _means("The size of the statistic that the evidence supports.")
    warnings: list[str]


class Search(Answer):
    column: str
    by: str
    searched: int = _means("Columns compared.")
    results: list[Found] = _means("Best first. The asked column is on the left.")


class Cell(Estimate):
    matches: int


class Matrix(Answer):
    statistic: str
    columns: list[str]
    cells: list[list[Cell]] = _means("`cells[i][j]` has column i on the left, j on the right.")


class Watched(Reply):
    name: str
    left: str
    right: str
    last: str | None


class Status(Reply):
    version: str
    columns: int
    store_reachable: bool
    refreshed: datetime | None = _means("When the store was last read.")
    age_seconds: float | None
    damaged_snapshots: int
    watches: list[Watched]
    warnings: list[str]


class Health(Reply):
    status: str
