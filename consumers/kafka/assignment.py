"""The partitions that this consumer holds: restored, fed, paused, saved and let go.

Exact totals need only this: a reader is fed its log in order from its own `next_offset`. Every
snapshot is then a prefix of the log, whoever writes it and whenever.
"""

from collections.abc import Callable, Iterable

from consumers import metrics
from consumers.kafka.log import BROKER_DOWN, Fetched, Log, Partition, UnreadableBatchError
from consumers.kafka.opening import StoredPartitions
from consumers.kafka.outages import BROKER, STORE, Outages
from consumers.kafka.reader import PartitionReader
from consumers.kafka.timers import Timers
from streamsketch.definition import SourceId
from streamsketch.errors import UnavailableError


class Assignment:
    def __init__(
        self, log: Log, stored: StoredPartitions, outages: Outages, clock: Callable[[], float]
    ) -> None:
        self._log = log
        self._stored = stored
        self._outages = outages
        self.readers: dict[Partition, PartitionReader] = {}
        self.paused: Timers[Partition] = Timers(clock)  # includes those not restored yet
        self.offsets_read = 0

    def pause(self, partition: Partition, seconds: float = 0) -> None:
        self._log.pause(partition)
        self.paused.start(partition, seconds)

    def release(self, partition: Partition) -> None:
        """Forget the partition and whatever was read since its last snapshot."""
        self.readers.pop(partition, None)
        metrics.forget(SourceId(kind="kafka", name=partition.topic, partition=partition.number))
        self.paused.cancel(partition)
        self._outages.forget(partition)

    def resume_due(self) -> None:
        for partition in self.paused.due():
            try:
                self._resume(partition)
            except UnavailableError as error:
                delay = self._outages.failed(BROKER if error.code == BROKER_DOWN else STORE, error)
                # Each failure may take a whole timeout, so the others do not try just now.
                for waiting in self.paused.due():
                    self.paused.start(waiting, delay)
                return

    def _resume(self, partition: Partition) -> None:
        topic = self._log.topic(partition.topic)
        if partition not in self.readers:
            self.readers[partition] = self._stored.open(partition, topic)
            self._outages.worked(STORE)
        reader = self.readers[partition]
        reader.check_topic(topic)
        reader.check_position(self._log.offsets([partition])[partition])
        self.paused.cancel(partition)
        self._log.read_from(partition, reader.next_offset)

    def apply(self, fetched: Fetched) -> None:
        partition = fetched.partition
        if partition in self.paused or (reader := self.readers.get(partition)) is None:
            return
        first = reader.next_offset
        try:
            reader.read(fetched)
            self._outages.worked(partition)
        except UnavailableError as error:
            # The rest is dropped and fetched again, which is what bounds memory in an outage.
            self.pause(partition, self._outages.failed(partition, error))
        except UnreadableBatchError as error:
            reader.pass_unreadable(error)
            self.pause(partition)
        self.offsets_read += reader.next_offset - first

    def save(self, partitions: Iterable[Partition]) -> float | None:
        """Write snapshots. If the store fails, return how long to wait before trying again."""
        saved = {}
        try:
            for partition in list(partitions):
                # To the back, so that one that always fails does not hold up the others.
                reader = self.readers[partition] = self.readers.pop(partition)
                if self._save(reader):
                    saved[partition] = reader.next_offset
        except UnavailableError as error:
            return self._outages.failed(STORE, error)
        finally:
            if saved and BROKER not in self._outages:
                self._log.commit(saved)
        return None

    def _save(self, reader: PartitionReader) -> bool:
        # An idle snapshot tells readers that the answer is current, which only the broker knows.
        if reader.is_saved and BROKER in self._outages:
            return False
        reader.save()
        self._outages.worked(STORE)
        if reader.pipeline.superseded:
            self.release(reader.partition)
            self.pause(reader.partition)
        return reader.is_saved and not reader.pipeline.superseded
