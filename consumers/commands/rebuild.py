"""`streamsketch rebuild`: reads a column or table again while the old one goes on answering."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consumers.kafka.settings import ClientOptions, KafkaTable
from consumers.settings.config import SETTINGS_FILE, Settings, load_settings
from consumers.settings.groups import option
from consumers.settings.options import (
    ColumnOptions,
    ConfigOption,
    RejectionOptions,
    with_option_groups,
)
from streamsketch.cli import terminal
from streamsketch.errors import UsageError

if TYPE_CHECKING:
    from consumers.kafka.access import Access
    from consumers.rebuild.plan import Feed


@with_option_groups
def rebuild(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The column's or table's name.")],
    *,
    store: Annotated[str | None, option("store", "URL", "A folder or an object-store URL.")] = None,
    config: ConfigOption = None,
    columns: ColumnOptions,
    client: ClientOptions,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="A consumer group for the rebuild alone.")
    ] = None,
    start_from: Annotated[
        str | None,
        option("start-from", "PLACE", "An offset or an ISO time. Default: where the column began."),
    ] = None,
    allow_gap: Annotated[
        bool, option("allow-gap", None, "Rebuild even if a topic has deleted rows that count now.")
    ] = False,
    rejections: RejectionOptions,
) -> None:
    """Read a column or table again, and switch answers to it once it has caught up.

    Options such as --bucket 1m change the stored definition, and with --column or --table they
    replace it. Without any, it comes from --config or ./streamsketch.toml, or stays as it is. An
    interrupted rebuild goes on when it is run again.
    """
    from consumers.files.interrupts import terminating_as_interrupt
    from consumers.rebuild import plan, run
    from consumers.rebuild.files import FileReplay
    from consumers.rebuild.requested import RequestedDefinition
    from consumers.rebuild.topics import TopicReplay
    from streamsketch.store.layout import token_of
    from streamsketch.store.names import check_column_name
    from streamsketch.store.objects import open_objects

    name = check_column_name(name)
    settings = load_settings(config) if config else _settings_here(store)
    if not (store := store or (settings.store if settings else None)):
        raise UsageError("give the store with --store URL")
    objects = open_objects(store)
    tokens = plan.tokens_named(objects, name)
    if columns.names_any:
        asked = [token_of(spec) for spec in columns.specs()]
        if not set(asked) <= set(tokens):
            raise UsageError(f"--column or --table must name what is rebuilt: {name!r}")
        tokens = asked
    if settings:
        rejections = rejections.over(replace(settings.rejections, dead_letter_file=None))
        if not group and (theirs := settings.kafka(KafkaTable).group):
            group = f"{theirs}-rebuild"
    topics = TopicReplay(
        access=partial(_access, client, settings),
        group=group,
        start_from=start_from,
        allow_gap=allow_gap,
        rejections=rejections,
    )
    for token in tokens:
        requested = RequestedDefinition(
            token, columns, settings if config or not columns.given else None
        )
        feeds = partial(plan.feeds_of, objects, token, requested.redefine, requested.feeds)
        files = FileReplay(declared=requested.read_options, rejections=rejections)
        terminal.say(f"rebuilding {name} from {_sources(feeds())}; the old one answers meanwhile")
        with terminating_as_interrupt():
            _report(name, run.rebuild(objects, token, feeds, topics, files, terminal.say))


def _settings_here(store: str | None) -> Settings | None:
    """The working folder's settings, if they are for this store."""
    if not SETTINGS_FILE.is_file():
        return None
    settings = load_settings(SETTINGS_FILE)
    if store is None or (settings.store and _place(settings.store) == _place(store)):
        terminal.say(f"using {SETTINGS_FILE}")
        return settings
    return None


def _place(store: str) -> str:
    return store.rstrip("/") if "://" in store else str(Path(store).resolve())


def _access(client: ClientOptions, settings: Settings | None, stored: str | None) -> "Access":
    """Return how to reach the cluster. `stored` brokers apply only if the user names none."""
    from consumers.kafka.access import cluster_access

    try:
        return cluster_access(client, settings)
    except UsageError:
        if client.bootstrap_servers or stored is None:
            raise
    return cluster_access(replace(client, bootstrap_servers=stored), settings)


def _sources(feeds: "list[Feed]") -> str:
    return feeds[0].source.name if len(feeds) == 1 else f"{len(feeds)} sources"


def _report(name: str, feeds: "list[Feed]") -> None:
    spec = feeds[0].spec
    what = f"the {spec.owner} {name}" if spec.name else f"{name} and the columns beside it"
    print(terminal.safe(f"Rebuilt {what} from {_sources(feeds)}. Answers now come from it."))
    for feed in feeds:
        if not feed.can_be_read_again:
            terminal.warn(f"{feed.source.name} cannot be read again, so it was kept as it is")
    if any(feed.is_changed and feed.source.kind == "kafka" for feed in feeds):
        print("Its definition has changed: restart its consumers with the new one.")
