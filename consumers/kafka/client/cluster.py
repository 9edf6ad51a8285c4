"""Questions about topics and offsets. They have their own connection, so no fetch delays them."""

import difflib
import time
from collections.abc import Collection, Mapping
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec
from kafka.protocol.consumer import IsolationLevel

from consumers.kafka.client.connection import Connection
from consumers.kafka.client.private import ask_epoch_end
from consumers.kafka.log import BROKER_DOWN, Partition, Topic
from streamsketch.errors import NotFoundError, UnavailableError

_TOPICS_SHOWN = 8


class Cluster:
    """The questions of the `Log` protocol, answered by a real cluster."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._admin = connection.open(KafkaAdminClient, request_timeout_ms=10_000)
        self._compacted: dict[tuple[str, str], bool] = {}

    def close(self) -> None:
        self._admin.close()

    def topic(self, name: str) -> Topic:
        with self.connection.failures(f"describe the topic {name!r}"):
            described = self._describe(name)
            identity = str(described.get("topic_id") or "")
            if (name, identity) not in self._compacted:
                self._compacted[name, identity] = self._is_compacted(name)
        return Topic(identity, len(described["partitions"]), self._compacted[name, identity])

    def offsets(self, partitions: Collection[Partition]) -> Mapping[Partition, range]:
        oldest = self._look_up(partitions, OffsetSpec.EARLIEST)
        ends = self._look_up(partitions, OffsetSpec.LATEST)
        return {partition: range(oldest[partition], ends[partition]) for partition in partitions}

    def offset_at(self, partition: Partition, time_ms: int) -> int:
        # The end comes first, so that a record written between the two questions is not passed.
        end = self._look_up([partition], OffsetSpec.LATEST)[partition]
        found = self._look_up([partition], time_ms)[partition]
        return found if found >= 0 else end

    def epoch_end(self, partition: Partition, leader_epoch: int) -> int | None:
        with self.connection.failures(f"check the leader epoch of {partition}"):
            described = self._describe(partition.topic)["partitions"]
            leaders = {p["partition_index"]: p["leader_id"] for p in described}
            leader = leaders.get(partition.number, -1)
            if leader < 0:
                raise UnavailableError(f"{partition} has no leader", code=BROKER_DOWN)
            try:
                return ask_epoch_end(self._admin, leader, partition, leader_epoch)
            except (errors.IncompatibleBrokerVersion, errors.ClusterAuthorizationFailedError):
                return None  # before 2.3, only brokers may ask

    def create_topic(self, name: str, partitions: int) -> None:
        with self.connection.failures(f"create the topic {name!r}"):
            self._admin.create_topics(
                {name: {"num_partitions": partitions}}, wait_for_metadata=True
            )

    def delete_topic(self, name: str) -> None:
        with self.connection.failures(f"delete the topic {name!r}"):
            self._admin.delete_topics([name])

    def _describe(self, name: str) -> dict[str, Any]:
        # One broker of several may be a moment behind, so a missing topic is asked for again.
        for pause_seconds in (0, 0.25, 0.75):
            time.sleep(pause_seconds)
            (described,) = self._admin.describe_topics([name])
            error = errors.for_code(described["error_code"])
            if error is errors.NoError:
                return described
            if error not in (errors.UnknownTopicOrPartitionError, errors.InvalidTopicError):
                raise error(name)
        raise NotFoundError(
            f"there is no topic {name!r} on Kafka at {self.connection}; "
            f"create it or correct the name. {self._topics_near(name)}",
            code="unknown_topic",
        )

    def _topics_near(self, name: str) -> str:
        names = [topic for topic in self._admin.list_topics() if not topic.startswith("__")]
        nearest = difflib.get_close_matches(name, names, n=_TOPICS_SHOWN, cutoff=0)
        return f"The nearest are: {', '.join(nearest)}" if nearest else "It has no topics"

    def _is_compacted(self, name: str) -> bool:
        """False too when this user may not read the topic's configuration."""
        resource = ConfigResource("topic", name, {"cleanup.policy": None})
        try:
            found = self._admin.describe_configs([resource], config_filter="all")
        except (errors.AuthorizationError, errors.IncompatibleBrokerVersion):
            return False
        policy = found.get("topic", {}).get(name, {}).get("cleanup.policy", {})
        return "compact" in (policy.get("value") or "")

    def _look_up(self, partitions: Collection[Partition], when: int) -> dict[Partition, int]:
        if not partitions:
            return {}
        asked = {TopicPartition(*partition): when for partition in partitions}
        with self.connection.failures("list offsets"):
            found = self._admin.list_partition_offsets(
                asked, IsolationLevel.READ_COMMITTED, timeout_ms=2_000
            )
        return {Partition(*place): answer.offset for place, answer in found.items()}
