"""A table sample's stored form: one Parquet file. docs/snapshot-format.md describes it."""

from typing import Annotated, Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamsketch.arrays import Ids
from streamsketch.errors import CorruptError, IncompatibleError
from streamsketch.keys.hashing import HASH_VERSION
from streamsketch.limits import MAX_SIZE
from streamsketch.table.sample import Sample, TableParameters
from streamsketch.table.thresholds import KeyThresholds, Thresholds
from streamsketch.table.values import VALUE_TYPES, Column, Values

FORMAT_VERSION = 1

_METADATA_KEY = b"streamsketch"
_ID_COLUMN = "_id"

_Count = Annotated[int, msgspec.Meta(ge=0)]
_Threshold = Annotated[float, msgspec.Meta(gt=0, le=1)]


class _Versions(msgspec.Struct):
    version: int
    hash_version: int


class _Key(msgspec.Struct):
    p: _Threshold
    caps: list[tuple[str, _Threshold]]  # a key id in hexadecimal, and its threshold


class _Header(_Versions):
    """The JSON in the Parquet file's metadata."""

    parameters: TableParameters
    q: _Threshold
    keys: list[_Key]
    writes: _Count
    removals: _Count
    fields: tuple[str, ...]
    fields_left_out: bool
    columns: list[Column]  # what each Parquet column after the ids holds


def encode(sample: Sample) -> bytes:
    """Return the stored form. Equal samples give equal bytes."""
    values, thresholds = sample.values, sample.thresholds
    columns = [(name, each) for name in values.fields for each in values.of_field(name)]
    header = _Header(
        FORMAT_VERSION,
        HASH_VERSION,
        sample.parameters,
        thresholds.q,
        [_stored_key(part) for part in thresholds.keys],
        sample.writes,
        sample.removals,
        values.fields,
        sample.fields_left_out,
        columns,
    )
    arrays = [sample.ids, *sample.keys, *(values.columns[column] for column in columns)]
    names, sink = _names(len(sample.keys), columns), pa.BufferOutputStream()
    table = pa.table(arrays, names)
    options = {"compression": "zstd", "write_statistics": False, "store_schema": False}
    with pq.ParquetWriter(sink, table.schema, use_dictionary=names[1:], **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_METADATA_KEY: msgspec.json.encode(header)})
    return bytes(sink.getvalue())


def decode(data: bytes) -> Sample:
    """Read the stored form. Raises `CorruptError` for what `encode` cannot have written."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        return _sample(_header(file), file.read(use_threads=False))
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise CorruptError(f"a stored table sample cannot be read: {error}") from None


def _stored_key(part: KeyThresholds) -> _Key:
    caps = zip(part.capped.tolist(), part.caps.tolist(), strict=True)
    return _Key(part.p, [(f"{key:016x}", cap) for key, cap in caps])


def _names(keys: int, columns: list[Column]) -> list[str]:
    """Name each column after its field. Where that name is taken, the value type is added."""
    names = dict.fromkeys([_ID_COLUMN, *(f"_key{number}" for number in range(keys))])
    for name, value_type in columns:
        while name in names:
            name += f":{value_type}"
        names[name] = None
    return list(names)


def _header(file: Any) -> _Header:
    text = (file.metadata.metadata or {})[_METADATA_KEY]
    found = msgspec.json.decode(text, type=_Versions)
    if (found.version, found.hash_version) != (FORMAT_VERSION, HASH_VERSION):
        raise IncompatibleError(
            f"a table sample has format {found.version} and hash version {found.hash_version}, but "
            f"this release reads {FORMAT_VERSION} and {HASH_VERSION}; upgrade streamsketch",
            code="newer_format",
        )
    header = msgspec.json.decode(text, type=_Header)
    if not file.metadata.num_rows <= header.parameters.size <= MAX_SIZE:
        raise ValueError(f"it has {file.metadata.num_rows} rows and size {header.parameters.size}")
    return header


def _sample(header: _Header, table: Any) -> Sample:
    parts = len(header.parameters.sampled_keys)
    if len(header.keys) != parts or table.num_columns != 1 + parts + len(header.columns):
        raise ValueError("its columns are not those that its header lists")
    ids = np.array([_ids(column) for column in table.columns[: 1 + parts]])
    columns = {
        column: array.cast(VALUE_TYPES[column[1]]).combine_chunks()
        for column, array in zip(header.columns, table.columns[1 + parts :], strict=True)
    }
    keys = tuple(
        KeyThresholds(
            key.p,
            np.array([int(id_, 16) for id_, _ in key.caps], np.uint64),
            np.array([cap for _, cap in key.caps], np.float64),
        )
        for key in header.keys
    )
    return Sample(
        header.parameters,
        Thresholds(header.q, keys),
        ids[0],
        ids[1:],
        Values(table.num_rows, header.fields, columns),
        header.writes,
        header.removals,
        header.fields_left_out,
    )


def _ids(column: Any) -> Ids:
    if column.type != pa.uint64() or column.null_count:
        raise ValueError("a column of ids has NULLs, or is not of unsigned 64-bit integers")
    return column.to_numpy()
