"""Turns what the user typed into files: paths, globs, folders, URLs and standard input."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote, urlsplit

from consumers.files.listing import WILDCARD, Location, data_files, fits, is_bookkeeping
from consumers.files.table_formats import check_plain
from streamsketch.errors import NotFoundError

STANDARD_INPUT = "-"


def find_files(patterns: Iterable[str]) -> list[Location]:
    """The files in the order given, each once."""
    found: dict[str, Location] = {}
    chosen = []
    for pattern in map(_without_file_scheme, patterns):
        matches = list(_matches(pattern))
        if not matches:
            raise NotFoundError(f"no data file matches {pattern}; check the path")
        if os.path.isfile(pattern):
            chosen.append(matches[0].name)
        for location in matches:
            found.setdefault(location.name, location)
    check_plain(chosen, _names_in, chosen=True)
    siblings = list(found.values())
    return [replace(location, siblings=siblings) for location in siblings]


def is_there(name: str) -> bool:
    """Whether the file of this `Location.name` still exists."""
    if "://" not in name:
        return os.path.exists(name)
    return any(each.name == name for each in _matches(name))


class FilePattern(NamedTuple):
    """The files that a pattern could match, whether or not they exist."""

    folder: str
    glob: tuple[str, ...]  # below the folder; empty for all that it holds

    @classmethod
    def of(cls, pattern: str) -> "FilePattern":
        pattern = _without_file_scheme(pattern)
        is_remote = "://" in pattern
        pattern = pattern.rstrip("/") if is_remote else os.path.expanduser(pattern)
        if not os.path.exists(pattern) and (wildcard := WILDCARD.search(pattern)):
            folder, slash, _ = pattern[: wildcard.start()].rpartition("/")
            below = tuple(filter(None, pattern[len(folder + slash) :].split("/")))
            return cls(folder if is_remote else _real(folder + slash), below)
        if is_remote or os.path.isdir(pattern):
            return cls(pattern if is_remote else _real(pattern), ())
        folder, name = os.path.split(_real(pattern))
        return cls(folder, (glob.escape(name),))

    def holds(self, name: str) -> bool:
        below = name.removeprefix(f"{self.folder}/")
        return below != name and fits(below.split("/"), self.glob)


def _without_file_scheme(pattern: str) -> str:
    return unquote(urlsplit(pattern).path) if pattern.startswith("file://") else pattern


def _matches(pattern: str) -> Iterator[Location]:
    if pattern == STANDARD_INPUT:
        yield Location("standard input", pattern, None, _open_standard_input)
    elif os.path.isdir(pattern):
        yield from _checked(_inside(pattern))
    elif os.path.exists(pattern):  # before globbing: a real name may hold brackets
        yield _local(pattern)
    elif "://" in pattern:
        from consumers.files.remote import remote_files

        yield from remote_files(pattern)
    else:
        yield from _checked(_globbed(os.path.expanduser(pattern)))


def _checked(paths: Iterable[str]) -> list[Location]:
    locations = [_local(path) for path in paths]
    check_plain((each.name for each in locations), _names_in, chosen=False)
    return locations


def _globbed(pattern: str) -> Iterator[str]:
    folder = os.path.dirname(WILDCARD.split(pattern)[0]) or "."
    for path in sorted(glob.glob(pattern, recursive=True)):
        if (below := os.path.relpath(path, folder)) == "." or not is_bookkeeping(below):
            yield from _inside(path) if os.path.isdir(path) else [path]


def _inside(path: str) -> list[str]:
    inside = (
        os.path.relpath(os.path.join(folder, name), path)
        for folder, _, names in os.walk(path, onerror=_raise)
        for name in names
    )
    return [os.path.join(path, relative) for relative in data_files(inside, path)]


def _local(path: str) -> Location:
    size = os.path.getsize(path) if os.path.isfile(path) else None
    return Location(path, _real(path), size, partial(_open_file, path))


def _real(path: str) -> str:
    return os.fsencode(os.path.realpath(path)).decode(errors="backslashreplace")


def _names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _open_file(path: str) -> BinaryIO:
    return open(path, "rb")


def _open_standard_input() -> BinaryIO:
    return sys.stdin.buffer


def _raise(error: OSError) -> None:
    raise error
