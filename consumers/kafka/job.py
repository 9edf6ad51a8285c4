"""What a consumer is asked to do."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from consumers.kafka.start import Start
from consumers.pipeline.options import PipelineOptions
from streamsketch.definition import ColumnSpec


@dataclass(frozen=True, kw_only=True)
class Job:
    """Columns and tables, by topic and by a pattern that must match a topic's whole name."""

    columns: Mapping[str, Sequence[ColumnSpec]]
    patterns: Mapping[str, Sequence[ColumnSpec]] = field(default_factory=dict)
    dead_letter_topic: str | None = None  # no pattern matches it
    snapshot_seconds: float = 10.0
    until_end: bool = False
    starts: Mapping[str, Start] = field(default_factory=dict)  # by topic or pattern
    allow_gap: bool = False
    options: PipelineOptions = field(default_factory=PipelineOptions)

    @property
    def every_spec(self) -> list[ColumnSpec]:
        groups = (*self.columns.values(), *self.patterns.values())
        return list(dict.fromkeys(spec for specs in groups for spec in specs))

    def matches(self, topic: str) -> bool:
        return bool(self.patterns_of(topic))

    def specs(self, topic: str) -> list[ColumnSpec]:
        """What a topic feeds. Of two with one name, the first is kept, so nothing counts twice."""
        groups = (self.columns.get(topic, ()), *map(self.patterns.get, self.patterns_of(topic)))
        found: dict[str, ColumnSpec] = {}
        for spec in (spec for specs in groups for spec in specs or ()):
            found.setdefault(spec_name(spec), spec)
        return list(found.values())

    def start(self, topic: str) -> Start | None:
        places = (topic, *self.patterns_of(topic))
        return next((self.starts[place] for place in places if place in self.starts), None)

    def digest(self, store_url: str) -> str:
        """The same for consumers that can share the work: the same columns into the same store.

        It covers names and not definitions, so that a new field of `ColumnSpec` renames no group.
        The store refuses two definitions of one name.
        """
        sources = {**self.columns, **{f"/{text}/": each for text, each in self.patterns.items()}}
        names = sorted((topic, spec_name(spec)) for topic in sources for spec in sources[topic])
        return hashlib.sha256(msgspec.json.encode([store_url, names])).hexdigest()[:12]

    def patterns_of(self, topic: str) -> list[str]:
        if topic == self.dead_letter_topic:
            return []
        return [pattern for pattern in self.patterns if re.fullmatch(pattern, topic)]


def spec_name(spec: ColumnSpec) -> str:
    """A name that tells a column from a table. It is empty for the self-describing columns."""
    return f"table {spec.name}" if spec.is_table else spec.name or ""


def spec_words(spec: ColumnSpec) -> str:
    if spec.name is None:
        return "the set of self-describing columns"
    return f"the {spec.owner} {spec.name!r}"
