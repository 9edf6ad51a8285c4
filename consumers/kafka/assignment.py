"""The partitions that this consumer holds: restored, fed, paused, saved and let go.

Exact totals need only this: a reader is fed its log in order from its own `next_offset`. Every
snapshot is then a prefix of the log, whoever writes it and whenever.

Trouble stays where it arises. An outage pauses one partition. An error stops one column, and the
partitions of its topic are restored again without it.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from consumers import metrics
from consumers.kafka.log import (
    BROKER_DOWN,
    Fetched,
    Log,
    Partition,
    Topic,
    UnreadableBatchError,
    no_leader,
)
from consumers.kafka.opening import StoredPartitions, source_of
from consumers.kafka.outages import BROKER, STORE, Outages, Stall, Step
from consumers.kafka.positions import ChangedLogError
from consumers.kafka.reader import PartitionReader
from consumers.kafka.saving import Save, Submit, at_once, write_all
from consumers.kafka.stops import Stops
from consumers.kafka.timers import Timers
from streamsketch.errors import StreamsketchError, UnavailableError

_ENDS_THE_JOB = "rejected_event"  # the user asked for that, with --stop-on-error
# Partitions are copied for the writing thread until this is passed, which bounds memory and pauses.
_MOST_COPIED_BYTES = 32 << 20


class Assignment:
    """Only `submit`'s work runs on another thread. It writes copies, and changes nothing here."""

    def __init__(
        self,
        log: Log,
        stored: StoredPartitions,
        outages: Outages,
        stops: Stops,
        clock: Callable[[], float],
        submit: Submit,
    ) -> None:
        self._log, self._stored, self._outages, self.stops = log, stored, outages, stops
        self._held: set[Partition] = set()
        self.readers: dict[Partition, PartitionReader] = {}
        self.paused: Timers[Partition] = Timers(clock)  # includes those not restored yet
        #: The topics on which a column has just stopped. They wait for `restore_failed`.
        self.failed_topics: set[str] = set()
        #: The job's topics, and the names of those that feed each column, as last surveyed.
        self.topics: Mapping[str, Topic] = {}
        self.feeding: Mapping[str, list[str]] = {}
        self.offsets_read = 0
        self._deleted: list[Partition] = []  # of `failed_topics` that no longer exist
        self._submit = submit
        self._saves: list[Save] = []  # those of `_writing`
        self._writing: Future[None] | None = None

    def take(self, partition: Partition) -> None:
        self._held.add(partition)
        self._start_again(partition)

    def release(self, partition: Partition) -> None:
        self._held.discard(partition)
        self._forget(partition)

    def release_all(self) -> None:
        for partition in list(self._held):
            self.release(partition)

    def pause(self, partition: Partition, seconds: float = 0) -> None:
        self._log.pause(partition)
        self.paused.start(partition, seconds)

    @contextmanager
    def isolating(self, topic: str) -> Iterator[None]:
        """Let an error that retrying cannot mend stop only the columns that it concerns."""
        try:
            yield
        except StreamsketchError as error:
            if isinstance(error, UnavailableError) or error.code == _ENDS_THE_JOB:
                raise
            self.stop(topic, error)

    def stop(self, topic: str, error: StreamsketchError) -> None:
        self.stops.stop(topic, error)
        self.failed_topics.add(topic)
        for partition in [p for p in self._held if p.topic == topic]:
            if isinstance(error, ChangedLogError):
                self._forget(partition)
            self.pause(partition)

    def stop_deleted(self, topic: str, error: ChangedLogError) -> None:
        """As `stop`. The group may have revoked its partitions already, and will assign no more."""
        self.stop(topic, error)
        self._deleted += (Partition(topic, n) for n in range(self.topics[topic].partitions))

    def restore_failed(self) -> None:
        """Go back to the snapshots of `failed_topics`, with the columns that still run."""
        for partition in sorted(p for p in self._held if p.topic in self.failed_topics):
            self._start_again(partition)
        for partition in self._deleted:
            if partition not in self._held:
                self._record_stops(partition)
        self.failed_topics.clear()
        self._deleted.clear()

    def resume_due(self) -> None:
        """Restore and check each paused partition whose time has come, and read on."""
        due = [partition for partition in self.paused.due() if partition.topic in self.topics]
        for partition in due:
            if partition not in self.readers and not self._attempt(partition, self._open):
                break
        # The ends are asked for last, so that no snapshot can be ahead of them.
        opened = [p for p in due if p in self.readers and not self.paused.running(p)]
        ends = self._log.offsets(opened) if opened else {}
        for partition in opened:
            self._attempt(partition, lambda p: self._read_on(p, ends.get(p)))

    def apply(self, fetched: Fetched) -> None:
        partition = fetched.partition
        if partition in self.paused or (reader := self.readers.get(partition)) is None:
            return
        first = reader.next_offset
        self._outages.worked(Stall(Step.FETCH, partition))
        with self.isolating(partition.topic):
            try:
                reader.read(fetched)
                self._outages.worked(Stall(Step.DECODE, partition))
            except UnavailableError as error:
                # The rest is dropped and fetched again, which is what bounds memory in an outage.
                self.pause(partition, self._outages.failed(Stall(Step.DECODE, partition), error))
            except UnreadableBatchError as error:
                reader.pass_unreadable(error)
                self.pause(partition)
        self.offsets_read += reader.next_offset - first

    def save(self, partitions: Iterable[Partition], ending: str | None = None) -> float | None:
        """Write snapshots now. If the store fails, return how long to wait before trying again.

        `ending` is the error with which the consumer is about to exit.
        """
        self.finish_saving()
        self._start_saving(list(partitions), ending, detached=False)
        return self.finish_saving()

    def start_saving(self, partitions: list[Partition]) -> list[Partition]:
        """Copy the first partitions for the writing thread, and return those that must wait."""
        return self._start_saving(partitions, None, detached=True)

    @property
    def is_saving(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def finish_saving(self) -> float | None:
        """Wait for the writing thread, and act on its outcomes. It returns what `save` does."""
        saves, self._saves, writing, self._writing = self._saves, [], self._writing, None
        if writing is not None:
            writing.result()
        saved, delay = {}, None
        for save in saves:
            reader, partition = save.reader, save.reader.partition
            is_held = self.readers.get(partition) is reader
            if isinstance(save.error, UnavailableError):
                reader.note_error(str(save.error))
                delay = self._outages.failed(STORE, save.error)
                if is_held:  # to the back, so that one that always fails holds up no other
                    self.readers[partition] = self.readers.pop(partition)
            elif save.error and is_held:
                self.stop(partition.topic, save.error)
            elif save.is_done and is_held and self._note_saved(save):
                saved[partition] = save.next_offset
        if saved and BROKER not in self._outages:
            self._log.commit(saved)
        return delay

    def status_changed(self) -> list[Partition]:
        """The partitions that have stalled or recovered since their last snapshot."""
        return [p for p, each in self.readers.items() if each.saved_stall != self._stall_of(each)]

    def _stall_of(self, reader: PartitionReader) -> str | None:
        """Why the partition is not being read. A stored cause stays until reading resumes."""
        partition = reader.partition
        waiting = partition in self.paused or self._outages.holds_up(partition)
        return self._outages.lasting_cause(partition) or (reader.saved_stall if waiting else None)

    def _start_saving(
        self, partitions: list[Partition], ending: str | None, *, detached: bool
    ) -> list[Partition]:
        waiting, copied_bytes = deque(partitions), 0
        while waiting and copied_bytes < _MOST_COPIED_BYTES:
            if (reader := self.readers.get(waiting.popleft())) is None:
                continue
            stall = ending or self._stall_of(reader)
            unchanged = (reader.saved_offset, reader.saved_stall) == (reader.next_offset, stall)
            if unchanged and self._outages.holds_up(reader.partition):
                continue  # a heartbeat would tell readers that the answer is current
            save = Save(reader, reader.next_offset, stall, reader.nbytes)
            self._saves.append(save)
            try:
                save.write = reader.take_snapshot(stall, detached=detached)
            except StreamsketchError as error:
                save.error = error
                if isinstance(error, UnavailableError):
                    waiting.clear()
            copied_bytes += save.nbytes if detached else 0
        if self._saves:
            submit = self._submit if detached else at_once
            self._writing = submit(partial(write_all, self._saves))
        return list(waiting)

    def _note_saved(self, save: Save) -> bool:
        """Record a snapshot, and say whether lag tools should be told of it."""
        reader = save.reader
        reader.saved_offset, reader.saved_stall = save.next_offset, save.stall
        self._outages.worked(STORE)
        if reader.pipeline.superseded:
            self._start_again(reader.partition)
            return False
        # While a column has stopped or is withheld, they should see the lag grow.
        return not (reader.pipeline.withheld or self.stops.stopped(reader.partition.topic))

    def _forget(self, partition: Partition) -> None:
        """Drop whatever was read since the partition's last snapshot."""
        self.readers.pop(partition, None)
        self.paused.cancel(partition)
        self._outages.forget(partition)
        metrics.forget(source_of(partition))

    def _start_again(self, partition: Partition) -> None:
        self._log.pause(partition)
        self._forget(partition)
        self._record_stops(partition)
        if self.stops.running(partition.topic):
            self.pause(partition)

    def _record_stops(self, partition: Partition) -> None:
        for spec, error in self.stops.stopped(partition.topic).items():
            self._stored.record_stop(partition, spec, error)

    def _attempt(self, partition: Partition, work: Callable[[Partition], None]) -> bool:
        """Do one step of resuming a partition. False if the store has failed."""
        try:
            if partition.topic not in self.failed_topics:
                with self.isolating(partition.topic):
                    work(partition)
        except UnavailableError as error:
            if error.code == BROKER_DOWN:
                self.pause(partition, self._outages.failed(Stall(Step.LEADER, partition), error))
                return True
            delay = self._outages.failed(STORE, error)
            # Each failure may take a whole timeout, so the others do not try just now.
            for waiting in self.paused.due():
                if waiting not in self.readers:
                    self.paused.start(waiting, delay)
            return False
        return True

    def _open(self, partition: Partition) -> None:
        topic = self.topics[partition.topic]
        topic = replace(topic, partitions=max(topic.partitions, partition.number + 1))
        reader = self._stored.open(partition, topic, self.stops.running(partition.topic))
        reader.see_topic(topic, self.feeding)
        self.readers[partition] = reader
        self._outages.worked(STORE)

    def _read_on(self, partition: Partition, offsets: range | None) -> None:
        if offsets is None:
            raise no_leader(partition)
        reader = self.readers[partition]
        reader.check_position(offsets)
        self._outages.worked(Stall(Step.LEADER, partition))
        self.paused.cancel(partition)
        self._log.read_from(partition, reader.next_offset)
