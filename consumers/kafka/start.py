"""Where a new lineage begins: `--start-from`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from streamsketch.durations import parse_instant
from streamsketch.errors import UsageError

_OFFSET = re.compile(r"[0-9]{1,18}")
_ENTRY = re.compile(r"(?:([^:=]+):)?([0-9]{1,9})=([0-9]{1,18})")
_FORMS = (
    "an offset (1200), one for each partition (0=1200,1=980 or topic:0=1200,topic:1=980) "
    "or a time (2026-01-31T00:00:00Z)"
)


@dataclass(frozen=True)
class Start:
    """The first record to count in one topic. Exactly one field is given."""

    offset: int | None = None
    offsets: Mapping[int, int] = field(default_factory=dict)
    time_ms: int | None = None


def parse_start(text: str, topics: Collection[str]) -> dict[str, Start]:
    """The start for each topic that `text` covers."""
    text = text.strip()
    if _OFFSET.fullmatch(text):
        return dict.fromkeys(topics, Start(offset=int(text)))
    if "=" in text:
        return {topic: Start(offsets=each) for topic, each in _offsets(text, topics).items()}
    try:
        return dict.fromkeys(topics, Start(time_ms=max(parse_instant(text), 0)))
    except UsageError:
        raise UsageError(f"--start-from takes {_FORMS}, not {text!r}") from None


def _offsets(text: str, topics: Collection[str]) -> dict[str, dict[int, int]]:
    offsets: dict[str, dict[int, int]] = {}
    for entry in text.split(","):
        if not (match := _ENTRY.fullmatch(entry.strip())):
            raise UsageError(f"--start-from takes {_FORMS}, not {entry!r}")
        if match[1] is None and len(topics) > 1:
            raise UsageError(f"--start-from {entry} needs its topic in front: TOPIC:{entry}")
        topic, number = match[1] or next(iter(topics)), int(match[2])
        if topic not in topics:
            raise UsageError(
                f"--start-from names the topic {topic!r}, but this job reads {', '.join(topics)}"
            )
        if number in offsets.setdefault(topic, {}):
            raise UsageError(f"--start-from gives {topic}[{number}] twice")
        offsets[topic][number] = int(match[3])
    return offsets
