"""A store's tables: their samples, pooled for queries, and the list of them."""

import math
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

from streamsketch.errors import StreamsketchError, UnavailableError
from streamsketch.estimate.result import Estimate
from streamsketch.query.context import QueryContext
from streamsketch.query.provenance import column_warnings, freshness, provenance_of, sources
from streamsketch.query.stored import StoredColumn
from streamsketch.store.manifest import Part
from streamsketch.store.reader import Snapshot

if TYPE_CHECKING:
    from streamsketch.table.sample import Sample
    from streamsketch.table.view import TableView

# Small neighbouring parts are fetched together, which matters on an object store.
_PARTS_PER_RUN, _LARGE_PART_BYTES = 16, 256 << 10
_CONFIDENCE, _Z = 0.95, 1.96  # of the row counts in the list
_SQL_TYPES = {
    "bool": "BOOLEAN",
    "int64": "BIGINT",
    "double": "DOUBLE",
    "date32[day]": "DATE",
    "timestamp[us]": "TIMESTAMP",
    "large_string": "VARCHAR",
    "large_binary": "BLOB",
    "null": "NULL",
}

_Built = TypeVar("_Built", "TableView", "_Samples")


class _Samples(list["Sample"]):
    """Samples as one entry of the cache."""

    @property
    def nbytes(self) -> int:
        return sum(sample.nbytes for sample in self)


def answer_tables(context: QueryContext) -> dict[str, Any]:
    """List every table with its fields, join keys and rows. One that is damaged gets a warning."""
    described, warnings = [], []
    for name in context.tables:
        try:
            table = context.table(name)
            view = table_view(context, table)
        except UnavailableError:
            raise
        except StreamsketchError as error:
            warnings.append(str(error))
            continue
        described.append(_describe(context, table, view))
        warnings += view_warnings(name, view)
    tables = list(context.tables.values())
    return {"tables": described, **table_provenance(context, tables, _CONFIDENCE, warnings)}


def table_provenance(
    context: QueryContext,
    tables: Sequence[StoredColumn],
    confidence: float,
    warnings: Iterable[str],
) -> dict[str, Any]:
    """Return the members that every answer has: its sources, their age, and its warnings."""
    tables = list({table.name: table for table in tables}.values())
    return {"confidence": confidence, **provenance_of(context, tables, warnings)}


def version_of(table: StoredColumn) -> tuple[object, ...]:
    """Return a value that changes whenever the table's content does."""
    spec, digest = table.spec, table.index.digest(table.index.pick())
    return table.name, spec.join_keys, spec.key, spec.time, spec.time_unit, digest


def table_view(context: QueryContext, table: StoredColumn) -> "TableView":
    """Pool the samples of all of a table's sources and buckets."""
    from streamsketch.table.view import pooled

    pool = partial(pooled, time_field=table.spec.time, time_unit=table.spec.time_unit)
    return _cached(context, version_of(table), lambda: pool(_samples(context, table)))


def view_warnings(name: str, view: "TableView") -> list[str]:
    return [f"{name!r}: {text}" for _, text in view.warnings]


def _cached(context: QueryContext, key: Hashable, build: Callable[[], _Built]) -> _Built:
    """Return what `build` makes of stored parts, from the cache that columns' views are in."""
    cache = context.pooler.cache
    if context.pooler.offline and key not in cache:
        raise UnavailableError("a table that this needs is not in memory")
    return cast(_Built, cache.get(key, cast(Any, build)))


def _samples(context: QueryContext, table: StoredColumn) -> Iterator["Sample"]:
    """Yield each stored sample. They are cached in runs, since a snapshot changes only a few."""
    from streamsketch.table.sketch import TableSketch

    if not table.index.parts:
        yield TableSketch.of_spec(table.spec).view()
    for snapshot in table.snapshots:
        for run in _runs(snapshot.columns[table.name]):
            key = "samples", *(part.checksum for part in run)
            yield from _cached(context, key, partial(_fetch, snapshot, run))


def _fetch(snapshot: Snapshot, parts: Sequence[Part]) -> _Samples:
    from streamsketch.table.codec import decode

    return _Samples(snapshot.load(parts, decode))


def _runs(parts: Sequence[Part]) -> Iterator[list[Part]]:
    """Split parts into runs that are fetched in one request.

    A part's own checksum says whether a run ends with it, so runs stay the same as old buckets
    expire and new ones arrive.
    """
    run: list[Part] = []
    for part in parts:
        run.append(part)
        ends_run = zlib.crc32(part.checksum.encode()) % _PARTS_PER_RUN == 0
        if ends_run or part.length >= _LARGE_PART_BYTES:
            yield run
            run = []
    if run:
        yield run


def _describe(context: QueryContext, table: StoredColumn, view: "TableView") -> dict[str, Any]:
    return {
        "name": table.name,
        "rows": _row_count(view).to_dict(),
        "held_rows": view.coins.num_rows,
        "exact": view.exact,
        "id": list(view.id_fields),
        "join_keys": [list(key) for key in view.join_keys],
        "fields": [
            {"name": field.name, "type": _SQL_TYPES.get(str(field.type), "VARCHAR")}
            for field in view.rows.schema
        ],
        "size": table.spec.size,
        "seed": view.seed,
        "bucket_seconds": table.bucket_ms // 1000 or None,
        "retain_seconds": table.spec.retain_seconds,
        **freshness(context, [table]),
        "sources": sources(context, table),
        "warnings": [*column_warnings(context, table), *view_warnings(table.name, view)],
    }


def _row_count(view: "TableView") -> Estimate:
    """Return a table's rows. With a primary key, only the uniform part tells how many there are."""
    if view.row_count_exact:
        return Estimate.certain(view.row_count)
    v, q = (view.coins[name].to_numpy() for name in ("v", "q"))
    weights = 1 / q[v < q]
    rows, variance = float(weights.sum()), weights @ (weights - 1) + view.least_q**-2
    half = _Z * math.sqrt(variance)
    low = max(min(rows - half, view.row_count), len(v))
    return Estimate(view.row_count, low, max(rows + half, view.row_count))
