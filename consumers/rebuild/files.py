"""Reads a column's files again, the way that they were read before."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from consumers.files.choices import ReadOptions
from consumers.files.ingest import Ingest, ingest_file
from consumers.files.listing import Location
from consumers.files.locations import find_files, is_there
from consumers.files.position import Mark
from consumers.pipeline.options import pipeline_options
from consumers.rebuild.plan import Feed
from consumers.settings.options import RejectionOptions
from consumers.state.compatibility import reset_command
from streamsketch.errors import NotFoundError
from streamsketch.store.objects import Objects


@dataclass(frozen=True, kw_only=True)
class FileReplay:
    """Ingests a column's files again, into the generation that is being built."""

    #: What the settings say on how to read a file, by the file's name as a source.
    declared: Mapping[str, ReadOptions] = field(default_factory=dict)
    rejections: RejectionOptions = field(default_factory=RejectionOptions)

    def read(self, staging: Objects, feed: Feed, location: Location) -> None:
        """Bring the staged generation up to the present end of the file."""
        given = self.declared.get(feed.source.name, ReadOptions()).given()
        choices: dict[str, Any] = _stored_choices(feed) | given
        job = Ingest(
            specs=[feed.spec],
            reading=ReadOptions(**choices),
            options=pipeline_options(self.rejections),
        )
        ingest_file(staging, location, job)


def locate(feeds: Sequence[Feed]) -> list[Location]:
    """Each feed's file, with the others as its siblings."""
    for feed in feeds:
        if not is_there(feed.source.name):
            raise NotFoundError(
                f"{feed.source.name} is gone, so a rebuild would lose its rows; put it back, or "
                f"forget it with {reset_command(feed.source, feed.spec)}"
            )
    found = [find_files([feed.source.name])[0] for feed in feeds]
    return [dataclasses.replace(location, siblings=found) for location in found]


def _stored_choices(feed: Feed) -> dict[str, object]:
    options = {member.name for member in dataclasses.fields(ReadOptions)}
    marks = filter(None, (Mark.saved_in(each.source_state) for each in feed.stored))
    return {name: v for mark in marks for name, v in mark.choices.items() if name in options}
