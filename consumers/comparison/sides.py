"""One file's rows, kept on disk for many passes, and its exact sums by key."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from consumers.decode.json.decoder import JsonDecoder
from consumers.extract.extractor import Extractor, text_paths_of
from consumers.fields import ABSENT, Decoded, missing_field
from consumers.files.block import Block
from consumers.files.choices import Choices, ReadOptions
from consumers.files.listing import Location
from consumers.files.reader import FileReader
from consumers.files.spelling.respell import Respeller
from consumers.pipeline.operators import respelt
from consumers.settings.options import DEFAULT_MAX_REJECTED
from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.column.rows import Rows
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError
from streamsketch.keys.texts import Texts

_STEP_ROWS = 1 << 20


@dataclass(frozen=True)
class Side:
    label: str
    ids: Ids  # each row's, in order
    values: Floats  # NaN where a row has none
    keys: Ids  # distinct and ascending
    counts: Floats  # rows for each of `keys`
    sums: Floats
    skipped: int
    rejected: dict[str, int]

    def steps(self) -> Iterator[tuple[Ids, Floats]]:
        for start in range(0, len(self.ids), _STEP_ROWS):
            rows = slice(start, start + _STEP_ROWS)
            yield np.array(self.ids[rows]), np.array(self.values[rows])


def read_side(
    label: str,
    locations: list[Location],
    spec: ColumnSpec,
    reading: ReadOptions,
    on_progress: Callable[[int, int], None],
) -> Side:
    with tempfile.TemporaryFile() as id_file, tempfile.TemporaryFile() as value_file:
        counter = _RowCounter()
        done = 0
        for location in locations:
            choices = Choices(location.label, reading)
            reader = FileReader(location, [spec], choices)
            for rows in counter.rows_of(reader, spec, choices):
                id_file.write(rows.ids.tobytes())
                value_file.write(rows.values.tobytes())
                on_progress(done + reader.bytes_read, counter.rows)
            done += location.size or 0
        counter.check_usable(label)
        ids, values = _mapped(id_file, np.uint64), _mapped(value_file, np.float64)
    return Side(label, ids, values, *_by_key(ids, values), counter.skipped, dict(counter.rejected))


def rows_of_ids(ids: Ids, values: Floats) -> Rows:
    """Rows for a column that keeps no key text."""
    return Rows(
        Texts.of([b"-"]).take(np.zeros(len(ids), np.int64)), ids, values, np.ones(len(ids), np.int8)
    )


class _RowCounter:
    """Extracts a file's rows, and counts those that are used, skipped and rejected."""

    def __init__(self) -> None:
        self.rows = self.skipped = 0
        self.rejected: Counter[str] = Counter()

    def rows_of(self, reader: FileReader, spec: ColumnSpec, choices: Choices) -> Iterator[Rows]:
        extractor, respell = Extractor(spec), Respeller([spec], choices)
        decoder, unseen, names = JsonDecoder(extractor.paths), list(extractor.paths), list[str]()
        for block in reader.blocks():
            for reason, (offsets, _) in block.rejected.items():
                self._reject(reason, offsets, choices)
            if not len(block.offsets):
                continue
            decoded = respelt(
                _decoded(block, spec, decoder, extractor.paths), block.offsets, respell
            )
            unseen = [path for path in unseen if (decoded.fields[path].kinds == ABSENT).all()]
            if unseen and not names and block.table is None:
                names = decoder.field_names(block.records().take(slice(100)))
            extracted = extractor.extract(decoded, block.offsets)
            for reason, indexes in extracted.rejections.items():
                self._reject(reason, block.offsets[indexes], choices)
            self.rows += len(extracted.events)
            self.skipped += extracted.skipped
            yield extracted.events.rows
        if unseen and names:
            raise missing_field(unseen, names, f" of {choices.label}")

    def check_usable(self, label: str) -> None:
        rejected = self.rejected.total()
        if rejected > DEFAULT_MAX_REJECTED * (self.rows + self.skipped + rejected):
            raise InputError(
                f"{rejected:,} rows of {label} were rejected and only {self.rows:,} could be used; "
                "check --key and --value against the warnings above",
                code="mostly_rejected",
            )
        if not self.rows:
            raise InputError(f"there are no rows with a key in {label}")

    def _reject(self, reason: str, offsets: Ints, choices: Choices) -> None:
        if len(offsets):
            self.rejected[reason] += len(offsets)
            choices.warn_once(
                reason, f"{choices.place(offsets[0])} is the first row rejected as {reason}"
            )


def _decoded(block: Block, spec: ColumnSpec, decoder: JsonDecoder, paths: list[str]) -> Decoded:
    if block.table is None:
        return decoder.decode(block.records())
    return block.table.decode(paths, text_paths_of(spec), optional=paths)


def _mapped(file: IO[bytes], dtype: type) -> np.ndarray:
    """The mapping outlives the file's name and handle."""
    file.flush()
    return np.memmap(file, dtype, "r")


def _by_key(ids: Ids, values: Floats) -> tuple[Ids, Floats, Floats]:
    """Memory follows the number of keys. Steps grow with it, so that the time stays n log n."""
    keys, counts, sums = np.empty(0, np.uint64), np.empty(0), np.empty(0)
    start = 0
    while start < len(ids):
        rows = slice(start, start := start + max(_STEP_ROWS, len(keys)))
        more = np.nan_to_num(values[rows])
        keys, which = np.unique(np.concatenate([keys, ids[rows]]), return_inverse=True)
        counts = np.bincount(which, np.concatenate([counts, np.ones(len(more))])).astype(float)
        sums = np.bincount(which, np.concatenate([sums, more])).astype(float)
    return keys, counts, sums
