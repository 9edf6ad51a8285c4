"""Fills a column's next generation until it has caught up with the old one, and switches.

A round reads every source to its present end. Meanwhile consumers move the old generation on, so
rounds repeat while they get shorter. After the switch, consumers go on from the new generation.
"""

import time
from collections.abc import Callable, Sequence

from consumers.rebuild.files import FileReplay, locate
from consumers.rebuild.plan import Feed, snapshots_of
from consumers.rebuild.topics import TopicReplay
from streamsketch.definition import SourceId
from streamsketch.errors import InputError, NotFoundError
from streamsketch.store.layout import Home
from streamsketch.store.objects import Objects
from streamsketch.store.reader import Snapshot
from streamsketch.store.staging import Staging

# A round that takes more than this share of the one before is mostly the cost of connecting.
_CONVERGING = 0.5


def rebuild(
    objects: Objects,
    token: str,
    plan: Callable[[], list[Feed]],
    topics: TopicReplay,
    files: FileReplay,
    tell: Callable[[str], None],
) -> list[Feed]:
    """Rebuild one column, or go on with an interrupted rebuild of it. Gives the sources read.

    `plan` is asked after each round too, since the column may have gained a source.
    """
    feeds = plan()
    locate(_of_kind(feeds, "file"))
    if staging := _resumable(objects, token, feeds, topics):
        tell("going on with the rebuild that was interrupted")
        try:
            return _fill_and_switch(staging, token, plan, topics, files)
        except InputError as error:
            if error.code != "source_changed":
                raise
            tell("a file has changed since then, so the rebuild starts again")
    return _fill_and_switch(Staging.begin(objects, token), token, plan, topics, files)


def _fill_and_switch(
    staging: Staging,
    token: str,
    plan: Callable[[], list[Feed]],
    topics: TopicReplay,
    files: FileReplay,
) -> list[Feed]:
    feeds, seconds_before = plan(), float("inf")
    while True:
        started = time.monotonic()
        _read(staging, feeds, topics, files)
        seconds, sources_read, feeds = time.monotonic() - started, _sources(feeds), plan()
        staged = snapshots_of(staging, token)
        worth_another = _is_behind(staged, feeds) and seconds < _CONVERGING * seconds_before
        if _sources(feeds) <= sources_read and not worth_another:
            break
        seconds_before = seconds
    if not staged:
        raise NotFoundError("the sources hold no rows now, so the old generation was kept")
    staging.switch()
    return feeds


def _read(staging: Staging, feeds: Sequence[Feed], topics: TopicReplay, files: FileReplay) -> None:
    of_files = _of_kind(feeds, "file")
    for feed, location in zip(of_files, locate(of_files), strict=True):
        files.read(staging, feed, location)
    for feed in feeds:
        if not feed.can_be_read_again:
            for snapshot in feed.stored:
                staging.carry_over(Home.of(snapshot.spec, snapshot.source))
    if of_topics := _of_kind(feeds, "kafka"):  # last, as they move on fastest
        topics.read(staging, of_topics)


def _resumable(
    objects: Objects, token: str, feeds: Sequence[Feed], topics: TopicReplay
) -> Staging | None:
    """Return an interrupted rebuild, if it has the same sources and definitions."""
    if topics.start_from is not None or not (staging := Staging.unfinished(objects, token)):
        return None
    wanted = {(feed.source.kind, feed.source.name, feed.spec) for feed in feeds}
    staged = {(s.source.kind, s.source.name, s.spec) for s in snapshots_of(staging, token)}
    return staging if staged and staged <= wanted else None


def _is_behind(staged: Sequence[Snapshot], feeds: Sequence[Feed]) -> bool:
    reached = {snapshot.source: snapshot.next_offset for snapshot in staged}
    old = (snapshot for feed in feeds for snapshot in feed.stored)
    return any(snapshot.next_offset > reached.get(snapshot.source, 0) for snapshot in old)


def _sources(feeds: Sequence[Feed]) -> set[SourceId]:
    return {feed.source for feed in feeds}


def _of_kind(feeds: Sequence[Feed], kind: str) -> list[Feed]:
    return [feed for feed in feeds if feed.source.kind == kind]
