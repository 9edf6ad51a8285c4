"""The consumer: poll, feed, snapshot. It is given its log, store and clock, and never sleeps."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping

from consumers import metrics
from consumers.kafka.assignment import Assignment
from consumers.kafka.catching_up import StartingEnds
from consumers.kafka.job import Job, spec_name
from consumers.kafka.log import (
    Assigned,
    Displaced,
    Fetched,
    Log,
    Lost,
    Partition,
    Polled,
    Refused,
    Revoked,
    Topic,
    no_leader,
)
from consumers.kafka.opening import StoredPartitions
from consumers.kafka.outages import BROKER, GROUP, STORE, Outages, Stall, Step
from consumers.kafka.positions import ChangedLogError
from consumers.kafka.saving import Submit, at_once
from consumers.kafka.stops import Stops
from consumers.kafka.timers import Timers
from streamsketch.errors import UnavailableError
from streamsketch.store.objects import Objects

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_SURVEY_SECONDS = 2.0
_RECHECK_SECONDS = 0.25
_LONGEST_JOIN_SECONDS = 15.0  # a rebalance waits up to 10 for a dead member
_LONGEST_FETCH_SECONDS = 10.0
_LONGEST_WRITE_SECONDS = 120.0
_LONGEST_POLL_SECONDS = 1.0  # any more is a frozen process or a clock set forward


class ConsumerLoop:
    """Reads a job's topics into a store, one `step` at a time.

    `on_caught_up` is called once, when the store holds all that the topics did at the start.
    `submit` starts the writing of periodic snapshots, so that reading need not wait for the store.
    """

    def __init__(
        self,
        log: Log,
        objects: Objects,
        job: Job,
        *,
        clock: Callable[[], float] = time.time,
        on_caught_up: Callable[[], None] | None = None,
        submit: Submit = at_once,
    ) -> None:
        self._on_caught_up = on_caught_up
        self._log, self._job, self._clock = log, job, clock
        self._stored = StoredPartitions(log, objects, job, clock)
        self._outages = Outages(clock)
        self._timers: Timers[str] = Timers(clock)
        self._timers.start("snapshot", job.snapshot_seconds)
        self._timers.start("join", _LONGEST_JOIN_SECONDS)
        self._ends: StartingEnds | None = None
        self.stops = Stops(job)
        self.assignment = Assignment(log, self._stored, self._outages, self.stops, clock, submit)
        self._unsaved: list[Partition] = []  # those whose snapshot is due, and not yet begun
        self.finished = False
        metrics.set_ready(False)

    def step(self) -> None:
        """One poll, and whatever is due. Raises only when the whole job cannot go on."""
        self._poll()
        if not self._timers.running("survey"):
            self._survey()
        self._watch_membership()
        if BROKER not in self._outages:
            try:
                self.assignment.resume_due()
            except UnavailableError as error:
                self._broker_failed(error)
        self._save_due()
        if self._ends and not self._timers.running("catch up"):
            self._check_caught_up(self._ends)
        if self.assignment.failed_topics:
            self._go_on_after_failures()

    def shut_down(self, error: str | None = None) -> None:
        """Store what has been read. Raises `UnavailableError`, and can then be called again."""
        self.assignment.finish_saving()
        readers = self.assignment.readers.items()
        if self._save([p for p, reader in readers if error or not reader.is_saved], error):
            raise UnavailableError(
                "the last snapshots could not be written; nothing is lost, since the next start "
                "reads those events again"
            )
        if self.assignment.failed_topics:
            self._go_on_after_failures()

    def _poll(self) -> None:
        started = self._clock()
        polled = self._log.poll(_POLL_SECONDS)
        waited = min(max(self._clock() - started, 0), _LONGEST_POLL_SECONDS)
        for each in polled:
            self._handle(each)
        metrics.polled()
        self._watch_fetches(waited)

    def _handle(self, polled: Polled) -> None:
        partition = polled.partition
        match polled:
            case Fetched():
                self.assignment.apply(polled)
            case Assigned():
                logger.info("%s is assigned", partition)
                self.assignment.take(partition)
                self._timers.cancel("survey")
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
                self._timers.start("survey", _RECHECK_SECONDS)
            case Refused():
                self.assignment.stop(partition.topic, polled.error)

    def _watch_fetches(self, waited_seconds: float) -> None:
        """Report a partition whose events do not arrive, whatever the cause, and seek it again."""
        for partition, reader in self.assignment.readers.items():
            if not reader.lag or partition in self.assignment.paused:
                reader.starved_seconds = 0.0
                continue
            reader.starved_seconds += waited_seconds
            if reader.starved_seconds > _LONGEST_FETCH_SECONDS:
                cause = UnavailableError(f"{partition} has events, but fetches bring none")
                self._outages.failed(Stall(Step.FETCH, partition), cause)
                self.assignment.pause(partition)

    def _watch_membership(self) -> None:
        """Report a rebalance that does not end, since some partitions then have no consumer."""
        if self._log.joined:
            self._timers.start("join", _LONGEST_JOIN_SECONDS)
            self._outages.worked(GROUP)
            metrics.set_ready(True)
        elif not self._timers.running("join"):
            self._timers.start("join", _LONGEST_JOIN_SECONDS)
            cause = "the consumer group has not settled; its coordinator may be down"
            self._outages.failed(GROUP, UnavailableError(cause))

    def _survey(self) -> None:
        """Ask the brokers for the topics, and for the ends of this consumer's partitions."""
        try:
            self._see_topics(topics := self._log.topics())
            if self._job.until_end or self._on_caught_up:
                self._ends = self._ends or StartingEnds(topics)
                self._ends.look_up(self._log, topics)
            found = self._log.offsets(list(self.assignment.readers))
        except UnavailableError as error:
            self._broker_failed(error)
            return
        self._outages.worked(BROKER)
        self._timers.start("survey", _SURVEY_SECONDS)
        for partition, reader in self.assignment.readers.items():
            reader.see_end(found[partition].stop if partition in found else None)
            if partition not in found:
                self._outages.failed(Stall(Step.LEADER, partition), no_leader(partition))
            elif partition not in self.assignment.paused:
                self._outages.worked(Stall(Step.LEADER, partition))

    def _see_topics(self, topics: Mapping[str, Topic]) -> None:
        assignment = self.assignment
        for name in assignment.topics.keys() - topics.keys():
            gone = f"the topic {name!r} was deleted; `streamsketch reset {name}` forgets its events"
            assignment.stop_deleted(name, ChangedLogError(gone, code="unknown_topic"))
        if topics.keys() != assignment.topics.keys():
            feeding = defaultdict(list)
            for name in sorted(topics):
                for spec in self._job.specs(name):
                    feeding[spec_name(spec)].append(name)
            assignment.feeding = feeding
        assignment.topics = topics
        for partition, reader in list(assignment.readers.items()):
            with assignment.isolating(partition.topic):
                reader.see_topic(topics[partition.topic], assignment.feeding)

    def _broker_failed(self, error: UnavailableError) -> None:
        for reader in self.assignment.readers.values():
            reader.see_end(None)
        self._timers.start("survey", self._outages.failed(BROKER, error))

    def _save_due(self) -> None:
        """Save every partition at the interval, and one at once if it has stalled or recovered."""
        assignment = self.assignment
        if assignment.is_saving:
            if not self._timers.running("write"):
                slow = f"a snapshot has not been written in {_LONGEST_WRITE_SECONDS:.0f} seconds"
                self._outages.failed(STORE, UnavailableError(slow))
            return
        if delay := assignment.finish_saving():
            self._unsaved = []
            self._timers.start("snapshot", delay)
        if not (self._unsaved or self._timers.running("snapshot")):
            self._unsaved = list(assignment.readers)
            self._timers.start("snapshot", self._job.snapshot_seconds)
        elif not self._unsaved and STORE not in self._outages:
            self._unsaved = assignment.status_changed()
        if self._unsaved:
            self._check_topics()
            self._unsaved = assignment.start_saving(self._unsaved)
            self._timers.start("write", _LONGEST_WRITE_SECONDS)

    def _save(self, partitions: list[Partition], ending: str | None = None) -> float | None:
        """Write snapshots and wait for them."""
        if partitions:
            self._check_topics()
        return self.assignment.save(partitions, ending)

    def _check_topics(self) -> None:
        """Fetches go by name, so before a snapshot, check that the topics are the same ones."""
        if BROKER not in self._outages:
            self._survey()

    def _go_on_after_failures(self) -> None:
        """Keep what was read before a column failed, and restore its topic without it."""
        assignment = self.assignment
        self._save([p for p in assignment.readers if p.topic in assignment.failed_topics])
        deleted = assignment.failed_topics - assignment.topics.keys() - self._job.columns.keys()
        assignment.restore_failed()
        for name in deleted:
            logger.warning("the topic %r, which matched a pattern, was deleted", name)
            self.stops.forget(name)
        self.stops.raise_if_all(assignment.topics)

    def _check_caught_up(self, ends: StartingEnds) -> None:
        """Look whether the store holds all that the topics did, other members' shares too."""
        assignment = self.assignment
        if not (self._log.joined and ends.are_read(assignment)):
            return
        self._timers.start("catch up", _RECHECK_SECONDS)
        assignment.finish_saving()
        if self._job.until_end:
            for partition, reader in list(assignment.readers.items()):
                with assignment.isolating(partition.topic):
                    reader.pipeline.finish()
        if assignment.failed_topics:
            return
        if delay := self._save([p for p, each in assignment.readers.items() if not each.is_saved]):
            self._timers.start("catch up", delay)
            return
        try:
            if not (ends.are_read(assignment) and ends.are_stored(assignment, self._stored)):
                return
        except UnavailableError as error:
            self._timers.start("catch up", self._outages.failed(STORE, error))
            return
        if self._on_caught_up:
            self._on_caught_up()
        self._ends = self._on_caught_up = None
        self.finished = self._job.until_end
