"""The replies, for /openapi.json. Routes build plain dictionaries; tests hold them to these."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from streamsketch.estimate.result import STATISTICS
from streamsketch.server.expectations import State

_ALLOWED = "Whole buckets are matched, so a partner with any delay between these bounds may count."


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
    complete: bool = _means("False if a partition is missing, or its consumer is not reading.")


class Span(Reply):
    start: datetime | None = _means("Null without time buckets.", alias="from")
    end: datetime | None = _means("Exclusive.", alias="to")


class Side(Span):
    """What one side of an answer really covers."""

    selector: str
    name: str
    key: list[str]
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
    diff: int = _means("The differing rows that it can name in a bucket; 0 without `--diff`.")
    where: str | None
    named_by_events: bool = _means("Whether its source's events name their own columns.")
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


class Pending(Reply):
    """Rows that have not had their time yet, and so count as neither matched nor unmatched."""

    left: int
    right: int


class Delay(Reply):
    asked: str = _means("A partner with such a delay always counts.")
    allowed: str = _means(_ALLOWED)


class DelayedPair(Pair):
    within: Delay | None = None
    pending: Pending | None = None


class CountedKey(Reply):
    id: str = _means("The key's hash.")
    name: str | None = _means("Null unless a column keeps key text.")
    rows: float


class KeyLists(Reply):
    left: list[CountedKey]
    right: list[CountedKey]
    complete: bool = _means("If not, the lists are a fair sample. No key is listed wrongly.")


_EACH_STATISTIC: dict[str, Any] = dict.fromkeys(STATISTICS, (Estimate, ...))
Statistics: Any = create_model(
    "Statistics",
    __base__=Reply,
    matches=(int, _means("Keys found in both sketches: what the estimates rest on.")),
    key_sets=(dict[str, Estimate] | None, _means("If both keep a BinSketch.", default=None)),
    columns=(list[Side], ...),
    **_EACH_STATISTIC,
)


class Join(DelayedPair, Statistics):
    """The statistics of `left JOIN right USING (key)`."""

    unmatched_keys: KeyLists | None = _means("With `unmatched`.", default=None)
    repeated_keys: KeyLists | None = _means("With `unmatched`.", default=None)


class JoinOfMany(Pair):
    """The size of a join of three or more columns."""

    more: list[str]
    join_size: Estimate
    columns: list[Side]


class Point(Span, Estimate):
    matches: int
    left_rows: int
    right_rows: int
    partial: bool = _means("Still filling, or cut short by the data or the window.")


class Series(DelayedPair, Span):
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


class Top(DelayedPair):
    by: str
    total: Estimate
    keys: list[Key]
    columns: list[Side]


class DelayPoint(Estimate):
    within: str
    allowed: str = _means(_ALLOWED)


class Delays(Pair, Span):
    suggested: str | None = _means("The least delay past which the rate hardly grows.")
    points: list[DelayPoint] = _means("`match_rate_left` of the same rows at each delay.")


class DifferingKey(Reply):
    key: str
    kind: Literal["left", "right", "changed"] = _means("The side with more rows of the key.")
    rows: int
    id: str
    start: datetime | None = _means("The start of its bucket.", alias="from")


class DifferingBucket(Span):
    left_rows: int
    right_rows: int
    differing_rows: Estimate


class ComparedSide(Reply):
    selector: str
    name: str
    rows: int
    skipped: int = _means("Rows without a key, over the column's whole life.")
    compared: list[str] = _means("The fields, in the order in which they are compared.")


class Diff(Pair, Span):
    identical: bool
    complete: bool = _means("Whether `keys` lists every difference.")
    verdict: Literal["identical", "different", "unknown"]
    differing_rows: Estimate = _means("A changed row counts twice.")
    keys: list[DifferingKey]
    unclassified_keys: list[str] = _means("They differ, but it is not known how.")
    caveats: list[str] = _means("What could hide or explain a difference.")
    pending_rows: int = _means("In buckets that a side has not finished.")
    pending_keys: list[DifferingKey] = _means("They differ so far among the pending rows.")
    buckets: list[DifferingBucket]
    columns: list[ComparedSide]


class Found(Statistics):
    column: str
    selector: str
    confidence: float
    score: float = _means("The size of the statistic at the cautious end of its interval.")
    warnings: list[str]


class Search(Answer):
    column: str
    by: str
    searched: int = _means("Columns compared.")
    results: list[Found] = _means("Best first. The asked column is on the left.")


class MatrixEntry(Estimate):
    matches: int


class Matrix(Answer):
    statistic: str
    columns: list[str]
    cells: list[list[MatrixEntry]] = _means(
        "`cells[i][j]` has column i on the left, j on the right."
    )


class TableField(Reply):
    name: str
    type: str


class Table(Freshness):
    name: str
    rows: Estimate
    held_rows: int = _means("The rows in its sample.")
    exact: bool
    id: list[str] = _means("The primary key, if it has one.")
    join_keys: list[list[str]]
    fields: list[TableField]
    size: int
    seed: int
    bucket_seconds: int | None
    retain_seconds: int | None
    sources: list[Source]
    warnings: list[str]


class Tables(Answer):
    tables: list[Table]


class ResultColumn(Reply):
    name: str
    type: Literal["number", "seconds", "boolean", "date", "timestamp", "text", "other"]
    estimate: bool = _means("Whether its values are estimates, and not plain values.")


class PlanStep(Reply):
    tables: list[str]
    label: str
    rows: Estimate
    children: list["PlanStep"]


class HeavyKey(Reply):
    join: str
    key: str
    left_rows: int
    right_rows: int
    rows: Estimate
    share: float = _means("Of its join's rows.")


class Sql(Answer):
    kind: Literal["aggregate", "rows", "explain"]
    columns: list[ResultColumn]
    rows: list[dict[str, Any]]
    exact: bool
    sample: bool = _means("The rows are examples, and others may be missing.")
    truncated: bool
    missing_group_rows: float | None = _means("A group of up to this many rows may be missing.")
    assumptions: list[str]
    order: list[str] | None = _means("With EXPLAIN: the cheapest join order.", default=None)
    plan: PlanStep | None = _means("With EXPLAIN: that order as a tree.", default=None)
    heavy_keys: list[HeavyKey] | None = _means("With EXPLAIN.", default=None)


class Watched(Reply):
    name: str
    left: str | None = _means("Null for a query.")
    right: str | None
    last: str | None


class WatchedEstimate(Estimate):
    statistic: str = _means("Or the name of a query's aggregate.")
    group: str | None = _means("Of a query with GROUP BY, as in `country=DE`.")


class Judged(Reply):
    expect: str
    statistic: str
    operator: str
    threshold: float
    state: State
    reason: str | None = _means("Why it is unknown.")
    group: str | None = _means("The first of the groups in the worst state.")
    estimate: Estimate | None


class Refusal(Reply):
    code: str
    detail: str


class WatchReport(Watched, Span):
    within: str | None
    allowed: str | None = _means(_ALLOWED)
    sql: str | None
    tables: list[str] = _means("Those that its query reads.")
    state: State | None = _means("The worst of its expectations; null without any.")
    expectations: list[Judged]
    estimates: list[WatchedEstimate]
    complete: bool = _means("Whether its data is whole and current.")
    error: Refusal | None
    warnings: list[str]


class Check(Reply):
    state: State | None = _means("The worst of the watches.")
    watches: list[WatchReport]
    sources: list[Source]
    warnings: list[str]


class Partition(Reply):
    """One partition or file of a column or table. A missing one has only its name."""

    name: str
    type: Literal["column", "table"]
    source: str
    kind: str
    state: Literal["fresh", "stopped", "stale", "missing", "loaded"]
    consumer: str | None = _means("The process that last reported on it. It may have ended.")
    next_offset: int | None
    lag: int | None
    time: datetime | None
    age_seconds: float | None
    event_time: datetime | None
    stopped: str | None = _means("Why its consumer is not reading it.")
    last_error: str | None
    last_error_time: datetime | None


class Status(Reply):
    version: str
    columns: int
    store_reachable: bool
    refreshed: datetime | None = _means("When the store was last read.")
    age_seconds: float | None
    damaged_snapshots: int
    watches: list[Watched]
    partitions: list[Partition]
    sources: list[Source]
    freshness: Freshness
    warnings: list[str]


class Health(Reply):
    status: str
