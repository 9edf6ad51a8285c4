"""A whole table as queries see it: the samples of its partitions, sources and buckets, pooled.

Each row keeps the thresholds of the sample that it came from, so pooling loses no row.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch.arrays import Floats, Ids
from streamsketch.errors import IncompatibleError
from streamsketch.limits import MAX_POOLED_ROWS, MAX_TABLE_FIELDS
from streamsketch.table.field_types import Notice, typed_table
from streamsketch.table.sample import Sample
from streamsketch.table.thresholds import NULL_KEY, Thresholds, coins_of
from streamsketch.table.values import Values


@dataclass(frozen=True, slots=True)
class TableView:
    """The held rows of a table, with all that gives their inclusion probabilities.

    `coins` has a row for each of `rows`. Its columns, in the terms of thresholds.py, are `id`, `v`
    and `q`, and for join key number j `key{j}`, `u{j}`, `p{j}` and `t{j}`. A key is NULL if any of
    its fields is, and `t{j}` is 1 wherever `u{j} >= p{j}`.
    """

    rows: Any  # an Arrow table of the fields
    coins: Any  # an Arrow table
    join_keys: tuple[tuple[str, ...], ...]
    id_fields: tuple[str, ...]
    seed: int
    row_count: int  # of the whole table; see `row_count_exact`
    least_q: float
    #: Every row of a value of join key j is held if its coin is below `whole_below[j]` and its id
    #: is not in `capped[j]`.
    whole_below: tuple[float, ...]
    capped: tuple[Ids, ...]
    warnings: list[Notice]

    @property
    def exact(self) -> bool:
        """Whether every row is held."""
        return self.least_q == 1

    @property
    def row_count_exact(self) -> bool:
        return self.exact or not self.id_fields

    @property
    def nbytes(self) -> int:
        return int(self.rows.nbytes + self.coins.nbytes)


def pooled(
    samples: Iterable[Sample],
    most_rows: int = MAX_POOLED_ROWS,
    *,
    time_field: str | None = None,
    time_unit: str | None = None,
) -> TableView:
    """Pool one or more samples of a table. Past `most_rows`, the most densely sampled are thinned.

    Samples are taken one at a time, so memory follows `most_rows` and not their number.
    """
    pieces: list[Sample] = []
    ceiling, held, row_count = 1.0, 0, 0
    for sample in samples:
        _check_fit(pieces[0] if pieces else sample, sample)
        pieces.append(_below(sample, ceiling))
        held, row_count = held + len(pieces[-1].ids), row_count + sample.rows
        if held > 2 * most_rows:
            pieces, ceiling = _thinned(pieces, most_rows)
            held = sum(len(piece.ids) for piece in pieces)
    if held > most_rows:
        pieces = _thinned(pieces, most_rows)[0]
    return _view(pieces, row_count, time_field, time_unit)


def _check_fit(first: Sample, other: Sample) -> None:
    if replace(other.parameters, size=first.parameters.size) != first.parameters:
        raise IncompatibleError(
            "the sources of a table must share its seed, join keys and id, but one has "
            f"{first.parameters} and another {other.parameters}; read one of them again"
        )


def _below(sample: Sample, ceiling: float) -> Sample:
    """Return the sample with `q` and each `p` at most `ceiling`."""
    if ceiling == 1:
        return sample
    thresholds, seed = sample.thresholds, sample.parameters.seed
    keys = tuple(part.lowered(ceiling, seed) for part in thresholds.keys)
    return sample.under(Thresholds(min(thresholds.q, ceiling), keys))


def _thinned(pieces: list[Sample], most_rows: int) -> tuple[list[Sample], float]:
    """Find the highest ceiling that leaves `most_rows`, and return the pieces below it, and it."""
    lowest_coins = np.concatenate([_lowest_coins(piece) for piece in pieces])
    ceiling = float(np.partition(lowest_coins, most_rows)[most_rows])
    return [_below(piece, ceiling) for piece in pieces], ceiling


def _lowest_coins(sample: Sample) -> Floats:
    """For each row, the lowest of the coins by which it is held."""
    seed = sample.parameters.seed
    v = coins_of(sample.ids, seed)
    lowest = np.where(v < sample.thresholds.q, v, 1.0)
    for part, keys in zip(sample.thresholds.keys, sample.keys, strict=True):
        u = coins_of(keys, seed)
        lowest = np.where(part.holds(keys, u, v), np.minimum(lowest, u), lowest)
    return lowest


def _view(
    pieces: Sequence[Sample], row_count: int, time_field: str | None, time_unit: str | None
) -> TableView:
    parameters, lengths = pieces[0].parameters, [len(piece.ids) for piece in pieces]
    ids = np.concatenate([piece.ids for piece in pieces])
    qs = [piece.thresholds.q for piece in pieces]
    coins = {"id": ids, "v": coins_of(ids, parameters.seed), "q": np.repeat(qs, lengths)}
    whole_below, capped = [], []
    for j, fields in enumerate(parameters.join_keys):
        keys, ps, t, heavy = ids, qs, np.ones(len(ids)), ids[:0]
        if fields != parameters.id_fields:
            at = parameters.sampled_keys.index(fields)
            parts = [(piece.thresholds.keys[at], piece.keys[at]) for piece in pieces]
            keys, ps = np.concatenate([own for _, own in parts]), [part.p for part, _ in parts]
            t = np.concatenate([part.t(own) for part, own in parts])
            heavy = np.unique(np.concatenate([part.capped for part, _ in parts]))
        coins[f"key{j}"] = pa.array(keys, mask=keys == NULL_KEY)
        coins[f"u{j}"], coins[f"p{j}"] = coins_of(keys, parameters.seed), np.repeat(ps, lengths)
        coins[f"t{j}"] = t
        whole_below.append(min(ps))
        capped.append(heavy)
    values = Values.joined([piece.values for piece in pieces])
    rows, warnings = typed_table(values, time_field, time_unit)
    if any(piece.fields_left_out for piece in pieces):
        text = f"only the first {MAX_TABLE_FIELDS:,} fields are kept; choose them with --fields"
        warnings.append(("too_many_fields", text))
    if parameters.id_fields and len(pieces) > 1 and (twice := len(ids) - len(np.unique(ids))):
        text = (
            f"{twice:,} of the held rows repeat the id of a row in another source or partition, "
            "and both count; give each id one source, or leave out --id"
        )
        warnings.append(("repeated_id", text))
    return TableView(
        rows,
        pa.table(coins),
        parameters.join_keys,
        parameters.id_fields,
        parameters.seed,
        row_count,
        min(qs),
        tuple(whole_below),
        tuple(capped),
        warnings,
    )
