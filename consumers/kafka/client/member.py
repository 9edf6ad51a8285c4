"""The `Log` protocol on a real cluster: one member of a consumer group."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from kafka import TopicPartition, errors
from kafka.structs import MemberState, OffsetAndMetadata

from consumers.kafka.client import repairs
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.connection import Connection
from consumers.kafka.client.fetching import Fetching
from consumers.kafka.client.groups import COMMIT_NOTE, is_foreign, own_group
from consumers.kafka.client.subscription import Subscription
from consumers.kafka.log import Partition, Polled, Topic
from streamsketch.errors import UnavailableError

logger = logging.getLogger(__name__)

_JOIN_POLL_MS = 25
_COMMIT_TIMEOUT_MS = 1_000
_LONGEST_JOIN_SECONDS = 20.0  # twice the wait for a dead member; joining again costs little


class GroupMember(Cluster):
    """Members with one `job_digest` do the same work, and only they may share a group.

    `matches` picks topics beside the named ones. `has_run_before` is asked if the group has
    offsets that another program may have committed.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Collection[str],
        group: str,
        job_digest: str,
        *,
        matches: Callable[[str], bool] | None = None,
        has_run_before: Callable[[], bool] = bool,
    ) -> None:
        super().__init__(connection)
        self.group = group
        self._job_digest = job_digest
        self._has_run_before = has_run_before
        self._group_checked = False
        self._fetching: Fetching | None = None  # None until there is a group and a topic
        self._settled_at = time.monotonic()
        try:
            self._subscription = Subscription(self, topics, matches)
            with suppress(UnavailableError):  # the coordinator may come back
                self._check_group()
        except BaseException:
            super().close()
            raise

    def close(self) -> None:
        self._leave()
        super().close()

    @property
    def bootstrap_servers(self) -> str:
        return str(self.connection)

    @property
    def subscribed(self) -> list[str]:
        """The job's topics, as they were last looked up."""
        return sorted(self._subscription.topics)

    @property
    def joined(self) -> bool:
        if self._fetching is None:
            return not self._subscription.topics
        stable = self._fetching.consumer.group_metadata().state == MemberState.STABLE
        return stable and not self._fetching.changes.noted

    def topics(self) -> Mapping[str, Topic]:
        changed = self._subscription.update()
        if self._fetching:
            repairs.learn_brokers(self._fetching.consumer, self._requests.brokers)
            if changed:
                repairs.refresh_metadata(self._fetching.consumer, self._subscription.topics)
        return self._subscription.topics

    def read_from(self, partition: Partition, offset: int) -> None:
        if self._fetching:
            self._fetching.read_from(partition, offset)

    def pause(self, partition: Partition) -> None:
        if self._fetching:
            self._fetching.pause(partition)

    def commit(self, next_offsets: Mapping[Partition, int]) -> None:
        if self._fetching and repairs.has_coordinator(self._fetching.consumer):
            offsets = {
                TopicPartition(*partition): OffsetAndMetadata(offset, COMMIT_NOTE, -1)
                for partition, offset in next_offsets.items()
            }
            with suppress(errors.KafkaError):
                self._fetching.consumer.commit(offsets, timeout_ms=_COMMIT_TIMEOUT_MS)

    def poll(self, timeout_seconds: float) -> list[Polled]:
        if not self._subscription.topics:
            time.sleep(timeout_seconds)
            return self._leave()
        try:
            with self.connection.failures(f"read as a member of the group {self.group!r}"):
                fetching = self._consumer()
                try:
                    return fetching.poll(self._wait_ms(fetching, timeout_seconds))
                except errors.InconsistentGroupProtocolError:
                    self._move_to_own_group()
                    return self._leave()
        except UnavailableError as error:
            logger.info("%s", error)
            time.sleep(timeout_seconds)
        return self._fetching.start_over() if self._fetching else []

    def _consumer(self) -> Fetching:
        """The consumer, which joins the group at its next poll if it has to."""
        if self._fetching is None:
            self._check_group()
            self._fetching = Fetching(self.connection, self.group, self._job_digest)
            self._settled_at = time.monotonic()
        consumer, names = self._fetching.consumer, self.subscribed
        if consumer.subscription() != set(names):
            consumer.subscribe(names, listener=self._fetching.changes)
            # A leader that has no metadata yet would assign nothing and need a second rebalance.
            consumer.partitions_for_topic(names[0])
        return self._fetching

    def _wait_ms(self, fetching: Fetching, timeout_seconds: float) -> float:
        now = time.monotonic()
        if self.joined:
            self._settled_at = now
            return timeout_seconds * 1000
        if now > self._settled_at + _LONGEST_JOIN_SECONDS:
            self._settled_at = now
            repairs.abandon_join(fetching.consumer)
        # A poll goes on waiting after a join ends, while the new partitions are still paused.
        return _JOIN_POLL_MS

    def _check_group(self) -> None:
        if not self._group_checked:
            if is_foreign(self, self.group, self._job_digest, self._has_run_before):
                self._move_to_own_group()
            self._group_checked = True

    def _move_to_own_group(self) -> None:
        """Two jobs in one group would each get only some partitions, and neither would say so."""
        taken, self.group = self.group, own_group(self.group, self._job_digest)
        logger.warning(
            "the group %r is in use by consumers with other columns or another store, or by "
            "another program; this consumer joins %r instead",
            taken,
            self.group,
        )

    def _leave(self) -> list[Polled]:
        fetching, self._fetching = self._fetching, None
        return fetching.close() if fetching else []
