"""Files that a column has counted and that are gone, as after a job rewrites a folder."""

import logging
from collections.abc import Sequence

from consumers.files.declared import FileWork
from consumers.files.locations import FilePattern, is_there
from consumers.files.stored_sources import stored_sources
from streamsketch.store.objects import Objects

log = logging.getLogger(__name__)


def settle_vanished(objects: Objects, work: Sequence[FileWork], *, replace: bool) -> int:
    """Warn of the counted files that are gone from the folders being read.

    With `replace`, forget those that the given paths or globs cover, and return how many.
    """
    sources = {(file.patterns, tuple(file.specs)): file for file in work}
    present = {file.location.name for file in work}
    return sum(_settle(objects, file, present, replace) for file in sources.values())


def _settle(objects: Objects, file: FileWork, present: set[str], replace: bool) -> int:
    patterns = [FilePattern.of(pattern) for pattern in file.patterns]
    folders = tuple({f"{each.folder}/" for each in patterns})
    stored = stored_sources(objects, file.specs, "file")
    unlisted = {each.name for each in stored if each.name.startswith(folders)} - present
    gone = {name for name in unlisted if not is_there(name)}
    forgotten = {name for name in gone if replace and any(p.holds(name) for p in patterns)}
    for source in stored:
        if source.name in forgotten:
            source.forget(objects)
    if kept := sorted(gone - forgotten):
        log.warning(
            "%d of the files counted earlier, such as %s, are gone and their rows still count; if "
            "the folder was rewritten, ingest the folder with --replace",
            *(len(kept), kept[0]),
        )
    return len(forgotten)
