"""Why a watch's answer does not show the streams as they are now, and so cannot be judged."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamsketch.durations import format_age, parse_instant
from streamsketch.query.window import Within
from streamsketch.server.settings import Watch

Members = Mapping[str, Any]

# A consumer that keeps up is a few seconds behind. That is less than this share of a window of
# some minutes, and far less than this share of a whole topic.
_USUAL_LAG_SHARE = 0.01


def reasons_outdated(watch: Watch, reply: Members, stale_seconds: float) -> Iterator[str]:
    """Yield a reason for each way in which a reply is stale, partial or far behind."""
    streams = [source for source in reply["sources"] if source["kind"] == "kafka"]
    if reply["freshness"]["stale"]:
        age = format_age(reply["freshness"]["age_seconds"])
        yield f"the data is stale: a partition's consumer has not reported for {age}"
    if not reply["freshness"]["complete"]:
        yield "the data is partial: a partition is missing, or its consumer is not reading"
    rows = {side["name"]: side["rows"] for side in reply["columns"]} if watch.last else {}
    for source in streams:
        if _is_far_behind(source, rows.get(source["column"]), stale_seconds):
            yield f"the consumer of {source['source']} is {source['lag']:,} events behind"
    if watch.last is not None:
        yield from _frozen_window(watch, reply, streams, stale_seconds)


def _is_far_behind(source: Members, window_rows: int | None, stale_seconds: float) -> bool:
    """Whether much is unread, and the newest event that was read is old or has no time."""
    covered = source["next_offset"] if window_rows is None else window_rows
    if (source["lag"] or 0) <= _USUAL_LAG_SHARE * covered:
        return False
    if source["event_time"] is None:
        return True
    behind_ms = parse_instant(source["time"]) - parse_instant(source["event_time"])
    return behind_ms > 1000 * stale_seconds


def _frozen_window(
    watch: Watch, reply: Members, streams: Sequence[Members], stale_seconds: float
) -> Iterator[str]:
    """Yield a reason if one side has fallen silent while the other goes on.

    `last` ends where the slower side has got to, so the window would show the same old rows
    forever.
    """
    reached: dict[str, int] = {}
    for source in streams:
        if source["event_time"] is not None:
            at_ms = parse_instant(source["event_time"])
            reached[source["column"]] = max(at_ms, reached.get(source["column"], at_ms))
    ends = [parse_instant(side["to"]) for side in reply["columns"] if side["to"]]
    if len(reached) < 2 or len(ends) < 2:
        return
    silent, busy = sorted(reached, key=reached.__getitem__)
    delay_ms = max(Within.parse(watch.within).latest_ms, 0) if watch.within else 0
    limit_ms = reached[busy] - delay_ms - 1000 * stale_seconds
    if reached[silent] < limit_ms and max(ends) < limit_ms:
        age = format_age((reached[busy] - reached[silent]) / 1000)
        yield f"the window has stopped moving: {silent!r} is {age} of event time behind {busy!r}"
