"""One kafka-python consumer in a group, with its polls turned into the events of the `Log`."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from consumers.kafka.batches.headers import NEXT_OFFSET
from consumers.kafka.client import private, repairs
from consumers.kafka.client.connection import Connection, refusal
from consumers.kafka.client.polled import chunks_of
from consumers.kafka.client.rebalancing import Assignor, Changes
from consumers.kafka.log import Displaced, Fetched, Partition, Polled, Refused
from streamsketch.errors import CorruptError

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
    "max_partition_fetch_bytes": _FETCH_BYTES,
    "fetch_max_bytes": _FETCH_BYTES,
    "fetch_max_wait_ms": 250,
    "max_poll_records": 20_000,
}
_LEAVE_TIMEOUT_MS = 3_000


class Fetching:
    """No record is given twice or passed over, even by a poll that fails."""

    def __init__(self, connection: Connection, group: str, job_digest: str) -> None:
        assignor = Assignor(job_digest, lambda: self.consumer.assignment())
        self.consumer = connection.open(
            KafkaConsumer,
            group_id=group,
            partition_assignment_strategy=[assignor],
            **_CONSUMER_OPTIONS,
        )
        self.changes = Changes(self.consumer)
        self._raw = connection.options.get("raw_batches", True) and self._hook()
        # For each partition being read, the offset after everything that `poll` has given out.
        self._next_offsets: dict[Partition, int] = {}
        repairs.keep_joins(self.consumer)
        repairs.fetch_without_coordinator(self.consumer)

    def close(self) -> list[Polled]:
        """Leave the group, and return the revocations."""
        with suppress(errors.KafkaError):
            self.consumer.close(autocommit=False, timeout_ms=_LEAVE_TIMEOUT_MS)
        return list(self._take_changes())

    def read_from(self, partition: Partition, offset: int) -> None:
        self.consumer.seek(TopicPartition(*partition), offset)
        self.consumer.resume(TopicPartition(*partition))
        self._next_offsets[partition] = offset

    def pause(self, partition: Partition) -> None:
        place = TopicPartition(*partition)
        was_read = self._next_offsets.pop(partition, None) is not None
        if was_read and place in self.consumer.assignment():
            self.consumer.pause(place)

    def poll(self, wait_ms: float) -> list[Polled]:
        """After a `KafkaError`, call `start_over`."""
        try:
            taken = self._take(wait_ms)
            return [*self._take_changes(), *self._fetched(taken)]
        except errors.OffsetOutOfRangeError as error:
            return self.start_over(Displaced(Partition(*place)) for place in error.args[0])
        except errors.LogTruncationError as error:
            return self.start_over(Displaced(Partition(*p)) for p in error.divergent_offsets)
        except errors.TopicAuthorizationFailedError as error:
            refused = [p for p in self._next_offsets if p.topic in error.args[0]]
            cause = str(error)
            return self.start_over(Refused(p, refusal(f"read {p}", cause)) for p in refused)
        except (errors.CorruptRecordError, errors.UnsupportedCodecError) as error:
            raise CorruptError(f"a record batch cannot be read: {error}") from None

    def start_over(self, pausing: Iterable[Displaced | Refused] = ()) -> list[Polled]:
        """Seek back, since a poll that raised may have passed records that it never gave."""
        polled = list(self._take_changes())
        for event in pausing:
            if event.partition in self._next_offsets:
                self.pause(event.partition)
                polled.append(event)
        for partition, offset in self._next_offsets.items():
            self.consumer.seek(TopicPartition(*partition), offset)
        return polled

    def _hook(self) -> bool:
        if fault := private.install_raw_batches(self.consumer):
            logger.warning(
                "this kafka-python does not give raw record batches (%s), so records are read one "
                "by one, which is many times slower; install kafka-python 3.0.x",
                fault,
            )
        return not fault

    def _take(self, wait_ms: float) -> dict[Partition, tuple[list[Any], int]]:
        """What the client gives for each partition being read, and its position after that."""
        polled = self.consumer.poll(timeout_ms=wait_ms)
        if polled and self._raw:
            private.fetch_ahead(self.consumer)
        changing = {change.partition for change in self.changes.noted}
        taken = {}
        for partition in self._next_offsets.keys() - changing:
            items = polled.get(TopicPartition(*partition), [])
            if items and isinstance(items[-1], private.RawFetch):
                taken[partition] = items, int(items[-1].table[-1, NEXT_OFFSET])
            elif items or not self._raw:
                # Transaction markers move the position and give no record.
                position = self.consumer.position(TopicPartition(*partition), timeout_ms=0)
                taken[partition] = items, position
        return taken

    def _take_changes(self) -> Iterator[Polled]:
        while self.changes.noted:
            change = self.changes.noted.popleft()
            self._next_offsets.pop(change.partition, None)
            yield change

    def _fetched(self, taken: Mapping[Partition, tuple[list[Any], int]]) -> Iterator[Fetched]:
        for partition, (items, next_offset) in taken.items():
            if next_offset > self._next_offsets[partition]:
                self._next_offsets[partition] = next_offset
                nbytes = sum(len(item.data) for item in items if isinstance(item, private.RawFetch))
                yield Fetched(partition, chunks_of(items, next_offset), nbytes)
