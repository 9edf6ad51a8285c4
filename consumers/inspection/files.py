"""Sampling the start of files for `inspect`, and telling which files are parts of one source."""

import os
import re
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from consumers.decode.select import decoder_for
from consumers.files.block import Block
from consumers.files.choices import Choices, ReadOptions
from consumers.files.implied import with_implied
from consumers.files.listing import Location
from consumers.files.locations import find_files
from consumers.files.reader import FileReader
from consumers.inspection.decoding import Format, added_rows, format_of, spec_of
from consumers.inspection.sample import Skipped, SourceSample
from streamsketch.definition import CHANGE_FORMATS
from streamsketch.errors import InputError, StreamsketchError
from streamsketch.table.field_types import typed_table
from streamsketch.table.values import Values

# What is read of one source, and of all sources together, in rows and in decoded bytes.
_MOST_ROWS, _MOST_BYTES = 400_000, 80 << 20
_MOST_ROWS_IN_ALL, _MOST_BYTES_IN_ALL = 3_200_000, 400 << 20
_COMPRESSION = re.compile(r"\.(gz|zst|zstd|bz2|xz|lz4|zip|snappy)\b", re.IGNORECASE)
# A file that a job or a log writer named: part-00000-<uuid>, 000003_0, data_7, 2024-03-01.
_PART_NAME = re.compile(r"(part|data|chunk)[-_.]?\d.*|[\d_:T-]+|[\da-f-]{32,}.*")
_NUMBERED = re.compile(r"(.+?)[-_. ]+\d[\d_:T.-]*")  # orders-2024-03-01, orders_7
# Parts of one table have this share of their fields in common, which allows for a few new ones.
_SAME_FIELDS = 0.75


class FileGroup(NamedTuple):
    """The files of one source."""

    name: str
    locations: list[Location]
    paths: tuple[str, ...]  # as the settings name them: their folder, or else each file


class _NoRowsError(InputError):
    """A file is empty, so it has no fields to compare."""


def groups_of(patterns: Sequence[str], reading: ReadOptions) -> list[FileGroup]:
    """Return a source for each file, except that the parts of one table make one."""
    groups, listed = [], {pattern: find_files([pattern]) for pattern in patterns}
    for group in _groups_by_name(listed):
        first, *others = group.locations
        is_named = not others and group.paths == (first.label,) and first.label in patterns
        if is_named or (others and not _have_same_fields(first, others[-1], reading)):
            groups += [FileGroup(_stem(each), [each], (each.label,)) for each in group.locations]
        else:
            groups.append(group)
    return _with_alike_merged(groups, listed, reading)


def _with_alike_merged(
    groups: list[FileGroup], listed: Mapping[str, list[Location]], reading: ReadOptions
) -> list[FileGroup]:
    """Make one source of each folder whose files all have one format and the same fields.

    Beside an unlike file they stay apart: small tables often share fields such as `id, name`.
    """
    named = {found[0].name for found in listed.values() if len(found) == 1}
    wholes = {frozenset(each.name for each in found): p for p, found in listed.items()}
    by_folder: dict[PurePosixPath, list[FileGroup]] = {}
    for group in groups:
        if all(each.name not in named for each in group.locations):
            by_folder.setdefault(_folder(group.locations[0]), []).append(group)
    for folder, (first, *others) in by_folder.items():
        if others and folder.name and _are_alike([first, *others], reading):
            locations = [each for group in (first, *others) for each in group.locations]
            whole = wholes.get(frozenset(each.name for each in locations))
            paths = (whole,) if whole else tuple(each.label for each in locations)
            merged, gone = FileGroup(folder.name, locations, paths), set(map(id, others))
            groups = [merged if each is first else each for each in groups if id(each) not in gone]
    return groups


def _are_alike(groups: Sequence[FileGroup], reading: ReadOptions) -> bool:
    """Whether two or more have rows, and all that do have one format and the same fields."""
    shapes = []
    for group in groups:
        try:
            sample = _Sampler(group, reading).sample(1, 1)
        except _NoRowsError:
            continue
        except (StreamsketchError, OSError):
            return False
        shapes.append((sample.format, set(sample.rows.column_names)))
        if shapes[-1] != shapes[0]:
            return False
    return len(shapes) > 1


def _have_same_fields(one: Location, other: Location, reading: ReadOptions) -> bool:
    try:
        first, second = (
            set(_Sampler(FileGroup("", [each], ()), reading).sample(1, 1).rows.column_names)
            for each in (one, other)
        )
    except (StreamsketchError, OSError):  # jobs do write empty parts
        return True
    return len(first & second) >= _SAME_FIELDS * len(first | second)


