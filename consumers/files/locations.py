"""Turns what the user typed into files: paths, globs, folders, URLs and standard input."""

import glob
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import BinaryIO
from urllib.parse import unquote, urlsplit

from streamsketch.errors import InputError, NotFoundError

log = logging.getLogger(__name__)

STANDARD_INPUT = "-"
WILDCARD = re.compile(r"[*?\[]")
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".json", ".jsonl", ".ndjson"),
    *(".parquet", ".parq", ".pq", ".xlsx", ".xlsm", ".xls", ".ods"),
    *(".gz", ".zst", ".zstd", ".bz2", ".xz", ".lz4", ".zip", ""),
}


@dataclass(frozen=True, slots=True)
class Location:
    label: str  # for messages
    name: str  # the same however the file was reached: its real path, or its URL
    size: int | None  # None for a pipe, which can be read only once
    open: Callable[[], BinaryIO]
    etag: str | None = None  # stands for an object's content, without a download


def find_files(patterns: Iterable[str]) -> list[Location]:
    """The files in the order given, each once."""
    found: dict[str, Location] = {}
    for pattern in patterns:
        matches = list(_matches(pattern))
        if not matches:
            raise NotFoundError(f"no data file matches {pattern}; check the path")
        for location in matches:
            found.setdefault(location.name, location)
    return list(found.values())


def data_files(relative_paths: Iterable[str], folder: str) -> list[str]:
    """Those of a folder's files that hold data, in order of name."""
    paths = sorted(relative_paths)
    if any("_delta_log/" in path or path.endswith(".metadata.json") for path in paths):
        raise InputError(
            f"{folder} holds a Delta or Iceberg table, whose files include deleted and rewritten "
            "rows; read it with Spark and use consumers.spark.backfill, or name the files to read"
        )
    shown = [path for path in paths if not is_bookkeeping(path)]
    others = [path for path in shown if PurePosixPath(path).suffix.lower() not in _DATA_SUFFIXES]
    if others:
        log.warning(
            "passing over %d of the files in %s, such as %s; name them or use a glob to read them",
            *(len(others), folder, others[0]),
        )
    passed_over = set(others)
    return [path for path in shown if path not in passed_over]


def is_bookkeeping(relative_path: str) -> bool:
    """Hidden files, Excel's locks, and the likes of `_SUCCESS` and `_temporary/`."""
    parts = PurePosixPath(relative_path).parts
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in parts)


def _matches(pattern: str) -> Iterator[Location]:
    if pattern == STANDARD_INPUT:
        yield Location("standard input", pattern, None, _open_standard_input)
    elif pattern.startswith("file://"):
        yield from _matches(unquote(urlsplit(pattern).path))
    elif os.path.exists(pattern):  # before globbing: a real name may hold brackets
        yield from _local(pattern)
    elif "://" in pattern:
        from consumers.files.remote import remote_files

        yield from remote_files(pattern)
    else:
        yield from _globbed(os.path.expanduser(pattern))


def _globbed(pattern: str) -> Iterator[Location]:
    folder = os.path.dirname(WILDCARD.split(pattern)[0]) or "."
    for path in sorted(glob.glob(pattern, recursive=True)):
        if (below := os.path.relpath(path, folder)) == "." or not is_bookkeeping(below):
            yield from _local(path)


def _local(path: str) -> Iterator[Location]:
    if os.path.isdir(path):
        inside = (
            os.path.relpath(os.path.join(folder, name), path)
            for folder, _, names in os.walk(path, onerror=_raise)
            for name in names
        )
        for relative in data_files(inside, path):
            yield from _local(os.path.join(path, relative))
    else:
        size = os.path.getsize(path) if os.path.isfile(path) else None
        name = os.fsencode(os.path.realpath(path)).decode(errors="backslashreplace")
        yield Location(path, name, size, partial(_open_file, path))


def _open_file(path: str) -> BinaryIO:
    return open(path, "rb")


def _open_standard_input() -> BinaryIO:
    return sys.stdin.buffer


def _raise(error: OSError) -> None:
    raise error
