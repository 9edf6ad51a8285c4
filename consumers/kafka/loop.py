"""The consumer: poll, feed, snapshot. It is given its log, store and clock, and never sleeps."""

import logging
import time
from collections.abc import Callable

from consumers.kafka.assignment import Assignment
from consumers.kafka.job import Job
from consumers.kafka.log import (
    Assigned,
    Displaced,
    Fetched,
    Log,
    Lost,
    Partition,
    Polled,
    Revoked,
    Topic,
)
from consumers.kafka.opening import StoredPartitions
from consumers.kafka.outages import BROKER, GROUP, STORE, Outages
from consumers.kafka.reader import ChangedLogError
from consumers.kafka.timers import Timers
from streamsketch.errors import UnavailableError
from streamsketch.store.objects import Objects

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_SURVEY_SECONDS = 2.0
_RECHECK_SECONDS = 0.25
_LONGEST_JOIN_SECONDS = 60.0


class ConsumerLoop:
    def __init__(
        self, log: Log, objects: Objects, job: Job, *, clock: Callable[[], float] = time.time
    ) -> None:
        self._log = log
        self._job = job
        self._stored = StoredPartitions(log, objects, job, clock)
        self._outages = Outages(clock)
        self._timers: Timers[str] = Timers(clock)
        self._timers.start("snapshot", job.snapshot_seconds)
        self._timers.start("join", _LONGEST_JOIN_SECONDS)
        self._topics: dict[str, Topic] = {}
        self._first_ends: dict[Partition, int] | None = None  # what `until_end` has to reach
        self.assignment = Assignment(log, self._stored, self._outages, clock)
        self.finished = False

    def step(self) -> None:
        """One poll, and whatever is due. Raises only what retrying cannot mend."""
        try:
            for polled in self._log.poll(_POLL_SECONDS):
                self._handle(polled)
            if not self._timers.running("survey"):
                self._survey()
            self._watch_membership()
            self.assignment.resume_due()
            if not self._timers.running("snapshot"):
                delay = self._save(list(self.assignment.readers))
                self._timers.start("snapshot", delay or self._job.snapshot_seconds)
            if self._job.until_end and not self._timers.running("finish"):
                self._finish_if_done()
        except ChangedLogError:
            for partition in list(self.assignment.readers):
                self.assignment.release(partition)
            raise

    def shut_down(self) -> None:
        """Store what has been read. Raises `UnavailableError`, and can then be called again."""
        unsaved = [p for p, reader in self.assignment.readers.items() if not reader.is_saved]
        if self._save(unsaved) is not None:
            raise UnavailableError(
                "the last snapshots could not be written; nothing is lost, since the next start "
                "reads those events again"
            )

    def _handle(self, polled: Polled) -> None:
        partition = polled.partition
        match polled:
            case Fetched():
                self.assignment.apply(polled)
            case Assigned():
                logger.info("%s is assigned", partition)
                self.assignment.pause(partition)
            case Revoked():
                logger.info("%s is revoked", partition)
                if partition in self.assignment.readers and STORE not in self._outages:
                    self._save([partition])
                self.assignment.release(partition)
            case Lost():
                # Its new owner has been storing it, so a snapshot from here would add nothing.
                logger.warning("%s was given away while this consumer was silent", partition)
                self.assignment.release(partition)
            case Displaced():
                self.assignment.pause(partition, _RECHECK_SECONDS)

    def _save(self, partitions: list[Partition]) -> float | None:
        """Fetches go by name, so first make sure that the topics are still the same ones."""
        if partitions and BROKER not in self._outages:
            self._survey()
        return self.assignment.save(partitions)

    def _survey(self) -> None:
        """Ask the broker for the topics' ids and the partitions' ends."""
        readers = self.assignment.readers
        try:
            self._topics = {name: self._log.topic(name) for name in self._job.columns}
            for partition, reader in readers.items():
                reader.check_topic(self._topics[partition.topic])
            if self._job.until_end and self._first_ends is None:
                self._first_ends = self._ends_of_all()
            for partition, offsets in self._log.offsets(list(readers)).items():
                readers[partition].see_end(offsets.stop)
        except UnavailableError as error:
            for reader in readers.values():
                reader.see_end(None)
            self._timers.start("survey", self._outages.failed(BROKER, error))
        else:
            self._outages.worked(BROKER)
            self._timers.start("survey", _SURVEY_SECONDS)

    def _watch_membership(self) -> None:
        """Nothing is read during a rebalance, so one that does not end must not go unseen."""
        if self._log.joined:
            self._timers.start("join", _LONGEST_JOIN_SECONDS)
            if GROUP in self._outages:
                self._outages.worked(GROUP)
        elif not self._timers.running("join"):
            self._timers.start("join", _LONGEST_JOIN_SECONDS)
            self._outages.failed(GROUP, UnavailableError("the consumer group has not settled"))

    def _ends_of_all(self) -> dict[Partition, int]:
        partitions = [
            Partition(name, number)
            for name, topic in self._topics.items()
            for number in range(topic.partitions)
        ]
        return {p: offsets.stop for p, offsets in self._log.offsets(partitions).items() if offsets}

    def _finish_if_done(self) -> None:
        """Done means that the store holds all that the topics did, other members' shares too."""
        ends, readers = self._first_ends, self.assignment.readers
        if ends is None or self.assignment.paused or not self._log.joined:
            return
        if any(reader.next_offset < ends.get(p, 0) for p, reader in readers.items()):
            return
        self._timers.start("finish", _RECHECK_SECONDS)
        for reader in readers.values():
            reader.pipeline.finish()
        if delay := self._save([p for p, reader in readers.items() if not reader.is_saved]):
            self._timers.start("finish", delay)
        elif not self.assignment.paused:
            others = {p: end for p, end in ends.items() if p not in readers}
            try:
                self.finished = self._stored.reach(others, self._topics)
            except UnavailableError as error:
                self._timers.start("finish", self._outages.failed(STORE, error))
