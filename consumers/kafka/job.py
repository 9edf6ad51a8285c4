"""What a consumer is asked to do."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from consumers.kafka.start import Start
from consumers.pipeline.options import PipelineOptions
from streamsketch.definition import ColumnSpec


@dataclass(frozen=True, kw_only=True)
class Job:
    columns: Mapping[str, Sequence[ColumnSpec]]  # by topic
    snapshot_seconds: float = 10.0
    until_end: bool = False
    starts: Mapping[str, Start] = field(default_factory=dict)  # by topic
    allow_gap: bool = False
    options: PipelineOptions = field(default_factory=PipelineOptions)

    @property
    def fans_out(self) -> bool:
        """Whether neighbouring events may each go to another sketch."""
        specs = (spec for each in self.columns.values() for spec in each)
        return any(spec.name is None or spec.split_by for spec in specs)

    def names(self, topic: str) -> list[str]:
        """The topic's named columns."""
        return [spec.name for spec in self.columns[topic] if spec.name is not None]

    def digest(self, store_url: str) -> str:
        """The same for consumers that can share the work: the same columns into the same store.

        It covers names and not definitions, so that a new field of `ColumnSpec` renames no group.
        The store refuses two definitions of one name.
        """
        columns = sorted(
            (topic, spec.name or "") for topic, specs in self.columns.items() for spec in specs
        )
        return hashlib.sha256(msgspec.json.encode([store_url, columns])).hexdigest()[:12]
