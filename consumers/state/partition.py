"""What one column or table holds of one source partition: sketches and offset, saved together."""

import logging
import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import NamedTuple

import msgspec

from consumers.events import Events
from consumers.state.compatibility import check_other_homes, check_same_source, start_again
from consumers.state.grid import Grid
from consumers.state.parts import Parts
from consumers.state.routing import Refusals
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import CorruptError
from streamsketch.limits import MAX_COLUMNS
from streamsketch.store.layout import Heartbeat, Home, folder_of, lineages_in
from streamsketch.store.manifest import Counts, Manifest
from streamsketch.store.markers import Markers
from streamsketch.store.objects import Objects
from streamsketch.store.packing import Entry
from streamsketch.store.restore import Restored, restore
from streamsketch.store.source_state import READER_VERSION, SourceState
from streamsketch.store.writer import LineageWriter, next_generation

log = logging.getLogger(__name__)


class _Captured(NamedTuple):
    """A partition's state at one moment."""

    manifest: Manifest
    entries: list[Entry]
    summary: bytes

    def copy(self) -> "_Captured":
        entries = [Entry(*entry[:-1], entry.sketch.copy()) for entry in self.entries]
        return _Captured(deepcopy(self.manifest), entries, self.summary)


class PartitionState:
    """The sketches hold exactly the events before `next_offset`, once `advance` has been called."""

    def __init__(
        self,
        objects: Objects,
        restored: Restored,
        spec: ColumnSpec,
        source: SourceId,
        clock: Callable[[], float],
    ) -> None:
        self.spec, self.source = spec, source
        self.next_offset: int | None = None
        self.source_state = SourceState(reader_version=READER_VERSION)
        #: "drop", "reset", "rebuild" or "replace", once a snapshot finds this generation over.
        self.superseded_by: str | None = None
        self._objects, self._clock = objects, clock
        self._is_new = restored.file is None
        self._writer = LineageWriter(objects, restored)
        self._parts = Parts(spec, expires=True, clock=clock)
        self._notices: dict[str, str] = {}
        self._markers_seen = restored.markers.latest
        self._drops_wait = False  # a detached snapshot has met a drop, and could not apply it
        self._saved: bytes | None = None  # `_summary` as of the last snapshot
        self._saved_lag: int | None = None
        if restored.file is not None:
            self._resume(restored.file.manifest, restored.blobs)

    @classmethod
    def open(
        cls,
        objects: Objects,
        spec: ColumnSpec,
        source: SourceId,
        *,
        replace: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> "PartitionState":
        """Go on from the newest valid snapshot. With `replace`, start empty instead."""
        # A file's name need not be valid Unicode, but a manifest must.
        name = source.name.encode(errors="backslashreplace").decode()
        source = msgspec.structs.replace(source, name=name)
        restored = restore(objects, Home.of(spec, source), with_parts=not replace)
        if replace or restored.file is None:
            check_other_homes(objects, restored.markers, spec, source)
        else:
            check_same_source(restored.file.manifest, spec, source)
        if not replace and restored.file is None and restored.damaged:
            _allow_rebuild(spec, source, restored)
            replace = True
        return cls(objects, next_generation(restored) if replace else restored, spec, source, clock)

    @property
    def superseded(self) -> bool:
        return self.superseded_by is not None

    @property
    def counts(self) -> Counts:
        return self._parts.counts

    @property
    def nbytes(self) -> int:
        return sum(sketch.nbytes for sketch in self._parts.grid.sketches())

    @property
    def begun_by_first_release(self) -> bool:
        """If so, its earlier rows may have been read by rules that were corrected since."""
        return self.source_state.reader_version < READER_VERSION

    def has_stored_siblings(self) -> bool:
        """Whether the store has this column from any source partition."""
        listing = self._objects.list(folder_of(self._writer.lineage.home.column))
        return bool(Markers(self._objects).current(lineages_in(listing)))

    def dropped_since(self, marker: int) -> bool:
        """Whether this column was dropped after the store's latest marker was `marker`."""
        return self._writer.markers.removed_at(self._writer.lineage.home.column) > marker

    def add(self, events: Events) -> Refusals:
        """Apply the events. Those refused are counted, and their indexes given by reason."""
        return self._parts.add(events)

    def absorb(self, parts: Parts) -> None:
        """Take over sketches that were built elsewhere."""
        self._parts.merge(parts)

    def count(self, skipped: int = 0, rejected: Mapping[str, int] | None = None) -> None:
        """Count events that never reached `add`."""
        self.counts.add(Counts(skipped=int(skipped), rejected=dict(rejected or {})))

    def notice(self, code: str, text: str) -> None:
        """Store a warning that every answer from this lineage will carry."""
        self._notices[code] = text

    def clear(self) -> None:
        """Forget every row, as a truncated table does."""
        self._parts.grid = Grid(self.spec)
        self._saved = None

    def advance(self, next_offset: int) -> None:
        self.next_offset = max(int(next_offset), self.next_offset or 0)

    def snapshot(self, lag: int | None = None) -> bool:
        """Save, if there is anything new. After `UnavailableError` it can be called again."""
        if self.next_offset is None or self.superseded or not self._still_current():
            return False
        self._apply_drops()
        return self._write(self._capture(lag))

    def detached_snapshot(self, lag: int | None = None) -> Callable[[], bool | None]:
        """Copy what `snapshot` would save now, and return a function that saves the copy.

        Another thread may run it while events are added, but not during another snapshot. It gives
        None, and saves nothing, if a drop has to be applied first; the next one will do that.
        """
        if self._drops_wait:
            written = self.snapshot(lag)
            self._drops_wait = False
            return lambda: written
        if self.next_offset is None or self.superseded:
            return lambda: False
        captured = self._capture(lag).copy()

        def write() -> bool | None:
            if not self._still_current():
                return False
            markers = self._writer.markers
            self._drops_wait = self.spec.name is None and markers.latest > self._markers_seen
            return None if self._drops_wait else self._write(captured)

        return write

    def _capture(self, lag: int | None) -> _Captured:
        assert self.next_offset is not None
        for sketch in self._parts.grid.sketches():
            if sketch.stored is not None:  # untouched for a whole interval
                sketch.seal()
        now_ms, lag = int(self._clock() * 1000), None if lag is None else max(int(lag), 0)
        self._date_missed_events(now_ms)
        manifest = self._manifest(self.next_offset, now_ms, lag)
        return _Captured(manifest, self._parts.grid.entries(), self._summary())

    def _write(self, captured: _Captured) -> bool:
        """Commit a snapshot, or a heartbeat if it would be the same as the last."""
        manifest, entries, summary = captured
        is_kafka, lag = self.source.kind == "kafka", manifest.lag
        # Only Kafka has heartbeats, so that any other source has reached its end takes a snapshot.
        ended = not is_kafka and lag == 0 and self._saved_lag != 0
        if summary == self._saved and not (ended or self._writer.needs_mending):
            if is_kafka and not manifest.source_state.stopped:  # a heartbeat says: still reading
                self._writer.beat(Heartbeat(manifest.written_ms, manifest.next_offset, lag))
            return False
        self._writer.commit(manifest, entries)
        self._saved, self._saved_lag, self._is_new = summary, lag, False
        return True

    def _date_missed_events(self, now_ms: int) -> None:
        """So that one bad event does not leave every later window of a `diff` in doubt."""
        state = self.source_state
        missed = sum(self.counts.rejected.values()) + state.gap_offsets
        if self.spec.diff and missed > (state.missed_before or (0, 0))[0]:
            state.missed_before = missed, max(now_ms, self._parts.watermark_ms() or 0)

    def _resume(self, manifest: Manifest, blobs: tuple[bytes, ...]) -> None:
        self._parts.load(manifest, blobs)
        self.next_offset, self.source_state = manifest.next_offset, manifest.source_state
        self._notices, self._markers_seen = dict(manifest.notices), manifest.marks_seen
        self._saved, self._saved_lag = self._summary(), manifest.lag
        self._apply_drops()

    def _still_current(self) -> bool:
        self._writer.look()
        if cause := self._writer.superseded_by:
            self._writer.discard()
            self.superseded_by = cause
        else:
            self._check_newcomers()
        return not self.superseded

    def _check_newcomers(self) -> None:
        """Writers that started together could not see each other when they opened."""
        if rival := self._writer.rival():
            check_same_source(rival, self.spec, self.source)
        if self._is_new and (self.source.kind == "kafka" or self.spec.mode == "set"):
            check_other_homes(self._objects, self._writer.markers, self.spec, self.source)

    def _apply_drops(self) -> None:
        """Forget dropped self-describing columns.

        A writer that is behind has yet to read some of their old events, so it waits until it has
        caught up. Meanwhile `marks_seen` makes readers hide what it holds of them.
        """
        markers, grid = self._writer.markers, self._parts.grid
        if self.spec.name is not None or (self.next_offset or 0) < self._writer.highest_offset:
            return
        if dropped := markers.dropped_since(self._markers_seen, grid.segments):
            grid.drop(dropped)
            self._saved = None
        self._markers_seen = max(markers.latest, self._markers_seen)

    def _summary(self) -> bytes:
        """Differs whenever a snapshot would, since every event changes a count."""
        watched = self.next_offset, self.counts, self._notices, self.source_state
        return msgspec.json.encode(watched, order="sorted")

    def _manifest(self, next_offset: int, now_ms: int, lag: int | None) -> Manifest:
        timeline = self._parts.timeline
        return Manifest(
            spec=self.spec,
            source=self.source,
            next_offset=next_offset,
            written_ms=now_ms,
            lag=lag,
            watermark_ms=self._parts.watermark_ms(),
            counts=self.counts,
            notices=self._notices | _limit_notices(self.spec, self.counts),
            source_state=self.source_state,
            progress=None if timeline is None else timeline.progress,
            marks_seen=self._markers_seen,
        )


def _allow_rebuild(spec: ColumnSpec, source: SourceId, restored: Restored) -> None:
    """A file can be read again in full. A stream may have lost its start, so a person decides."""
    cause = restored.damaged[max(restored.damaged)]
    problem = f"every snapshot in {restored.lineage.home.folder} is damaged ({cause})"
    if source.kind not in ("file", "spark"):
        raise CorruptError(
            f"cannot resume {source}: {problem}; put the folder back from a backup, or "
            f"{start_again(spec, source)}"
        )
    log.warning("%s, so %s is read again from its start", problem, source)


def _limit_notices(spec: ColumnSpec, counts: Counts) -> dict[str, str]:
    texts = {
        "too_many_segments": f"{spec.split_by!r} has more than {spec.split_limit} values, and the "
        "rows of the later ones are left out; rebuild with a higher --split-limit",
        "too_many_columns": f"the events name more than {MAX_COLUMNS:,} columns, and the later "
        "ones are left out",
    }
    return {reason: text for reason, text in texts.items() if reason in counts.rejected}


def peek(objects: Objects, spec: ColumnSpec, source: SourceId) -> Manifest | None:
    """A lineage's newest readable manifest. It loads no sketch and writes nothing."""
    file = restore(objects, Home.of(spec, source), with_parts=False).file
    return None if file is None else file.manifest
