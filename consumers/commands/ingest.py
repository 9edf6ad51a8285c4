"""`streamsketch ingest`: sketch files into a store."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from consumers.commands.compiling import compile_on_both_cores
from consumers.commands.progress import progress_bar
from consumers.files.choices import ReadOptions
from consumers.files.declared import FileWork, declared_files
from consumers.files.interrupts import terminating_as_interrupt
from consumers.files.locations import find_files
from consumers.settings.config import load_settings
from consumers.settings.groups import option
from consumers.settings.options import (
    ColumnOptions,
    ConfigOption,
    RejectionOptions,
    WriterStoreOption,
    with_option_groups,
)
from streamsketch.cli import terminal
from streamsketch.cli.options import DEFAULT_STORE
from streamsketch.definition import ColumnSpec
from streamsketch.durations import parse_duration
from streamsketch.errors import InputError, UsageError

if TYPE_CHECKING:
    from consumers.files.ingest import Ingest, Outcome
    from streamsketch.store.objects import Objects


@with_option_groups
def ingest(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="Files, folders, globs, URLs, or - for stdin."),
    ] = None,
    *,
    columns: ColumnOptions,
    store: WriterStoreOption = None,
    replace: Annotated[
        bool,
        option("replace", None, "Count these files afresh, in place of what they gave before."),
    ] = False,
    config: ConfigOption = None,
    snapshot_interval: Annotated[
        str, option("snapshot-interval", "DURATION", "How often a long ingest saves its place.")
    ] = "10s",
    reading: ReadOptions,
    rejections: RejectionOptions,
) -> None:
    """Sketch CSV, JSON Lines, Parquet, ORC, Avro or Excel files into a store.

    Ingesting a file again counts nothing twice, and an appended file continues where it left off.
    A changed file needs --replace.
    """
    compile_on_both_cores()
    from consumers.files.ingest import Ingest
    from consumers.files.reader import form_of
    from consumers.pipeline.options import pipeline_options
    from streamsketch.store.objects import open_objects

    if config is None:
        if not files:
            raise UsageError("name the files to ingest, - for standard input, or --config FILE")
        form_of(specs := list(columns.specs()))
        work = [FileWork(location, specs, reading, tuple(files)) for location in find_files(files)]
    else:
        if files or columns.given:
            raise UsageError("--config declares the files and their columns; give no others")
        settings = load_settings(config)
        if not any(source.files for source in settings.sources):
            raise UsageError("the settings have no [[source]] with files; for topics, use consume")
        work = declared_files(settings.sources, reading)
        store, rejections = store or settings.store, rejections.over(settings.rejections)
    job = Ingest(
        specs=(),
        options=pipeline_options(rejections),
        replace=replace,
        snapshot_seconds=parse_duration(snapshot_interval),
    )
    with terminating_as_interrupt():
        objects = open_objects(store or DEFAULT_STORE, create=True)
        # Old rows stay until the new ones are whole, unless the column may have only one source.
        one_source = any(spec.mode == "set" for file in work for spec in file.specs)
        if one_source:
            forget_vanished(objects, work, replace=replace)
        ingest_files(objects, work, job)
        if not one_source:
            forget_vanished(objects, work, replace=replace)


def forget_vanished(objects: "Objects", work: list[FileWork], *, replace: bool) -> None:
    from consumers.files.vanished import settle_vanished

    if count := settle_vanished(objects, work, replace=replace):
        print(f"forgot {count:,} file{'s' * (count != 1)} that the folder no longer holds")


def ingest_files(objects: "Objects", work: list[FileWork], job: "Ingest") -> None:
    """Ingest each file, and print a line about it."""
    from consumers.files.ingest import ingest_file

    empty = []
    for location, specs, reading, _ in work:
        with progress_bar(location.label, location.size) as show:
            this = dataclasses.replace(job, specs=specs, reading=reading)
            outcome = ingest_file(objects, location, this, show)
        if outcome.state == "empty":
            empty.append(location.label)
        else:
            print(terminal.safe(f"{location.label}: {_summary(outcome, specs)}"), flush=True)
    if len(empty) == len(work):
        raise InputError(f"there are no rows in {', '.join(empty[:3])}, so nothing was stored")
    for label in empty:
        terminal.warn(f"there are no rows in {label}, so nothing was stored for it")


def _summary(outcome: "Outcome", specs: list[ColumnSpec]) -> str:
    if outcome.state == "unchanged":
        return "already ingested, nothing new"
    counts = outcome.counts
    names = ", ".join(spec.name or "the columns they name" for spec in specs)
    more = "more " if outcome.state == "continued" else ""
    parts = [f"read {counts.events:,} {more}row{'s' * (counts.events != 1)} into {names}"]
    if counts.skipped:
        parts.append(f"{counts.skipped:,} skipped for having no key")
    if counts.filtered:
        parts.append(f"{counts.filtered:,} left out by --where")
    if counts.rejected:
        reasons = ", ".join(f"{reason} {n:,}" for reason, n in sorted(counts.rejected.items()))
        parts.append(f"{sum(counts.rejected.values()):,} rejected ({reasons})")
    return "; ".join(parts)
