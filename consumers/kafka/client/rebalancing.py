"""This consumer's side of a cooperative rebalance."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor

from consumers.kafka.log import Assigned, Lost, Partition, Revoked


class Assignor(CooperativeStickyAssignor):
    """Named for the job, so the broker itself keeps members of other jobs out of the group."""

    def __init__(self, job_digest: str, owned: Callable[[], Iterable[TopicPartition]]) -> None:
        super().__init__()
        self.name = f"streamsketch-{job_digest}"
        self._owned = owned

    def metadata(self, topics: Iterable[str]) -> Any:
        # The base class still claims lost partitions. One that the leader then moved would wait
        # for a revocation that never comes, and nobody would read it.
        self.member_assignment = sorted(self._owned())
        return super().metadata(topics)


class Changes(ConsumerRebalanceListener):
    """Runs on the client's I/O thread, where slow work would stop heartbeats. So it only notes."""

    def __init__(self, consumer: KafkaConsumer) -> None:
        self._consumer = consumer
        self.noted: deque[Assigned | Revoked | Lost] = deque()

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        for place in sorted(assigned):
            # With no position, the client would go to the group's committed offset.
            self._consumer.pause(place)
            self._consumer.seek(place, 0)
            self.noted.append(Assigned(Partition(*place)))

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self.noted.extend(Revoked(Partition(*place)) for place in sorted(revoked))

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        self.noted.extend(Lost(Partition(*place)) for place in sorted(lost))
