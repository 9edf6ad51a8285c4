"""Restores an assigned partition from the store, and decides where a new column begins in it."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from consumers.kafka.job import Job, spec_words
from consumers.kafka.log import Log, Partition, Topic, no_leader
from consumers.kafka.reader import PartitionReader, note_status
from consumers.kafka.start import Start
from consumers.pipeline.pipeline import Pipeline
from consumers.state.compatibility import check_same_source, start_again
from consumers.state.partition import PartitionState, peek
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import StreamsketchError, UsageError, concerning
from streamsketch.store.layout import Home, folder_of, lineages_in
from streamsketch.store.markers import Markers
from streamsketch.store.objects import Objects

logger = logging.getLogger(__name__)

_DROPPED = "column_dropped"


class StoredPartitions:
    """A job's view of the store."""

    def __init__(self, log: Log, objects: Objects, job: Job, clock: Callable[[], float]) -> None:
        self._log = log
        self._objects = objects
        self._job = job
        self._clock = clock
        self._first_marker: int | None = None
        self._warned: set[str] = set()

    def open(
        self, partition: Partition, topic: Topic, specs: Sequence[ColumnSpec]
    ) -> PartitionReader:
        if self._first_marker is None:
            self._first_marker = Markers(self._objects).latest
        source = source_of(partition, topic.identity)
        pipeline = Pipeline.open(self._objects, source, specs, self._job.options, clock=self._clock)
        for state in pipeline.states:
            state.source_state.bootstrap_servers = self._log.bootstrap_servers
            with concerning(state.spec):
                _refuse_dropped(state, self._first_marker)
                if state.next_offset is None:
                    self._begin(state, partition, topic)
                else:
                    self._compare_start(state, partition)
            if topic.compacted and state.spec.mode == "add":
                self._notice(
                    state,
                    "compacted",
                    f'the topic {partition.topic!r} is compacted and mode "add" counts every '
                    "record that it meets, so a replay would give other totals; use --mode set "
                    "for the latest value of each key",
                )
        return PartitionReader(self._log, pipeline, self._clock, allow_gap=self._job.allow_gap)

    def reaches(self, partition: Partition, topic: Topic, spec: ColumnSpec, offset: int) -> bool:
        """Whether a column has been stored up to this offset, by whichever consumer."""
        source = source_of(partition, topic.identity)
        with concerning(spec):
            if (manifest := peek(self._objects, spec, source)) is None:
                return False
            check_same_source(manifest, spec, source)
        if manifest.next_offset < offset and (cause := manifest.source_state.stopped):
            self._warn(f"waiting for {partition}, which another consumer is not reading: {cause}")
        return manifest.next_offset >= offset

    def record_stop(self, partition: Partition, spec: ColumnSpec, error: StreamsketchError) -> None:
        """Store a column's last snapshot again with the error, so that answers show it at once.

        Where that cannot be done, they still show it by going stale.
        """
        with suppress(StreamsketchError):
            if error.code != _DROPPED and (last := peek(self._objects, spec, source_of(partition))):
                state = PartitionState.open(self._objects, spec, last.source, clock=self._clock)
                if state.source_state.stopped != str(error):
                    note_status(state.source_state, str(error), self._clock())
                    state.snapshot()

    def _begin(self, state: PartitionState, partition: Partition, topic: Topic) -> None:
        """Set the first offset of a column that has no snapshot of this partition."""
        if (offsets := self._log.offsets([partition]).get(partition)) is None:
            raise no_leader(partition)
        start = self._job.start(partition.topic)
        count = topic.partitions
        if start is not None or state.spec.mode == "set":
            count = self._first_partition_count(state, topic)
        state.source_state.partitions = count
        given = _given_offset(start, partition, count)
        if given is not None and given > offsets.stop:
            raise UsageError(
                f"--start-from gives offset {given} for {partition}, which ends at {offsets.stop}; "
                "a time is written as 2026-01-31T00:00:00Z"
            )
        first = offsets.start if given is None else given
        if start is not None and start.time_ms is not None:
            # Timestamps are not in order, so earlier ones still turn up after the first offset.
            state.source_state.not_before_ms = start.time_ms
            first = self._log.offset_at(partition, start.time_ms)
        if given is None and 0 < first <= offsets.start:
            self._notice(
                state,
                "trimmed_start",
                f"{partition} is counted from offset {first}, its oldest record when the column "
                "began; earlier ones had been deleted",
            )
        state.source_state.first_offset = first
        state.advance(first)

    def _compare_start(self, state: PartitionState, partition: Partition) -> None:
        """Warn if --start-from differs from where the column began: a backfill may overlap it."""
        if (start := self._job.start(partition.topic)) is None:
            return
        saved = state.source_state
        given = start.offsets.get(partition.number, start.offset)
        added_later = partition.number >= (saved.partitions or partition.number + 1)
        same_offset = added_later or given in (None, saved.first_offset)
        if not same_offset or start.time_ms != saved.not_before_ms:
            self._warn(
                f"--start-from is ignored for {partition.topic!r}, which is already stored from "
                f"another start; to use it, {start_again(state.spec, state.source)}"
            )

    def _first_partition_count(self, state: PartitionState, topic: Topic) -> int:
        """How many partitions the topic had when the column began, by any other one's snapshot."""
        home = Home.of(state.spec, state.source)
        stored = lineages_in(self._objects.list(folder_of(home.column)))
        numbers = {each.home.partition for each in stored if each.home.source == home.source}
        for number in sorted(numbers):
            other = source_of(Partition(state.source.name, number))
            manifest = peek(self._objects, state.spec, other)
            if manifest and manifest.source.identity == topic.identity:
                return manifest.source_state.partitions or topic.partitions
        return topic.partitions

    def _notice(self, state: PartitionState, code: str, text: str) -> None:
        state.notice(code, text)
        self._warn(text)

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s", text)


def has_run_before(objects: Objects, job: Job) -> bool:
    """Whether the store holds any of the job's columns."""
    anywhere = source_of(Partition("", 0))
    return any(objects.list(folder_of(Home.of(spec, anywhere).column)) for spec in job.every_spec)


def source_of(partition: Partition, identity: str = "") -> SourceId:
    return SourceId(
        kind="kafka", name=partition.topic, partition=partition.number, identity=identity
    )


def _refuse_dropped(state: PartitionState, first_marker: int) -> None:
    """Raise for a dropped column, since reading on would bring its data back."""
    if state.dropped_since(first_marker):
        raise StreamsketchError(
            f"{spec_words(state.spec)} was dropped while this consumer ran; start the "
            "consumer without it, or with it to build it again",
            code=_DROPPED,
        )


def _given_offset(start: Start | None, partition: Partition, count: int) -> int | None:
    """The offset that --start-from gives. A partition added after the first `count` has none."""
    if start is None or partition.number >= count:
        return None
    if start.offsets and start.offsets.keys() != set(range(count)):
        raise UsageError(
            f"--start-from needs an offset for each of the partitions 0 to {count - 1} of "
            f"{partition.topic!r}, but gives them for {', '.join(map(str, sorted(start.offsets)))}"
        )
    return start.offsets.get(partition.number, start.offset)