def _groups_by_name(listed: Mapping[str, list[Location]]) -> list[FileGroup]:
    found: dict[tuple[str, str], list[Location]] = {}
    folders: dict[tuple[str, ...], str] = {}
    for pattern, locations in listed.items():
        stems = Counter(_owner(each, numbered=True) for each in locations)
        for each in locations:
            numbered = stems[_owner(each, numbered=True)] > 1
            group = found.setdefault(_owner(each, numbered=numbered), [])
            group += [each] * all(each.name != other.name for other in group)
        if len(locations) > 1 or os.path.isdir(pattern):
            folders[tuple(each.name for each in locations)] = pattern
    groups = []
    for (_, name), locations in found.items():
        whole = folders.get(tuple(each.name for each in locations))
        paths = (whole,) if whole else tuple(each.label for each in locations)
        groups.append(FileGroup(name, locations, paths))
    return groups


def _stem(location: Location) -> str:
    if location.size is None:
        return "stdin"
    return PurePosixPath(_COMPRESSION.sub("", PurePosixPath(location.label).name)).stem


def _path(location: Location) -> PurePosixPath:
    label = location.label
    return PurePosixPath(label if "://" in label else os.path.abspath(label))


def _folder(location: Location) -> PurePosixPath:
    """Return the folder that holds a file, above any like `day=1`."""
    return next(parent for parent in _path(location).parents if "=" not in parent.name)


def _owner(location: Location, *, numbered: bool) -> tuple[str, str]:
    """Return what the parts of one source have in common, and that source's name."""
    if location.size is None:
        return location.name, _stem(location)
    path, stem, folder = _path(location), _stem(location), _folder(location)
    if folder != path.parent or _PART_NAME.fullmatch(stem):
        return str(folder), folder.name or stem
    if numbered and (match := _NUMBERED.fullmatch(stem)):
        return f"{folder}/{match[1]}*{path.suffix}", match[1]
    return str(path), stem


def sample_files(
    groups: Sequence[FileGroup], reading: ReadOptions
) -> Iterator[SourceSample | Skipped]:
    """Sample each source. One that cannot be read is skipped, with the reason."""
    rows = min(_MOST_ROWS, _MOST_ROWS_IN_ALL // len(groups))
    nbytes = min(_MOST_BYTES, _MOST_BYTES_IN_ALL // len(groups))
    for group in groups:
        try:
            yield _Sampler(group, reading).sample(rows, nbytes)
        except (StreamsketchError, OSError) as error:
            yield Skipped(group.name, str(error))


class _Sampler:
    """Reads one source from its start."""

    def __init__(self, group: FileGroup, reading: ReadOptions) -> None:
        self._group, self._reading = group, reading
        self._format: Format | None = None
        self._bytes_read = 0  # of the files as they are stored

    def sample(self, most_rows: int, most_bytes: int) -> SourceSample:
        pieces: list[Values] = []
        whole = True
        with closing(self._pieces()) as reading:
            for piece in reading:
                if min(most_rows, most_bytes) <= 0:
                    whole = False
                    break
                pieces.append(piece)
                most_rows, most_bytes = most_rows - piece.rows, most_bytes - piece.nbytes
                bytes_read = self._bytes_read
        if not pieces or self._format is None:
            raise _NoRowsError("it has no rows")
        rows = typed_table(Values.joined(pieces))[0]
        if not rows.num_columns:
            raise InputError("its rows have no scalar field")
        size = sum(each.size or 0 for each in self._group.locations)
        return SourceSample(
            name=self._group.name,
            kind="files",
            locations=self._group.paths,
            source_names=tuple(each.name for each in self._group.locations),
            format=self._format.name,
            rows=rows,
            # A reader takes bytes ahead of its rows, so it may have all of them before the end.
            share=1.0 if whole else min(bytes_read / (size or np.inf) or 0.5, 0.99),
            start_only=not whole,
            partitions=len(self._group.locations),
            is_changelog=self._format.name in CHANGE_FORMATS,
            has_stale_rows=self._format.is_changelog,
            options={"read": self._reading.given()} if self._reading.given() else {},
        )

    def _pieces(self) -> Generator[Values, None, None]:
        for location in self._group.locations:
            choices, before = Choices(location.label, self._reading), self._bytes_read
            reader = FileReader(location, [spec_of("auto")], choices)
            with closing(reader.blocks()) as blocks:
                for block in blocks:
                    self._bytes_read = before + reader.bytes_read
                    if len(block.offsets) and (values := self._decoded(block, choices)).rows:
                        yield values

    def _decoded(self, block: Block, choices: Choices) -> Values:
        if block.table is not None:
            self._format = self._format or Format(choices.format, False)
            return added_rows(with_implied(block.table.decode([], None, ()), choices.implied))[0]
        records = block.records()
        found = self._format = self._format or format_of(records, None)
        spec = spec_of(found.name, follows_changes=found.is_changelog)
        return added_rows(
            with_implied(decoder_for(spec, [], None).decode(records), choices.implied)
        )[0]
