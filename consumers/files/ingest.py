"""Feeds one file to its columns, from wherever the store says that it had got to."""

import contextlib
import dataclasses
import logging
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from consumers.files.block import Block
from consumers.files.choices import Choices, ReadOptions
from consumers.files.interrupts import uninterrupted
from consumers.files.listing import Location
from consumers.files.position import Mark
from consumers.files.reader import FileReader
from consumers.files.spelling.respell import Respeller
from consumers.files.stored_sources import stored_sources
from consumers.pipeline.options import PipelineOptions
from consumers.pipeline.pipeline import Pipeline
from consumers.pipeline.reporter import Counts
from consumers.state.compatibility import reset_command
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import InputError, StreamsketchError
from streamsketch.store.objects import Objects

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Ingest:
    """What to make of each file."""

    specs: Sequence[ColumnSpec]
    reading: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    options: PipelineOptions = dataclasses.field(default_factory=PipelineOptions)
    replace: bool = False
    snapshot_seconds: float = 10.0


@dataclass(frozen=True, slots=True)
class Outcome:
    state: Literal["new", "continued", "unchanged", "empty"]
    counts: Counts


def ingest_file(
    objects: Objects,
    location: Location,
    job: Ingest,
    on_progress: Callable[[int, int], None] = lambda bytes_read, rows: None,
    clock: Callable[[], float] = time.monotonic,
) -> Outcome:
    """Sketch the rows of a file that the store does not have yet.

    After any failure the store holds a prefix of the file, and the same call goes on from it.
    """
    source = _source_of(location)
    replaces_pipes = job.replace and source.kind == "stdin"
    if replaces_pipes and any(spec.mode == "set" for spec in job.specs):
        _forget_other_pipes(objects, job.specs, source)  # first, as that mode allows one source
    outcome = _Pass(objects, location, source, job, clock).run(on_progress)
    if replaces_pipes and outcome.state != "empty":
        _forget_other_pipes(objects, job.specs, source)
    return outcome


def _source_of(location: Location) -> SourceId:
    if location.size is not None:
        return SourceId(kind="file", name=location.name)
    # A pipe cannot be recognised again, and two at once must not write over each other.
    started = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    return SourceId(kind="stdin", name=f"stdin-{started}-{secrets.token_hex(4)}")


def _forget_other_pipes(objects: Objects, specs: Sequence[ColumnSpec], kept: SourceId) -> None:
    for pipe in stored_sources(objects, specs, "stdin"):
        if pipe.name != kept.name:
            pipe.forget(objects)


class _Pass:
    def __init__(
        self,
        objects: Objects,
        location: Location,
        source: SourceId,
        job: Ingest,
        clock: Callable[[], float],
    ) -> None:
        self._job, self._source, self._clock = job, source, clock
        self._choices = choices = Choices(location.label, job.reading)
        options = dataclasses.replace(job.options, respell=Respeller(job.specs, choices))
        self._pipeline = Pipeline.open(objects, source, job.specs, options, replace=job.replace)
        self._pipeline.describe = choices.place
        saved = [Mark.saved_in(state.source_state) for state in self._pipeline.states]
        self._marks = [mark for mark in saved if mark is not None]
        for mark in self._marks:
            choices.restore(mark.choices)
        resume = None if None in saved else min(self._marks, key=lambda mark: mark.next_offset)
        self._reader = FileReader(location, job.specs, choices, self._marks, resume)
        self._reached = Mark()
        self._saved_offset = self._rows = 0

    def run(self, on_progress: Callable[[int, int], None]) -> Outcome:
        try:
            self._read(on_progress)
        except KeyboardInterrupt:
            self._save_if_partial_is_safe()
            self._tell_what_was_kept()
            raise
        except StreamsketchError:
            self._tell_what_was_kept()
            raise
        counts = self._pipeline.counts
        if not self._rows and not self._marks:
            return Outcome("empty", counts)
        with uninterrupted():
            self._pipeline.finish()
            self._save(lag=0)
        if not self._marks:
            return Outcome("new", counts)
        return Outcome("continued" if self._rows else "unchanged", counts)

    def _read(self, on_progress: Callable[[int, int], None]) -> None:
        due = self._clock() + self._job.snapshot_seconds
        with contextlib.closing(self._reader.blocks()) as blocks:
            for block in blocks:
                with uninterrupted():
                    self._feed(block)
                    if self._clock() >= due:
                        self._save_if_partial_is_safe()
                        due = self._clock() + self._job.snapshot_seconds
                on_progress(self._reader.bytes_read, self._rows)

    def _feed(self, block: Block) -> None:
        pipeline, next_offset = self._pipeline, block.mark.next_offset
        for reason, (offsets, raw) in block.rejected.items():
            pipeline.reject(offsets, raw, reason)
            self._rows += len(offsets)
        if not len(block.offsets):
            pipeline.advance(next_offset)
        elif block.table is not None:
            implied = self._choices.implied
            pipeline.feed_rows(block.table, block.offsets, next_offset, block.raw, implied)
        else:
            pipeline.feed(block.records(), next_offset)
        self._rows += len(block.offsets)
        self._reached = block.mark

    def _save_if_partial_is_safe(self) -> None:
        """Store the rows read so far, unless that could lose what is stored.

        It could before the file has been checked against every saved position, and under
        `--replace`, where a part of the file would take the place of a whole earlier version.
        """
        reached = self._reached
        proven = all(
            m.length <= reached.length and m.next_offset <= reached.next_offset for m in self._marks
        )
        if self._rows and proven and not self._job.replace:
            self._save(lag=None)

    def _save(self, lag: int | None) -> None:
        mark = msgspec.structs.replace(self._reached, choices=self._choices.settled)
        for state in self._pipeline.states:
            mark.save(state.source_state)
        if self._pipeline.snapshot(lag):
            self._saved_offset = mark.next_offset
        if self._pipeline.superseded:
            raise InputError(
                f"{self._choices.label} was not stored: its column was dropped, reset or replaced "
                "while it was being read; run this again if it is still wanted",
                code="superseded",
            )

    def _tell_what_was_kept(self) -> None:
        if not self._saved_offset:
            return
        again = f"{reset_command(self._source)} forgets that"
        log.warning(
            "everything before %s is stored; %s",
            self._choices.place(self._saved_offset),
            again if self._source.kind == "stdin" else "the same command goes on from there",
        )
