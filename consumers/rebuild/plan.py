"""Decides which sources a rebuild reads, and with which definition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from consumers.state.compatibility import reset_command
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import CorruptError, IncompatibleError, NotFoundError
from streamsketch.store.layout import Home
from streamsketch.store.names import SELF_DESCRIBING, column_token, table_token
from streamsketch.store.objects import Objects
from streamsketch.store.reader import Snapshot, StoreReader


@dataclass(frozen=True)
class Feed:
    """One source of a column: a whole topic, a file, a pipe or a backfill."""

    source: SourceId
    spec: ColumnSpec  # the new definition
    stored: Sequence[Snapshot] = ()  # the old generation, one for each partition

    @property
    def is_changed(self) -> bool:
        return any(snapshot.spec != self.spec for snapshot in self.stored)

    @property
    def can_be_read_again(self) -> bool:
        return self.source.kind in ("kafka", "file")


#: Gives a source's new definition, from the source and its stored one.
Redefine = Callable[[SourceId, ColumnSpec], ColumnSpec]


def tokens_named(objects: Objects, name: str) -> list[str]:
    """The store's tokens for the column and the table of this name, as far as it has them."""
    reading = StoreReader(objects).poll([name], with_tables=True)
    found = {_home(each).column for each in reading.snapshots if name in each.columns}
    found |= {each.home.column for each in reading.unreadable} - {SELF_DESCRIBING}
    tokens = [t for t in (column_token(name), SELF_DESCRIBING, table_token(name)) if t in found]
    if not tokens:
        raise NotFoundError(
            f"the store {objects.url} has no column or table {name!r}; `streamsketch columns` and "
            "`streamsketch tables` list what it has",
            code="unknown_column",
        )
    return tokens


def snapshots_of(objects: Objects, token: str) -> list[Snapshot]:
    return StoreReader(objects).poll_token(token).snapshots


def feeds_of(
    objects: Objects, token: str, redefine: Redefine, declared: Sequence[Feed] = ()
) -> list[Feed]:
    """Every source that the column has now, and those that are `declared` for it.

    Raises if the new generation would lack one of the old one's sources.
    """
    reading = StoreReader(objects).poll_token(token)
    stored: dict[str, list[Snapshot]] = {}
    for snapshot in reading.snapshots:
        stored.setdefault(_home(snapshot).source, []).append(snapshot)
    feeds = {Home.of(feed.spec, feed.source).source: feed for feed in declared}
    for source_token, snapshots in stored.items():
        source = SourceId(kind=snapshots[0].source.kind, name=snapshots[0].source.name)
        known = feeds.get(source_token)
        spec = known.spec if known else redefine(source, snapshots[0].spec)
        feeds[source_token] = Feed(source, spec, snapshots)
    for damaged in reading.unreadable:
        if damaged.home.source not in feeds:
            raise CorruptError(
                f"every snapshot in {damaged.path} is damaged, so its source is not known; "
                "declare the source in a file for --config"
            )
    _check_unrepeatable(list(feeds.values()))
    return list(feeds.values())


def _check_unrepeatable(feeds: Sequence[Feed]) -> None:
    """Refuse a new definition if a source, a backfill or a pipe, cannot be read again."""
    if any(feed.is_changed for feed in feeds):
        for feed in (feed for feed in feeds if not feed.can_be_read_again):
            raise IncompatibleError(
                f"{feed.source.name} came from {feed.source.kind}, and cannot be read again with "
                f"another definition. Build a {feed.spec.owner} of another name, or first forget "
                "that source "
                f"with {reset_command(feed.source, feed.spec)} and add it afterwards",
                code="source_not_repeatable",
            )


def _home(snapshot: Snapshot) -> Home:
    return Home.of(snapshot.spec, snapshot.source)
