"""`streamsketch up`: inspect, write the settings, read the sources and serve, in one process."""

import contextlib
import dataclasses
import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from consumers.commands.compiling import compile_on_both_cores
from consumers.commands.consume import stop_on_signal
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
from consumers.commands.ingest import forget_vanished, ingest_files
from consumers.files.choices import ReadOptions
from consumers.files.declared import declared_files
from consumers.files.interrupts import terminating_as_interrupt
from consumers.files.locations import STANDARD_INPUT, find_files
from consumers.kafka.settings import ClientOptions, KafkaOptions, KafkaTable
from consumers.settings.config import SETTINGS_FILE, Settings, load_settings
from consumers.settings.groups import option, with_option_groups
from consumers.settings.options import ConfigOption, WriterStoreOption
from streamsketch.cli import terminal
from streamsketch.cli.options import DEFAULT_STORE
from streamsketch.cli.remote import TOKEN_VARIABLE
from streamsketch.errors import (
    InputError,
    NotFoundError,
    StreamsketchError,
    UnavailableError,
    UsageError,
)

_DEFAULT_PORT = 8080
# Together with the fetch and the dashboard's own polling, these keep answers about 2 s behind.
_SNAPSHOT_INTERVAL, _REFRESH_SECONDS = "1s", 0.5
# After the first snapshot, the address waits this long for the rest. A small cluster's first page
# is then complete, and a large one's fills in as it is watched.
_CATCH_UP_SECONDS = 3
_NAMES_SHOWN = 8


@with_option_groups
def up(
    files: FilesArgument = None,
    *,
    client: ClientOptions,
    topic: TopicsOption = None,
    config: ConfigOption = None,
    store: WriterStoreOption = None,
    host: Annotated[
        str, option("host", "HOST", f"The address to serve on. Others need {TOKEN_VARIABLE}.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            envvar="STREAMSKETCH_PORT",
            metavar="PORT",
            min=0,
            max=65_535,
            help=f"Default: {_DEFAULT_PORT}, or a free one if that is taken.",
        ),
    ] = None,
    memory_mb: MemoryOption = DEFAULT_MEMORY_MB,
    reading: ReadOptions,
) -> None:
    """Find the joins in topics or files, sketch them, and serve a dashboard.

    It writes its choices to streamsketch.toml, and uses that file if it is there. Run it again to
    go on from where it stopped.
    """
    compile_on_both_cores()
    from consumers.inspection.budget import cache_bytes
    from streamsketch.server.run import check_address, serving
    from streamsketch.server.settings import read_settings

    inputs = Inputs(files or (), topic or (), client, reading)
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    check_address(host, port or 0, token)
    with terminating_as_interrupt():
        path = _settings_file(inputs, config, store, memory_mb)
        settings, watches = load_settings(path), read_settings(path).watch
        store = store or settings.store or DEFAULT_STORE
        _say_what_is_stored(settings, store)
        _ingest_files(settings, store, reading)
    with (
        stop_on_signal() as stop,
        _consuming(settings, store, client, stop),
        serving(
            store,
            host,
            _default_port(host) if port is None else port,
            token=token,
            watches=watches,
            refresh_seconds=_REFRESH_SECONDS,
            cache_bytes=cache_bytes(memory_mb),
        ) as address,
    ):
        if not stop.is_set():
            print(f"The dashboard is at {address} (Ctrl-C stops it)", flush=True)
        stop.wait()


@contextlib.contextmanager
def _consuming(
    settings: Settings, store: str, client: ClientOptions, stop: threading.Event
) -> Iterator[None]:
    """Consume the settings' topics on another thread. If that fails, `stop` is set."""
    if all(source.files for source in settings.sources):
        yield
        return
    from consumers.kafka.run import consume_settings

    interval = settings.kafka(KafkaTable).snapshot_interval or _SNAPSHOT_INTERVAL
    given = KafkaOptions(snapshot_interval=interval)
    caught_up = threading.Event()
    with ThreadPoolExecutor(1, "consume") as thread:
        consumed = thread.submit(
            consume_settings, settings, store, client, given, stop=stop, caught_up=caught_up
        )
        consumed.add_done_callback(lambda _: stop.set())
        try:
            _await_snapshots(store, caught_up, stop)
            if consumed.done():
                consumed.result()
            yield
        finally:
            stop.set()
        consumed.result()


def _await_snapshots(store: str, caught_up: threading.Event, stop: threading.Event) -> None:
    """Wait until there is something to show."""
    from streamsketch.store.objects import open_objects
    from streamsketch.store.reader import StoreReader

    reader = StoreReader(open_objects(store, create=True))
    while not reader.poll().snapshots:
        if stop.wait(_REFRESH_SECONDS) or caught_up.is_set():
            return
    caught_up.wait(_CATCH_UP_SECONDS)


