"""What `inspect` read of one topic or file."""

from dataclasses import dataclass, field
from typing import Any, Literal

from streamsketch.arrays import Ints


@dataclass(frozen=True, slots=True, kw_only=True)
class SourceSample:
    """Some rows of a source, in the order read."""

    name: str  # the topic, or the file's stem
    kind: Literal["topic", "files"]
    locations: tuple[str, ...]  # the topic, or the files, folder or pattern
    source_names: tuple[str, ...]  # as the store names the topic or each file
    format: str
    rows: Any  # an Arrow table, typed as SQL would see it
    share: float  # about how much of the source the rows are; 1 if they are all of it
    #: Whether the rows are only the start of a longer source. A topic is sampled at both ends.
    start_only: bool = False
    partitions: int = 1  # or files
    #: Whether later messages replace or delete rows: change events, or a compacted topic.
    is_changelog: bool = False
    changelog_key: tuple[str, ...] = ()  # the fields by which they do so
    retracts: bool = False  # whether, for all that was seen, they come with the old row
    #: Whether replaced or deleted rows may be among `rows`, as where changes name no key.
    has_stale_rows: bool = False
    #: Further keys of its `[[source]]`, such as how to read a file.
    options: dict[str, Any] = field(default_factory=dict)
    #: For a topic, a number that changes wherever the rows pass to another partition or end of it.
    runs: Ints | None = None
    message_times_ms: Ints | None = None  # each row's Kafka timestamp


@dataclass(frozen=True, slots=True)
class Skipped:
    """A source that is left out, and why."""

    name: str
    reason: str
