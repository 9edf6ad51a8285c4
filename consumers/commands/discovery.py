"""What `inspect` and `up` share: their options, looking at the sources, and writing settings."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consumers.commands.progress import progress_bar
from consumers.files.choices import ReadOptions
from consumers.kafka.settings import ClientOptions
from consumers.settings.groups import option
from streamsketch.cli import terminal
from streamsketch.errors import InputError, UsageError

if TYPE_CHECKING:
    from consumers.inspection.findings import Findings
    from consumers.inspection.sample import Skipped, SourceSample

DEFAULT_MEMORY_MB, _LEAST_MEMORY_MB = 2048, 1024

FilesArgument = Annotated[
    list[str] | None, typer.Argument(metavar="FILE...", help="Files, folders, globs or URLs.")
]
TopicsOption = Annotated[
    list[str] | None,
    option("topic", "TOPIC", "A topic to read; may be repeated. Default: all.", repeated=True),
]
MemoryOption = Annotated[
    int,
    typer.Option(
        "--memory-mb",
        envvar="STREAMSKETCH_MEMORY_MB",
        metavar="N",
        min=_LEAST_MEMORY_MB,
        help="The memory, in MiB, that new settings are sized to fit.",
    ),
]


@dataclass(frozen=True, repr=False)
class Inputs:
    """The files and topics that a command was pointed at."""

    files: Sequence[str]
    topics: Sequence[str]
    client: ClientOptions
    reading: ReadOptions

    @property
    def has_cluster(self) -> bool:
        """Whether to read from Kafka.

        If files are named, STREAMSKETCH_BOOTSTRAP_SERVERS alone does not ask for that.
        """
        servers = self.client.bootstrap_servers
        if self.files and not self.topics:
            return servers not in (None, os.environ.get("STREAMSKETCH_BOOTSTRAP_SERVERS"))
        return bool(servers or self.topics or self.client.client_properties)


def discover(inputs: Inputs) -> "Findings":
    """Sample the sources and find their joins. Raises if not one source can be read."""
    from consumers.inspection.findings import findings_in

    if not inputs.files and not inputs.has_cluster:
        raise UsageError("name some files, or give the brokers with --bootstrap-servers HOST:PORT")
    findings = findings_in(_samples(inputs))
    if not findings.sources:
        reasons = "".join(f"\n  {each.name}: {each.reason}" for each in findings.skipped)
        raise InputError(f"no source can be read:{reasons or ' the cluster has no topics'}")
    return findings


def write_settings(
    findings: "Findings", inputs: Inputs, path: Path, store: str, memory_mb: int
) -> list["Skipped"]:
    """Write settings for what was found. Return the sampled sources that they leave out."""
    from consumers.inspection import budget, settings_text, stored
    from consumers.inspection.connection import connection_sections
    from consumers.inspection.proposal import propose

    earlier, now_ms = stored.stored_in(store), int(time.time() * 1000)
    taken = partial(stored.names_taken, earlier)
    proposal, left_out = propose(findings.sources, findings.joins, now_ms, taken)
    left_out += budget.fit(proposal, memory_mb)
    for name in stored.keep_definitions(proposal, earlier):
        terminal.warn(
            f"the table {name!r} is already stored without one of the join keys found; to join on "
            f"that in SQL, add it to {path} and run `streamsketch rebuild {name} --config {path}`"
        )
    if not proposal.sources:
        raise InputError("; ".join(f"{each.name}: {each.reason}" for each in left_out))
    sections = []
    if inputs.has_cluster:
        sections = connection_sections(
            inputs.client, budget.snapshot_seconds(proposal), path.parent
        )
    skipped = [*findings.skipped, *left_out]
    text = settings_text.settings_text(proposal, skipped, store, sections, path.parent)
    settings_text.write_new(path, text)
    return left_out


def say_skipped(skipped: Iterable["Skipped"]) -> None:
    """Name the sources that are left out, with one line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for each in skipped:
        by_reason.setdefault(each.reason, []).append(each.name)
    for reason, names in by_reason.items():
        terminal.say(terminal.safe(f"Skipped {', '.join(names)}: {reason}"))


def _samples(inputs: Inputs) -> Iterator["SourceSample | Skipped"]:
    if inputs.files:
        from consumers.inspection.files import groups_of, sample_files

        groups = groups_of(inputs.files, inputs.reading)
        yield from _with_progress(sample_files(groups, inputs.reading), len(groups), "files")
    if inputs.has_cluster:
        from consumers.inspection.topics import sample_topics, users_topics
        from consumers.kafka.access import cluster_access
        from consumers.kafka.sampling import TopicSampler

        access = cluster_access(inputs.client)
        with closing(TopicSampler(access.connection())) as sampler:
            if not (topics := list(dict.fromkeys(inputs.topics))):
                topics, internal = users_topics(sampler.topics())
                yield from internal
            samples = sample_topics(sampler, topics, access.registry)
            yield from _with_progress(samples, len(topics), "topics")


def _with_progress(
    samples: Iterator["SourceSample | Skipped"], total: int, unit: str
) -> Iterator["SourceSample | Skipped"]:
    with progress_bar("Sampling", total, unit) as show:
        for done, sample in enumerate(samples, 1):
            yield sample
            show(done, done)
