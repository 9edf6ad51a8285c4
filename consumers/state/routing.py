"""Handing each row of a batch to the sketch of its column, segment and bucket."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from consumers.events import Events
from consumers.state.grid import Grid
from consumers.state.grouping import Groups, by_text, gathered, one_group
from consumers.state.timeline import Bucket
from streamsketch.arrays import Ints
from streamsketch.column.rows import Rows
from streamsketch.definition import ColumnSpec
from streamsketch.errors import UsageError
from streamsketch.keys.texts import Texts
from streamsketch.kinds import Sketch
from streamsketch.limits import MAX_COLUMNS, MAX_NAME_BYTES, MAX_SEGMENT_BYTES
from streamsketch.store.names import check_column_name
from streamsketch.threads import map_in_two_threads

#: For each reason, the indexes of the events refused.
Refusals = dict[str, Ints]

# Two threads share this many sketches or more, if each gets so many rows on average. With fewer
# rows, most of the time goes to Python, in which threads only take turns.
_SHARED_SKETCHES, _SHARED_ROWS = 8, 500


def route(
    grid: Grid,
    spec: ColumnSpec,
    events: Events,
    times: Groups,
    buckets: Sequence[Bucket | str | None],
) -> Refusals:
    """Add the events. `buckets` has, for each group of `times`, a bucket or a reason to refuse.

    Groups are served in the order of their first rows, so a limit falls on the same events however
    they are batched.
    """
    by_column, columns = _columns(spec, events)
    by_segment, segments = _segments(events)
    groups = times.split(by_column).split(by_segment)
    rows, bounds = gathered(events.rows, groups)
    places = (each.numbers[groups.firsts].tolist() for each in (times, by_column, by_segment))
    refused: dict[str, list[int]] = {}
    spans: dict[Sketch, list[tuple[int, int]]] = {}
    for group, (at_time, at_column, at_segment) in enumerate(zip(*places, strict=True)):
        bucket, column, segment = buckets[at_time], columns[at_column], segments[at_segment]
        if isinstance(bucket, str):
            refused.setdefault(bucket, []).append(group)
        elif reason := _refusal(grid, column, segment):
            refused.setdefault(reason, []).append(group)
        else:
            sketch = grid.state(bucket, (column, segment))
            spans.setdefault(sketch, []).append((bounds[group], bounds[group + 1]))

    def update(sketch: Sketch) -> None:
        for start, stop in spans[sketch]:
            sketch.update(rows, start, stop)

    is_long = len(spans) >= _SHARED_SKETCHES and len(rows) >= _SHARED_ROWS * len(spans)
    map_in_two_threads(update, list(spans), worth_it=is_long)
    return _rows_of(groups, refused)


def route_upserts(grid: Grid, spec: ColumnSpec, events: Events) -> Refusals:
    """Set each row in its own segment, and delete its key from all the others (mode "set")."""
    by_column, columns = _columns(spec, events)
    by_segment, segments = _segments(events)
    groups = by_column.split(by_segment)
    setting = np.flatnonzero(events.rows.signs > 0)
    # A delete opens no segment, and is never refused.
    numbers, firsts = np.unique(groups.numbers[setting], return_index=True)
    opened: dict[tuple[str, str | None], tuple[int, int]] = {}
    refused: dict[str, list[int]] = {}
    for first, group in sorted(zip(setting[firsts].tolist(), numbers.tolist(), strict=True)):
        name = columns[by_column.numbers[first]], segments[by_segment.numbers[first]]
        if reason := _refusal(grid, *name):
            refused.setdefault(reason, []).append(group)
        else:
            opened[name] = group, 0 if name[1] in grid.segments.get(name[0], ()) else first
            grid.state(None, name)
    for number, column in enumerate(columns):
        picks = np.flatnonzero(by_column.numbers == number)
        rows, in_group = events.rows.take(picks), groups.numbers[picks]
        for segment in grid.segments.get(column, ()):
            group, first = opened.get((column, segment), (-1, 0))
            start = int(np.searchsorted(picks, first))
            grid.state(None, (column, segment)).update(_set_only(rows, in_group == group), start)
    return {r: at[events.rows.signs[at] > 0] for r, at in _rows_of(groups, refused).items()}


def _set_only(rows: Rows, own: np.ndarray) -> Rows:
    """Return the rows with all but `own` turned into deletes."""
    return replace(rows, signs=np.where(own, rows.signs, np.int8(-1)))


def _refusal(grid: Grid, column: str, segment: str | None) -> str | None:
    if not column:
        return "bad_column_name"
    if segment is not None and len(segment.encode()) > MAX_SEGMENT_BYTES:
        return "segment_too_long"
    return grid.refusal(column, segment)


def _rows_of(groups: Groups, refused: dict[str, list[int]]) -> Refusals:
    return {reason: np.flatnonzero(np.isin(groups.numbers, at)) for reason, at in refused.items()}


def _columns(spec: ColumnSpec, events: Events) -> tuple[Groups, list[str]]:
    """Group the rows by column. A group's name is empty if it is not allowed."""
    if spec.name is not None:
        return one_group(len(events)), [spec.name]
    assert events.columns is not None, "self-describing events carry their columns"
    groups = by_text(events.columns)
    # NFC can shrink text to a third, so anything longer than this is too long however it is spelt.
    names = [_column_name(raw) for raw in _firsts(events.columns, groups, 3 * MAX_NAME_BYTES)]
    return groups.joined(names)


def _segments(events: Events) -> tuple[Groups, Sequence[str | None]]:
    if events.segments is None:
        return one_group(len(events)), [None]
    groups = by_text(events.segments)
    firsts = _firsts(events.segments, groups, MAX_SEGMENT_BYTES)
    return groups.joined([raw.decode(errors="backslashreplace") for raw in firsts])


def _firsts(texts: Texts, groups: Groups, longest: int) -> list[bytes]:
    """Return each group's text, cut one byte past `longest` so that it is still too long."""
    starts = texts.starts[groups.firsts]
    ends = np.minimum(texts.ends[groups.firsts], starts + longest + 1)
    data = texts.data.data
    return [bytes(data[a:b]) for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]


@lru_cache(maxsize=2 * MAX_COLUMNS)
def _column_name(raw: bytes) -> str:
    try:
        return check_column_name(raw.decode())
    except (UnicodeDecodeError, UsageError):
        return ""