def _settings_file(inputs: Inputs, config: Path | None, store: str | None, memory_mb: int) -> Path:
    """Return the settings to run with. If there are none, inspect the sources and write some."""
    from consumers.inspection.report import print_joins

    if config is not None:
        if inputs.files or inputs.topics:
            raise UsageError(f"{config} declares the sources, so name no files or topics")
        return config
    if STANDARD_INPUT in inputs.files:
        raise UsageError("up reads its input twice, so it takes no pipe; save it to a file first")
    if os.path.lexists(SETTINGS_FILE):
        terminal.say(f"Using {SETTINGS_FILE}. To inspect the sources afresh, delete it.")
        _warn_of_undeclared(inputs, load_settings(SETTINGS_FILE))
        return SETTINGS_FILE
    findings = discover(inputs)
    left_out = write_settings(findings, inputs, SETTINGS_FILE, store or DEFAULT_STORE, memory_mb)
    print_joins(findings.joins)
    print(flush=True)
    say_skipped([*findings.skipped, *left_out])
    terminal.say(f"Wrote {SETTINGS_FILE}, sized to stay within {memory_mb:,} MB of memory.")
    return SETTINGS_FILE


def _warn_of_undeclared(inputs: Inputs, settings: Settings) -> None:
    """Say which of the sources on the command line the settings do not read."""
    topics = {topic for source in settings.sources for topic in source.topics}
    declared = set()
    for source in settings.sources:
        with contextlib.suppress(StreamsketchError):  # reading them says what is wrong
            declared |= {location.name for location in find_files(source.files)}
    missing = [each.label for each in find_files(inputs.files) if each.name not in declared]
    if not any(source.topic_pattern for source in settings.sources):
        missing += [topic for topic in inputs.topics if topic not in topics]
        missing += ["any topic"] * (inputs.has_cluster and not topics and not inputs.topics)
    if missing:
        terminal.warn(
            f"{SETTINGS_FILE} does not read {_listed(missing)}; add a [[source]] to it, or run "
            "this in another folder"
        )


def _say_what_is_stored(settings: Settings, store: str) -> None:
    specs = [spec for source in settings.sources for spec in source.specs]
    if not specs:
        raise UsageError("the settings declare no [[source]]; `streamsketch serve` only serves")
    tables = [spec for spec in specs if spec.is_table]
    columns = [spec for spec in specs if not spec.is_table]
    lines = [f"Storing in {store if '://' in store else os.path.abspath(store)}:"]
    if columns:
        named = any(spec.keep_keys or spec.diff for spec in columns)
        what = (
            "sketches of keys, with the text of the sampled ones" if named else "sketches of keys"
        )
        lines.append(f"  {what}: {_listed([spec.name or 'named by events' for spec in columns])}")
    if tables:
        most = max(spec.size for spec in tables)
        names = _listed([spec.name or "" for spec in tables])
        lines.append(f"  real rows for SQL, up to {most:,} of each partition or file: {names}")
    terminal.say("\n".join(lines))


def _ingest_files(settings: Settings, store: str, reading: ReadOptions) -> None:
    """Ingest what is new in each file. Read a changed file afresh, and skip one that fails."""
    from consumers.files.ingest import Ingest
    from consumers.pipeline.options import pipeline_options
    from streamsketch.store.objects import open_objects

    objects = open_objects(store, create=True)
    sources = [source for source in settings.sources if source.files]
    job, read = Ingest(specs=(), options=pipeline_options(settings.rejections)), 0
    for source in sources:
        try:
            work = declared_files([source], reading)
        except (InputError, NotFoundError, UnavailableError) as error:
            terminal.say(f"Skipped: {error}")
            continue
        forget_vanished(objects, work, replace=True)
        for file in work:
            label = file.location.label
            try:
                try:
                    ingest_files(objects, [file], job)
                except StreamsketchError as error:
                    if error.code not in ("source_changed", "definition_changed"):
                        raise
                    terminal.say(f"{label} or its settings changed, so it is read afresh")
                    ingest_files(objects, [file], dataclasses.replace(job, replace=True))
                read += 1
            except (StreamsketchError, OSError) as error:
                terminal.say(f"Skipped {label}: {error}")
    if not read and len(sources) == len(settings.sources):
        raise InputError("not one of the files could be read")


def _default_port(host: str) -> int:
    try:
        socket.create_server((host, _DEFAULT_PORT)).close()
    except OSError:
        return 0
    return _DEFAULT_PORT


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return terminal.safe(", ".join(names[:_NAMES_SHOWN])) + f" and {more:,} more" * (more > 0)
