"""Parquet: only the wanted columns are read, a few pages at a time."""

import re
from collections.abc import Iterator, Sequence
from typing import IO
from urllib.parse import unquote

import mmh3
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from consumers.fields import NO_INDEXES
from consumers.files.block import Block
from consumers.files.choices import Choices
from consumers.files.locations import Location
from consumers.files.position import Mark, changed
from consumers.files.tables.names import Wanted
from consumers.files.text.chunks import file_chunks
from streamsketch.errors import InputError

_BATCH_ROWS = 65_536
_BUFFER_BYTES = 1024 * 1024
_PARTITION = re.compile(r"([^/=]+)=([^/]*)(?=/)")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class ParquetReader:
    def __init__(self, file: IO[bytes], location: Location, choices: Choices) -> None:
        self._file, self._location, self._label = file, location, choices.label
        self.fraction = 0.0

    def blocks(self, wanted: Wanted, marks: Sequence[Mark], first: int) -> Iterator[Block]:
        length, digest = self._identity()
        if any((mark.length, mark.digest) != (length, digest) for mark in marks):
            raise changed(self._label, "its content differs")
        try:
            for offsets, table in self._tables(wanted, first):
                mark = Mark(next_offset=int(offsets[-1]) + 1, length=length, digest=digest)
                yield Block(mark, offsets, None, table)
                first = mark.next_offset
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self._label} cannot be read as Parquet ({error}); it is cut short or damaged, "
                "so fetch or write it again"
            ) from None
        yield Block(Mark(next_offset=first, length=length, digest=digest), NO_INDEXES, None)

    def _identity(self) -> tuple[int, str]:
        if self._location.etag:
            return self._location.size or 0, self._location.etag
        digest = mmh3.mmh3_x64_128()
        self._file.seek(0)
        for chunk in file_chunks(self._file):
            digest.update(chunk)
        return self._file.tell(), digest.digest().hex()

    def _tables(self, wanted: Wanted, first: int) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        # Without a buffer size, or with pre-buffering, memory follows the size of a row group.
        parquet = pq.ParquetFile(
            self._file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        leaves = dict(_leaves(parquet.schema_arrow, ()))
        constants = {k: v for k, v in _partitions(self._location.name).items() if k not in leaves}
        names = [*leaves, *constants]
        found = {name: names[at] for name, at in wanted.positions(names, self._label).items()}
        columns = sorted({name for name in found.values() if name in leaves})
        offset = 1
        for group in range(parquet.num_row_groups):
            if offset + (rows := parquet.metadata.row_group(group).num_rows) <= first:
                offset += rows
                continue
            for batch in parquet.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False):
                arrays = {
                    name: _leaf(batch, leaves[path])
                    if path in leaves
                    else pa.repeat(pa.scalar(constants[path], pa.string()), len(batch))
                    for name, path in found.items()
                }
                skip = max(0, first - offset)
                offset += len(batch)
                self.fraction = (offset - 1) / parquet.metadata.num_rows
                if skip < len(batch):
                    offsets = np.arange(offset - len(batch) + skip, offset)
                    yield offsets, pa.record_batch(arrays).slice(skip)


def _leaves(
    fields: pa.Schema | pa.StructType, above: tuple[str, ...]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    for field in fields:
        path = (*above, field.name)
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, path)
        else:
            yield ".".join(path), path


def _leaf(batch: pa.RecordBatch, path: tuple[str, ...]) -> pa.Array:
    array = batch.column(path[0])
    for name in path[1:]:
        array = array.flatten()[array.type.get_field_index(name)]
    return array


def _partitions(name: str) -> dict[str, str | None]:
    """The fields that a data lake keeps in folder names.

    >>> _partitions("s3://lake/orders/country=DE/day=2024-03-01/part-0.parquet")
    {'country': 'DE', 'day': '2024-03-01'}
    """
    pairs = _PARTITION.findall(name)
    return {unquote(k): None if v == _NULL_PARTITION else unquote(v) for k, v in pairs}
