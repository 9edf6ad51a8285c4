"""The new definition that a user asks `rebuild` for, in flags or in a settings file."""

import re
from dataclasses import dataclass
from functools import cached_property

from consumers.files.choices import ReadOptions
from consumers.files.declared import declared_files
from consumers.rebuild.plan import Feed
from consumers.settings.config import Settings, Source
from consumers.settings.forms import ColumnOptions
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import UsageError
from streamsketch.store.layout import token_of


@dataclass(frozen=True)
class RequestedDefinition:
    """The definition asked for one column or table, which `token` names in the store.

    An option that neither the flags nor the settings give keeps its stored value.
    """

    token: str
    flags: ColumnOptions
    settings: Settings | None

    def __post_init__(self) -> None:
        if self.flags.given and self._declared:
            raise UsageError("--config declares the definition, so leave out its options")

    def redefine(self, source: SourceId, stored: ColumnSpec) -> ColumnSpec:
        for declared, spec in self._declared:
            pattern = declared.topic_pattern
            if source.kind == "kafka" and pattern and re.fullmatch(pattern, source.name):
                return spec
        return self.flags.over(stored)

    @property
    def feeds(self) -> list[Feed]:
        """The topics and files that the settings name."""
        topics = [
            Feed(SourceId(kind="kafka", name=topic), spec)
            for source, spec in self._declared
            for topic in source.topics
        ]
        return topics + [Feed(SourceId(kind="file", name=name), s) for name, s, _ in self._files]

    @property
    def read_options(self) -> dict[str, ReadOptions]:
        return {name: reading for name, _, reading in self._files}

    @cached_property
    def _declared(self) -> list[tuple[Source, ColumnSpec]]:
        sources = self.settings.sources if self.settings else ()
        return [(s, spec) for s in sources for spec in s.specs if token_of(spec) == self.token]

    @cached_property
    def _files(self) -> list[tuple[str, ColumnSpec, ReadOptions]]:
        return [
            (location.name, spec, reading)
            for source, spec in self._declared
            if source.files
            for location, _, reading, _ in declared_files([source], ReadOptions())
        ]
