"""The state of each source partition: its consumer, position, lag and last error."""

from typing import Any

from streamsketch.durations import format_instant
from streamsketch.query.columns import store_warnings
from streamsketch.query.context import QueryContext
from streamsketch.query.provenance import provenance_of, sources
from streamsketch.query.stored import StoredColumn
from streamsketch.store.reader import Snapshot

#: What only a snapshot can tell.
_UNKNOWN = ("consumer", "next_offset", "lag", "time", "age_seconds", "event_time")
_NO_ERROR = ("stopped", "last_error", "last_error_time")


def answer_status(context: QueryContext) -> dict[str, Any]:
    """A row for each partition of each column and table. It loads no sketch."""
    everything = [*context.columns.values(), *context.tables.values()]
    return {
        "partitions": [row for stored in everything for row in _rows(context, stored)],
        **provenance_of(context, everything, store_warnings(context)),
    }


def _rows(context: QueryContext, stored: StoredColumn) -> list[dict[str, Any]]:
    owner = {"name": stored.name, "type": stored.spec.owner}
    described = zip(stored.snapshots, sources(context, stored), strict=True)
    missing = {"kind": "kafka", "state": "missing", **dict.fromkeys((*_UNKNOWN, *_NO_ERROR))}
    return [
        *({**owner, **_row(stored, snapshot, source)} for snapshot, source in described),
        *({**owner, "source": source, **missing} for source in stored.absent),
    ]


def _row(stored: StoredColumn, snapshot: Snapshot, source: dict[str, Any]) -> dict[str, Any]:
    saved = snapshot.source_state
    stopped = saved.stopped if snapshot in stored.stopped else None
    known = {**source, "consumer": saved.consumer}
    failed_at = None if saved.last_error_ms is None else format_instant(saved.last_error_ms)
    return {
        "source": source["source"],
        "kind": source["kind"],
        "state": "stopped" if stopped else _state(source),
        **{member: known[member] for member in _UNKNOWN},
        **dict(zip(_NO_ERROR, (stopped, saved.last_error, failed_at), strict=True)),
    }


def _state(source: dict[str, Any]) -> str:
    if source["kind"] != "kafka":
        return "loaded"
    # A consumer that exits or dies leaves no mark, so the store cannot tell that one is running.
    return "stale" if source["stale"] else "fresh"
