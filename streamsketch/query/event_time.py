"""Where a window lies in event time. `last` ends where the slowest column has got to."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamsketch.durations import format_age, format_duration, format_instant
from streamsketch.query.context import QueryContext
from streamsketch.query.stored import Reach, StoredColumn
from streamsketch.query.window import EVERYTHING, Span, Window

# In a window of fewer buckets, a newest one that has only begun is a large part missing.
_FEW_BUCKETS = 4


@dataclass(frozen=True, slots=True)
class Pace:
    column: StoredColumn
    reach: Reach
    bucket_ms: int
    end_ms: int


def slowest(windowed: Sequence[StoredColumn], whole: Sequence[StoredColumn]) -> Pace | None:
    """A column that counts whole may be quiet for ever, so it sets the pace only while it lags."""
    reaches = [(column, column.reach) for column in windowed if column.reach]
    if not reaches:
        return None
    reaches += [(c, c.reach) for c in whole if c.bucket_ms and c.reach and c.reach.behind]
    column, reach = min(reaches, key=lambda pair: pair[1].at_ms)
    bucket_ms = max(each.bucket_ms for each in windowed)
    start_ms = reach.at_ms // bucket_ms * bucket_ms
    # Leave out a bucket that others have read to its end and the slowest has not.
    uneven = reach.behind and max(each.front_ms for _, each in reaches) >= start_ms + bucket_ms
    has_earlier = column.index.span is not None and column.index.span.start_ms < start_ms
    end_ms = start_ms if uneven and has_earlier else start_ms + bucket_ms
    return Pace(column, reach, bucket_ms, end_ms)


def asked_span(
    context: QueryContext,
    window: Window,
    windowed: Sequence[StoredColumn],
    whole: Sequence[StoredColumn],
    delayed: bool = False,
) -> tuple[Span | None, list[str]]:
    """The window's span, and warnings about it. No span for `last` before any event has come.

    A `delayed` window is going to end before the bucket that is still filling.
    """
    if window.last_ms is None:
        lagging = [] if window == EVERYTHING else [*windowed, *whole]
        return window.span, [
            f"the window is incomplete after {_how_far(context, column, reach)}"
            for column in lagging
            if column.bucket_ms and (reach := column.reach) and reach.behind
            if reach.at_ms < window.span.end_ms and _is_old(context, column, reach)
        ]
    pace = slowest(windowed, whole)
    if pace is None:
        return None, []
    span = Span(pace.end_ms - window.last_ms, pace.end_ms)
    if _is_old(context, pace.column, pace.reach) and not _is_archive(context, pace, windowed):
        return span, [f"the window ends long ago, at {_how_far(context, pace.column, pace.reach)}"]
    filling = not delayed and pace.column.live and pace.reach.at_ms < pace.end_ms
    if filling and window.last_ms < _FEW_BUCKETS * pace.bucket_ms:
        return span, [
            f"the newest {format_duration(pace.bucket_ms / 1000)} bucket is still filling, and is "
            "much of so short a window; expect sizes to rise and fall with each bucket"
        ]
    return span, []


def _is_old(context: QueryContext, column: StoredColumn, reach: Reach) -> bool:
    return context.now_ms - reach.at_ms > context.stale_ms + column.bucket_ms


def _is_archive(context: QueryContext, pace: Pace, windowed: Sequence[StoredColumn]) -> bool:
    """Whether the window ends where old files do, which is no sign of a fault.

    Files that are ingested as they come stop counting as such once the wait for the next one is
    longer than their last event's age was when it was read.
    """
    if any(column.live for column in (pace.column, *windowed)):
        return False
    if any(c.reach and c.reach.front_ms > pace.end_ms + context.stale_ms for c in windowed):
        return False  # another side goes on
    read_ms = max(snapshot.written_ms for snapshot in pace.column.snapshots)
    return context.now_ms - read_ms < read_ms - pace.reach.at_ms


def _how_far(context: QueryContext, column: StoredColumn, reach: Reach) -> str:
    age = format_age((context.now_ms - reach.at_ms) / 1000)
    cause = f", because {reach.behind.source} is behind" if reach.behind else ""
    return f"{format_instant(reach.at_ms)} ({age} back): {column.name!r} has got no further{cause}"
