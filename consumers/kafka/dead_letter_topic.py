"""Dead letters as Kafka messages: the event's own key and value, with its story in headers."""

from contextlib import closing

from consumers.dead_letters import DeadLetter
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.client.connection import Connection
from consumers.kafka.client.producer import Producer

_BUFFER_BYTES = 4 << 20
_BYTES_PER_LETTER = 512  # beside its key and value


class DeadLetterTopic:
    def __init__(self, connection: Connection, topic: str) -> None:
        with closing(Cluster(connection)) as cluster:
            cluster.topic(topic)
        self._producer = Producer(str(connection), connection.options)
        self._topic = topic
        self._pending: list[DeadLetter] = []
        self._pending_bytes = 0

    def write(self, letter: DeadLetter) -> None:
        if self._pending_bytes >= _BUFFER_BYTES:
            self.flush()
        self._pending.append(letter)
        self._pending_bytes += _BYTES_PER_LETTER + len(letter.key) + len(letter.value)

    def flush(self) -> None:
        for letter in self._pending:
            self._producer.send(
                self._topic, letter.value, letter.key or None, headers=_headers(letter)
            )
        self._producer.flush()
        self._pending.clear()
        self._pending_bytes = 0

    def close(self) -> None:
        self._producer.close()


def _headers(letter: DeadLetter) -> list[tuple[str, bytes]]:
    story = {
        "topic": letter.source.name,
        "partition": letter.source.partition,
        "offset": letter.offset,
        "column": letter.column or "",
        "reason": letter.reason,
        "detail": letter.detail,
    }
    return [(f"streamsketch.{name}", str(v).encode(errors="replace")) for name, v in story.items()]
