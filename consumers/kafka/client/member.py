"""The `Log` protocol on a real cluster: one member of a consumer group."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.structs import MemberState, OffsetAndMetadata

from consumers.kafka.batches.chunks import CHUNK_BYTES
from consumers.kafka.batches.headers import NEXT_OFFSET
from consumers.kafka.client import private
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.connection import Connection
from consumers.kafka.client.polled import chunks_of
from consumers.kafka.client.rebalancing import Assignor, Changes
from consumers.kafka.log import (
    Displaced,
    Fetched,
    Partition,
    Polled,
)
from streamsketch.errors import CorruptError, UnavailableError

logger = logging.getLogger(__name__)

# Threads idle at both ends of a response. Past 32 MiB, glibc maps fresh pages for each one.
_FETCH_BYTES = 24 << 20
_CONSUMER_OPTIONS = {
    "enable_auto_commit": False,
    "allow_auto_create_topics": False,
    "isolation_level": "read_committed",
    "auto_offset_reset": "none",  # any other policy would pass over lost records in silence
    "metrics_enabled": False,
    # Being thrown out of the group by mistake is harmless, so a dead member need not be waited for.
    "session_timeout_ms": 10_000,
    "heartbeat_interval_ms": 1_000,
    "metadata_max_age_ms": 5_000,  # how soon added partitions are found
    "max_partition_fetch_bytes": _FETCH_BYTES,
    "fetch_max_bytes": _FETCH_BYTES,
    "fetch_max_wait_ms": 250,
    "max_poll_records": 20_000,
}
_JOIN_POLL_MS = 25
_LEAVE_TIMEOUT_MS = 3_000


class GroupMember(Cluster):
    """Members with one `job_digest` do the same work, and only they may share a group."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        group: str,
        job_digest: str,
        chunk_bytes: int = CHUNK_BYTES,
    ) -> None:
        super().__init__(connection)
        self._topics = list(topics)
        self._job_digest = job_digest
        self._chunk_bytes = chunk_bytes
        # For each partition being read, the offset after everything that `poll` has given out.
        self._next_offsets: dict[Partition, int] = {}
        try:
            for topic in topics:
                self.topic(topic)
            self._subscribe(group)
        except BaseException:
            super().close()
            raise

    def _subscribe(self, group: str) -> None:
        assignor = Assignor(self._job_digest, lambda: self._consumer.assignment())
        self.group = group
        self._consumer = self.connection.open(
            KafkaConsumer,
            group_id=group,
            partition_assignment_strategy=[assignor],
            **_CONSUMER_OPTIONS,
        )
        self.raw = self.connection.options.get("raw_batches", True) and self._hook()
        private.keep_joins(self._consumer)
        self._changes = Changes(self._consumer)
        self._consumer.subscribe(self._topics, listener=self._changes)
        with self.connection.failures("describe the topics"):
            # A leader that has no metadata yet would assign nothing and need a second rebalance.
            self._consumer.partitions_for_topic(self._topics[0])

    def _hook(self) -> bool:
        if fault := private.install_raw_batches(self._consumer):
            logger.warning(
                "this kafka-python does not give raw record batches (%s), so records are read one "
                "by one, which is many times slower; install kafka-python 3.0.x",
                fault,
            )
        return not fault

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=_LEAVE_TIMEOUT_MS)
        super().close()

    @property
    def joined(self) -> bool:
        stable = self._consumer.group_metadata().state == MemberState.STABLE
        return stable and not self._changes.noted

    def read_from(self, partition: Partition, offset: int) -> None:
        self._consumer.seek(TopicPartition(*partition), offset)
        self._consumer.resume(TopicPartition(*partition))
        self._next_offsets[partition] = offset

    def pause(self, partition: Partition) -> None:
        if self._next_offsets.pop(partition, None) is not None:
            self._consumer.pause(TopicPartition(*partition))

    def commit(self, next_offsets: Mapping[Partition, int]) -> None:
        offsets = {
            TopicPartition(*p): OffsetAndMetadata(o, "", -1) for p, o in next_offsets.items()
        }
        with suppress(errors.KafkaError):
            self._consumer.commit(offsets, timeout_ms=1_000)

    def poll(self, timeout_seconds: float) -> list[Polled]:
        displaced: Iterable[TopicPartition] = ()
        try:
            with self.connection.failures(f"read as a member of the group {self.group!r}"):
                try:
                    taken = self._take(timeout_seconds)
                    return [*self._take_changes(), *self._fetched(taken)]
                except errors.OffsetOutOfRangeError as error:
                    displaced = error.args[0]
                except errors.LogTruncationError as error:
                    displaced = error.divergent_offsets
                except errors.InconsistentGroupProtocolError:
                    return self._move_to_own_group()
                except (errors.CorruptRecordError, errors.UnsupportedCodecError) as error:
                    raise CorruptError(f"a record batch cannot be read: {error}") from None
        except UnavailableError as error:
            logger.info("%s", error)
            time.sleep(timeout_seconds)
        return self._start_over(Partition(*place) for place in displaced)

    def _take(self, timeout_seconds: float) -> dict[Partition, tuple[list[Any], int]]:
        """What the client gives for each partition being read, and its position after that."""
        # A poll goes on waiting after a join ends, while the new partitions are still paused.
        wait_ms = timeout_seconds * 1000 if self.joined else _JOIN_POLL_MS
        polled = self._consumer.poll(timeout_ms=wait_ms)
        if polled and self.raw:
            private.fetch_ahead(self._consumer)
        changing = {change.partition for change in self._changes.noted}
        taken = {}
        for partition in self._next_offsets.keys() - changing:
            items = polled.get(TopicPartition(*partition), [])
            if items and isinstance(items[-1], private.RawFetch):
                taken[partition] = items, int(items[-1].table[-1, NEXT_OFFSET])
            elif items or not self.raw:
                # Transaction markers move the position and give no record.
                position = self._consumer.position(TopicPartition(*partition), timeout_ms=0)
                taken[partition] = items, position
        return taken

    def _take_changes(self) -> Iterator[Polled]:
        while self._changes.noted:
            change = self._changes.noted.popleft()
            self._next_offsets.pop(change.partition, None)
            yield change

    def _fetched(self, taken: Mapping[Partition, tuple[list[Any], int]]) -> Iterator[Fetched]:
        for partition, (items, next_offset) in taken.items():
            if next_offset > self._next_offsets[partition]:
                self._next_offsets[partition] = next_offset
                nbytes = sum(len(item.data) for item in items if isinstance(item, private.RawFetch))
                yield Fetched(partition, chunks_of(items, next_offset, self._chunk_bytes), nbytes)

    def _start_over(self, displaced: Iterable[Partition]) -> list[Polled]:
        """A poll that raised may have moved positions past records that it never gave."""
        polled = list(self._take_changes())
        for partition in self._next_offsets.keys() & set(displaced):
            self.pause(partition)
            polled.append(Displaced(partition))
        for partition, offset in self._next_offsets.items():
            self._consumer.seek(TopicPartition(*partition), offset)
        return polled

    def _move_to_own_group(self) -> list[Polled]:
        """Two jobs in one group would each get only some partitions, and neither would say so."""
        own = f"{self.group}-{self._job_digest}"
        logger.warning(
            "the group %r is in use by consumers with other columns or another store, or by "
            "another program; this consumer joins %r instead",
            self.group,
            own,
        )
        self._consumer.close(autocommit=False, timeout_ms=_LEAVE_TIMEOUT_MS)
        polled = list(self._take_changes())
        self._subscribe(own)
        return polled
