"""Why a column's sketches may not hold what its sources do. Any caveat rules out "identical"."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamsketch.definition import CHANGE_FORMATS, ColumnSpec
from streamsketch.query.context import QueryContext, some
from streamsketch.query.fair_cut import GRACE_MS, caught_up, starts_late
from streamsketch.query.provenance import (
    absent_warning,
    counts_of,
    damage_warning,
    notice_warning,
    rejected_warning,
)
from streamsketch.query.stored import StoredColumn
from streamsketch.query.window import Span
from streamsketch.store.reader import Snapshot


class Caveat(NamedTuple):
    """One reason why the sketches may differ though the sources do not, or the reverse."""

    text: str
    rows: int | None = 0  # how many differing rows it can cause or hide; None: any number


def uncounted(column: StoredColumn, asked: Span, *, by_bucket: bool) -> Iterator[Caveat]:
    """Yield caveats for events that a column will never count: rejected, late or never read.

    A fault that every answer warns of keeps that warning's words, so that it is reported once.
    """
    name = repr(column.name)
    missing = [each for each in column.snapshots if _may_have_missed(each, asked)]
    if rejected := sum(sum(each.counts.rejected.values()) for each in missing):
        yield Caveat(rejected_warning(column), _rows(column.spec, rejected))
    late = sum(
        each.counts.late
        for each in column.snapshots
        if each.progress and asked.start_ms < each.progress.horizon_ms
    )
    if late:
        text = f"{late:,} of the events of {name} came too late for its retention"
        yield Caveat(text, 0 if by_bucket else _rows(column.spec, late))
    for snapshot in column.snapshots:
        notices = {kind: notice_warning(column, text) for kind, text in snapshot.notices.items()}
        origin = f"{name} from {snapshot.source}"
        if not _may_have_missed(snapshot, asked):
            notices.pop("gap", None)
        if snapshot.fell_back:
            notices["damaged"] = damage_warning(column)
        if starts_late(column, snapshot):
            notices.setdefault("trimmed_start", f"{origin}: it was not read from its beginning")
            if by_bucket and snapshot.columns[column.name]:
                del notices["trimmed_start"]  # the fair cut begins after it
        if snapshot.source.kind != "kafka" and snapshot.lag != 0:
            notices["unfinished"] = f"{origin}: it has not been read to its end"
        for text in notices.values():
            yield Caveat(text, None)
    if column.bucket_ms and not by_bucket and _has_expired(column):
        yield Caveat(f"{name} drops old buckets, and the other side has no buckets", None)
    if column.absent:
        yield Caveat(absent_warning(column), None)


def lagging(column: StoredColumn) -> Iterator[Caveat]:
    """Yield a caveat if the column's consumers have events left to read."""
    if behind := [each for each in column.live if not caught_up(each)]:
        lags = [each.lag for each in behind if each.lag]
        known = len(lags) == len(behind)
        yield Caveat(
            f"{column.name!r} lags {f'by {sum(lags):,} events ' * known}on "
            f"{some([str(each.source) for each in behind])}",
            _rows(column.spec, sum(lags)) if known else None,
        )


def outdated(context: QueryContext, columns: Sequence[StoredColumn]) -> Iterator[Caveat]:
    """Yield a caveat for a side whose consumer stopped well before the other side was last read."""
    for column, other in (columns, columns[::-1]):
        since_ms = max((each.written_ms for each in other.live), default=0) - GRACE_MS
        limit_ms = min(since_ms, context.now_ms - context.stale_ms)
        if old := [str(each.source) for each in column.live if each.alive_ms < limit_ms]:
            text = f"{column.name!r} stopped reading {some(old)} before {other.name!r} was read"
            yield Caveat(text, None)


def _may_have_missed(snapshot: Snapshot, asked: Span) -> bool:
    """Whether its rejected events and gaps may lie in the window. Their own times are unknown."""
    dated = snapshot.source_state.missed_before
    return dated is None or asked.start_ms < dated[1] + GRACE_MS


def _rows(spec: ColumnSpec, events: int) -> int | None:
    """The most rows that so many events give."""
    return None if spec.unnest else events * (2 if spec.format in CHANGE_FORMATS else 1)


def _has_expired(column: StoredColumn) -> bool:
    """Whether it may have dropped a bucket: it holds fewer rows than it has counted."""
    return bool(column.spec.retain_seconds) and column.index.rows < counts_of(column).events
