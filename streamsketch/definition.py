"""What a column is made from. Stored with its snapshots, so fields are only ever added."""

from typing import Literal

import msgspec

from streamsketch.limits import DEFAULT_SPLIT_LIMIT

Mode = Literal["add", "set"]

#: As a field name: the Kafka message's key. `@key.id` is a field inside a structured key.
MESSAGE_KEY = "@key"


class ColumnSpec(msgspec.Struct, frozen=True, kw_only=True):
    """One column's definition. With `name` None, events name their own columns."""

    name: str | None
    key: tuple[str, ...] = ("key",)
    key_type: tuple[str, ...] = ()  # empty, or one per key field; "auto" leaves a field as it is
    value: str | None = None  # None: the value 1 in every row
    mode: Mode = "add"
    size: int = 4096
    seed: int = 0
    time: str | None = None  # None with buckets: the Kafka timestamp
    bucket_seconds: int | None = None
    retain_seconds: int | None = None
    where: str | None = None
    split_by: str | None = None
    split_limit: int = DEFAULT_SPLIT_LIMIT
    keep_keys: bool = False
    binsketch_bits: int = 0
    format: str = "auto"


class SourceId(msgspec.Struct, frozen=True, kw_only=True):
    """One ordered log of events: a Kafka partition, a file, standard input or a backfill."""

    kind: Literal["kafka", "file", "stdin", "spark"]
    name: str  # the topic, the file's absolute path or URL, or the backfill's name
    partition: int = 0
    identity: str = ""  # the topic id: a topic made again under its old name is another log

    def __str__(self) -> str:
        return f"{self.name}[{self.partition}]" if self.kind == "kafka" else self.name
