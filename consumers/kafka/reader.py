"""One assigned partition: feeds its fetches to its pipeline, and stores how reading is going."""

import os
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from consumers import metrics
from consumers.kafka import positions
from consumers.kafka.ahead import map_ahead
from consumers.kafka.job import spec_name
from consumers.kafka.log import (
    NO_EPOCH,
    Chunk,
    Fetched,
    Log,
    Partition,
    Topic,
    UnreadableBatchError,
)
from consumers.pipeline.pipeline import Pipeline, Work
from streamsketch.errors import CorruptError
from streamsketch.store.source_state import SourceState

_LEAST_THREADED_BYTES = 512 << 10  # less is read sooner than threads are started
_MOST_ERROR_CHARACTERS = 1000


class PartitionReader:
    def __init__(
        self, log: Log, pipeline: Pipeline, clock: Callable[[], float], *, allow_gap: bool
    ) -> None:
        self._log, self._clock, self._allow_gap = log, clock, allow_gap
        self._checked_epoch = NO_EPOCH
        self.source = pipeline.source
        self.partition = Partition(self.source.name, self.source.partition)
        self.pipeline = pipeline
        self.end_offset: int | None = None  # None while its leader does not answer
        #: The offset and the cause of a stall, as they are in the last snapshot.
        self.saved_offset: int | None = None
        self.saved_stall = next(
            filter(None, (s.source_state.stopped for s in pipeline.states)), None
        )
        #: How long polls have waited, with events in the log, and given none of them.
        self.starved_seconds = 0.0

    @property
    def next_offset(self) -> int:
        assert self.pipeline.next_offset is not None, "`StoredPartitions.open` starts every state"
        return self.pipeline.next_offset

    @property
    def lag(self) -> int | None:
        return None if self.end_offset is None else max(self.end_offset - self.next_offset, 0)

    @property
    def is_saved(self) -> bool:
        return self.saved_offset == self.next_offset and not self.pipeline.withheld

    @property
    def nbytes(self) -> int:
        return sum(state.nbytes for state in self.pipeline.states)

    def take_snapshot(self, stall: str | None, *, detached: bool) -> Callable[[], bool | None]:
        """Return a function that writes snapshots, or heartbeats if nothing has changed.

        `stall` is why nothing is being read. Unless `detached`, no event may be read meanwhile.
        """
        for state in self.pipeline.states:
            note_status(state.source_state, stall, self._clock())
        if detached:
            return self.pipeline.detached_snapshot(self.lag)
        return self.pipeline.pending_snapshot(self.lag)

    def note_error(self, text: str) -> None:
        """Keep an error that does not stop the reading, for the next snapshot."""
        for state in self.pipeline.states:
            _note_error(state.source_state, text, self._clock())

    def read(self, fetched: Fetched) -> None:
        """After an `UnavailableError`, read again from `next_offset`."""
        self.starved_seconds = 0.0
        if fetched.nbytes < _LEAST_THREADED_BYTES:
            for chunk in fetched.chunks:
                self._apply(chunk)
            return
        early = self.pipeline.prepare_early
        with closing(map_ahead(lambda c: (c, early(c.records)), fetched.chunks)) as ready:
            for chunk, work in ready:
                self._apply(chunk, work)

    def see_end(self, end_offset: int | None) -> None:
        self.end_offset = end_offset
        metrics.set_lag(self.source, self.lag)

    def see_topic(self, topic: Topic, feeding: Mapping[str, Sequence[str]]) -> None:
        """Check the topic, and note its size and each column's topics, so that gaps show."""
        positions.check_topic(self.pipeline.states, topic)
        self.pipeline.partitions = topic.partitions
        for state in self.pipeline.states:
            topics = feeding.get(spec_name(state.spec), ())
            state.source_state.topics = tuple(topics) if len(topics) > 1 else ()

    def check_position(self, offsets: range) -> None:
        """Raise unless every column can go on in a log that holds `offsets`."""
        positions.check_epochs(self.pipeline.states, self._log, self.partition)
        positions.check_offsets(self.pipeline.states, offsets, allow_gap=self._allow_gap)
        self.see_end(offsets.stop)

    def pass_unreadable(self, error: UnreadableBatchError) -> None:
        if error.next_offset is None:
            remedy = "start again to fetch it anew; if that fails too, the broker's copy is damaged"
        elif not self._allow_gap:
            remedy = "run with --allow-gap to pass over it and mark every answer with the gap"
        else:
            positions.pass_over(self.pipeline.states, error.next_offset, "could not be read")
            return
        raise CorruptError(f"{self.partition}: {error}; {remedy}") from None

    def _apply(self, chunk: Chunk, work: Work | None = None) -> None:
        if chunk.leader_epoch not in (NO_EPOCH, self._checked_epoch):
            positions.check_epochs(self.pipeline.states, self._log, self.partition)
            self._checked_epoch = chunk.leader_epoch
        self.pipeline.feed(chunk.records, chunk.next_offset, work)
        if chunk.leader_epoch != NO_EPOCH:
            for state in self.pipeline.states:
                if state.next_offset == chunk.next_offset:
                    state.source_state.leader_epoch = chunk.leader_epoch, chunk.next_offset
                    state.source_state.leader_epoch_exact = True
        metrics.set_lag(self.source, self.lag)


def note_status(saved: SourceState, stall: str | None, now: float) -> None:
    """Record who writes a partition, and why it is not being read, if it is not."""
    saved.consumer = f"{socket.gethostname()}:{os.getpid()}"
    if stall is not None and saved.stopped != _storable(stall):
        _note_error(saved, stall, now)
    saved.stopped = stall and _storable(stall)


def _note_error(saved: SourceState, text: str, now: float) -> None:
    saved.last_error, saved.last_error_ms = _storable(text), int(now * 1000)


def _storable(text: str) -> str:
    return text[:_MOST_ERROR_CHARACTERS].encode(errors="backslashreplace").decode()
