"""What every answer says beside its figures: its sources, their age, and what to beware of."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamsketch.durations import format_age, format_instant
from streamsketch.query.context import QueryContext, some
from streamsketch.query.sides import Side
from streamsketch.query.stored import StoredColumn
from streamsketch.store.manifest import Counts
from streamsketch.store.reader import Snapshot


def provenance(
    context: QueryContext, sides: Sequence[Side], confidence: float, warnings: Iterable[str] = ()
) -> dict[str, Any]:
    """The members that all answers share."""
    columns = list({side.column.name: side.column for side in sides}.values())
    of_sides = (warning for side in sides for warning in side.warnings)
    return {"confidence": confidence, **provenance_of(context, columns, [*of_sides, *warnings])}


def provenance_of(
    context: QueryContext, columns: Sequence[StoredColumn], warnings: Iterable[str] = ()
) -> dict[str, Any]:
    """`sources`, `freshness` and `warnings` for a reply about these columns or tables."""
    every_warning = [
        *context.warnings,
        *(warning for column in columns for warning in column_warnings(context, column)),
        *warnings,
    ]
    return {
        "sources": [source for column in columns for source in sources(context, column)],
        "freshness": freshness(context, columns),
        "warnings": list(dict.fromkeys(every_warning)),
    }


def sources(context: QueryContext, column: StoredColumn) -> list[dict[str, Any]]:
    return [
        {
            "column": column.name,
            "source": str(each.source),
            "kind": each.source.kind,
            "next_offset": each.next_offset,
            "time": format_instant(each.alive_ms),
            "age_seconds": _age_seconds(context, each),
            "lag": each.lag,
            "event_time": None if each.watermark_ms is None else format_instant(each.watermark_ms),
            "stale": _is_stale(context, each),
        }
        for each in column.snapshots
    ]


def freshness(context: QueryContext, columns: Sequence[StoredColumn]) -> dict[str, Any]:
    """The worst of the Kafka sources. A file does not age, so it counts only if all are files."""
    live = [snapshot for column in columns for snapshot in column.live]
    snapshots = live or [snapshot for column in columns for snapshot in column.snapshots]
    if not snapshots:
        return {"updated": None, "age_seconds": None, "lag": None, "stale": False, "complete": True}
    oldest = min(snapshots, key=lambda snapshot: snapshot.alive_ms)
    lags: dict[str, int] = {}  # two columns of one partition wait for the same events
    for each in live:
        if each.lag is not None:
            lags[str(each.source)] = max(each.lag, lags.get(str(each.source), 0))
    return {
        "updated": format_instant(oldest.alive_ms),
        "age_seconds": _age_seconds(context, oldest),
        "lag": sum(lags.values()) if lags else None,
        "stale": _is_stale(context, oldest),
        "complete": all(column.complete for column in columns),
    }


def counts_of(column: StoredColumn) -> Counts:
    total = Counts()
    for snapshot in column.snapshots:
        total.add(snapshot.counts)
    return total


def column_warnings(context: QueryContext, column: StoredColumn) -> Iterator[str]:
    """What every answer that uses this column or table must say."""
    name = repr(column.name)
    if column.absent:
        yield absent_warning(column)
    causes: dict[str | None, list[str]] = {}
    for snapshot in column.stopped:
        causes.setdefault(snapshot.source_state.stopped, []).append(str(snapshot.source))
    for cause, where in causes.items():
        yield f"{name} is not being read from {some(where)}: {cause}"
    noticed = dict.fromkeys(text for each in column.snapshots for text in each.notices.values())
    for text in noticed:
        yield notice_warning(column, text)
    if any(each.fell_back for each in column.snapshots):
        yield damage_warning(column)
    if stale := [each for each in column.live if _is_stale(context, each)]:
        age = format_age(max(_age_seconds(context, each) for each in stale))
        yield (
            f"{name} is stale: no consumer has reported on "
            f"{some([str(each.source) for each in stale])} for {age}"
        )
    if unread := [str(each.source) for each in column.live if each.lag and not each.counts.events]:
        yield f"{name} has no events from {some(unread)} yet, although some are waiting"
    if counts_of(column).rejected:
        yield rejected_warning(column)


def absent_warning(column: StoredColumn) -> str:
    total = sum(column.partitions.values())
    share = f"{len(column.live)} of {total} partitions" if total > len(column.live) else ""
    return (
        f"{column.name!r} is incomplete, with {share or 'only some of its topics'}: "
        f"there is no snapshot of {some(column.absent)} yet; see `streamsketch status`"
    )


def notice_warning(column: StoredColumn, text: str) -> str:
    where = [str(each.source) for each in column.snapshots if text in each.notices.values()]
    return f"{column.name!r} from {some(where)}: {text}"


def damage_warning(column: StoredColumn) -> str:
    damaged = [str(each.source) for each in column.snapshots if each.fell_back]
    return (
        f"{column.name!r}: the newest snapshot of {some(damaged)} is damaged, so an earlier one is "
        "used; see `streamsketch verify`"
    )


def rejected_warning(column: StoredColumn) -> str:
    rejected = sorted(counts_of(column).rejected.items())
    reasons = ", ".join(f"{reason} {count:,}" for reason, count in rejected)
    return f"{column.name!r} lacks the events that were rejected at its sources: {reasons}"


def _age_seconds(context: QueryContext, snapshot: Snapshot) -> float:
    return max(context.now_ms - snapshot.alive_ms, 0) / 1000


def _is_stale(context: QueryContext, snapshot: Snapshot) -> bool:
    return snapshot.source.kind == "kafka" and context.now_ms - snapshot.alive_ms > context.stale_ms
