"""`streamsketch inspect`: describe files or topics, and find which of their fields join."""

from pathlib import Path
from typing import Annotated

import typer

from consumers.commands.discovery import (
    DEFAULT_MEMORY_MB,
    FilesArgument,
    Inputs,
    MemoryOption,
    TopicsOption,
    discover,
    say_skipped,
    write_settings,
)
from consumers.files.choices import ReadOptions
from consumers.kafka.settings import ClientOptions
from consumers.settings.groups import with_option_groups
from streamsketch.cli import terminal
from streamsketch.cli.options import DEFAULT_STORE, JsonOption


@with_option_groups
def inspect(
    files: FilesArgument = None,
    *,
    client: ClientOptions,
    topic: TopicsOption = None,
    as_json: JsonOption = False,
    write: Annotated[
        Path | None,
        typer.Option("--write", metavar="FILE", help="Save settings for `up`, to edit first."),
    ] = None,
    memory_mb: MemoryOption = DEFAULT_MEMORY_MB,
    reading: ReadOptions,
) -> None:
    """Show the fields of files or topics, and find which of them join.

    It reads a bounded sample of each, joins no consumer group, and stores nothing.
    """
    from consumers.inspection import report
    from consumers.inspection.settings_text import refuse_existing

    if write is not None:
        refuse_existing(write)
    inputs = Inputs(files or (), topic or (), client, reading)
    findings = discover(inputs)
    if as_json:
        terminal.print_json(report.document(findings))
    else:
        report.print_report(findings)
    say_skipped(findings.skipped)
    if write is not None:
        store = str(write.parent / DEFAULT_STORE)
        say_skipped(write_settings(findings, inputs, write, store, memory_mb))
        terminal.say(f"Wrote {write}. Edit it, then run: streamsketch up --config {write}")
