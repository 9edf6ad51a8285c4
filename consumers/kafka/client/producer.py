"""A small producer, for the demo and for dead letters."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, Self

from kafka import KafkaProducer, errors

from consumers.kafka.client.connection import Connection
from streamsketch.errors import InputError
from streamsketch.limits import MAX_EVENT_BYTES

_PRODUCER_OPTIONS = {
    "allow_auto_create_topics": False,
    "metrics_enabled": False,
    "linger_ms": 20,
    "batch_size": 1 << 17,
    "max_request_size": 4 * MAX_EVENT_BYTES,
    "max_block_ms": 10_000,
}
_FLUSH_SECONDS = 15
_MOST_UNCONFIRMED = 20_000


class Producer:
    """Messages are certain to be written once `flush` returns or the `with` block ends."""

    def __init__(self, bootstrap_servers: str, options: Mapping[str, Any] | None = None) -> None:
        self._connection = Connection(bootstrap_servers, options)
        self._producer = self._connection.open(KafkaProducer, **_PRODUCER_OPTIONS)
        self._unconfirmed: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with closing(self):
            if failure is None:
                self.flush()

    def close(self) -> None:
        self._producer.close(timeout=1)

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        time_ms: int | None = None,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        if len(self._unconfirmed) >= _MOST_UNCONFIRMED:
            self.flush()
        with self._connection.failures(f"write to the topic {topic!r}"):
            sent = self._producer.send(topic, value, key, list(headers), timestamp_ms=time_ms)
        self._unconfirmed.append(sent)

    def flush(self) -> None:
        """After a failure, any of the messages since the last flush may be missing."""
        unconfirmed, self._unconfirmed = self._unconfirmed, []
        with self._connection.failures("write messages"):
            self._producer.flush(timeout=_FLUSH_SECONDS)
            try:
                for sent in unconfirmed:
                    sent.get(timeout=_FLUSH_SECONDS)
            except (errors.MessageSizeTooLargeError, errors.InvalidRecordError) as error:
                raise InputError(
                    f"Kafka refused a message ({type(error).__name__}); raise the topic's "
                    "max.message.bytes, and do not let it be compacted"
                ) from None
