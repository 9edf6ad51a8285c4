"""A table's sample as flat arrays, with an index on each join key.

The letters are those of table/thresholds.py: a row is held if its coin `v` is below `q`, or if a
key's coin `u` is below `p` and `v` is below that key's cap `t`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from streamsketch.arrays import Flags, Floats, Ids, Ints
from streamsketch.table.values import MIXED

if TYPE_CHECKING:  # its module loads Numba, which the sandbox does without
    from streamsketch.table.view import TableView


@dataclass(eq=False)
class Key:
    """A join key of one table. The arrays have an item for each held row."""

    fields: tuple[str, ...]
    ids: Ids  # 0 for NULL
    u: Floats
    p: Floats
    t: Floats
    whole_below: float  # the least `p` of the table
    capped: Ids
    is_id: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the members alone, and leave the indexes to be built where they are used."""
        members = self.fields, self.ids, self.u, self.p, self.t, self.whole_below, self.capped
        return Key, (*members, self.is_id)

    def __post_init__(self) -> None:
        self._matches: WeakKeyDictionary[Key, Ints] = WeakKeyDictionary()
        #: For another key, the pair to join on in place of the two, if their ids disagree.
        self.by_value_with: WeakKeyDictionary[Key, tuple[Key, Key] | None] = WeakKeyDictionary()

    @cached_property
    def _index(self) -> tuple[Ids, Ints, Ints]:
        order = np.argsort(self.ids)
        order = order[self.ids[order] != 0]
        ordered = self.ids[order]
        first = np.ones(len(order), bool)
        first[1:] = ordered[1:] != ordered[:-1]
        codes = np.full(len(self.ids), -1)
        codes[order] = np.cumsum(first) - 1
        return ordered[first], codes, order

    @property
    def values(self) -> Ids:
        """The distinct ids, ascending. A value's position here is its *code*."""
        return self._index[0]

    @property
    def codes(self) -> Ints:
        """The code of each row's value, or -1 for NULL."""
        return self._index[1]

    @property
    def order(self) -> Ints:
        """The rows whose key is not NULL, by code."""
        return self._index[2]

    @cached_property
    def first_rows(self) -> Ints:
        """A row of each value."""
        return self.order[self.codes[self.order].searchsorted(np.arange(len(self.values)))]

    def sum_by_value(self, weights: Floats | Flags) -> Floats:
        """Add up the rows' weights by code. One more item, 0, answers for the code -1."""
        sums = np.bincount(self._bins, weights, len(self.values) + 1).astype(float, copy=False)
        sums[-1] = 0.0
        return sums

    @cached_property
    def _bins(self) -> Ints:
        return self.codes % (len(self.values) + 1)

    @cached_property
    def coins(self) -> Floats:
        """The coin of each value, and 1 for the code -1."""
        return np.append(self.u[self.first_rows], 1.0)

    def codes_in(self, other: "Key") -> Ints:
        """Return the code in `other` of each value, or -1. One more item answers for NULL."""
        if other not in self._matches:
            self._matches[other] = np.append(positions(self.values, other.values), -1)
        return self._matches[other]


@dataclass(eq=False)
class Table:
    """The held rows of a table, and their coins and thresholds."""

    name: str
    rows: Any  # an Arrow table
    v: Floats
    q: Floats
    keys: tuple[Key, ...]
    seed: int
    exact: bool
    row_count: int | None  # None where it is not known exactly
    warnings: tuple[str, ...] = ()  # that every answer from it carries
    memo: dict[Any, Any] = field(default_factory=dict)  # what queries derive from the sample alone

    @classmethod
    def of(cls, name: str, view: "TableView", warnings: Sequence[str] = ()) -> "Table":
        """Convert a view. The id counts as a join key, whether or not it was declared as one."""
        coins = {
            column: view.coins[column].fill_null(0).to_numpy() for column in view.coins.column_names
        }
        v, q = coins["v"], coins["q"]
        keys = [
            Key(
                fields,
                coins[f"key{j}"],
                coins[f"u{j}"],
                coins[f"p{j}"],
                coins[f"t{j}"],
                view.whole_below[j],
                view.capped[j],
                fields == view.id_fields,
            )
            for j, fields in enumerate(view.join_keys)
        ]
        if view.id_fields and view.id_fields not in view.join_keys:
            ids = coins["id"]
            keys.append(
                Key(view.id_fields, ids, v, q, np.ones(len(v)), view.least_q, ids[:0], True)
            )
        row_count = view.row_count if view.row_count_exact else None
        rows = view.rows.combine_chunks()
        return cls(name, rows, v, q, tuple(keys), view.seed, view.exact, row_count, tuple(warnings))

    def __len__(self) -> int:
        return len(self.v)

    @property
    def nbytes(self) -> int:
        """Roughly its memory, with the indexes and weights that queries add."""
        return self.rows.nbytes + 128 * len(self) * (1 + len(self.keys)) + 4096

    @cached_property
    def fields(self) -> list[str]:
        """The field names. Those of a key are known even before any row has arrived."""
        declared = (name for key in self.keys for name in key.fields)
        return list(dict.fromkeys([*self.rows.column_names, *declared]))

    def column(self, name: str) -> Any:
        """Return a field as an Arrow column."""
        return self.rows[name] if name in self.rows.column_names else pa.nulls(len(self))

    def mixture(self, name: str) -> str | None:
        """Return the warning on a field that is text because its values have several types."""
        metadata = self.rows.field(name).metadata if name in self.rows.column_names else None
        return metadata[MIXED].decode() if metadata and MIXED in metadata else None

    @cached_property
    def uniform(self) -> Flags:
        """Which rows are in the uniform part."""
        return self.v < self.q

    @cached_property
    def _by_coin(self) -> tuple[Ints, Floats]:
        order = np.argsort(self.v)
        return np.append(order, -1), self.v[order]

    def rows_with(self, coins: Floats) -> Ints:
        """Return the row that has each coin as its own, or -1."""
        order, ascending = self._by_coin
        return order[positions(coins, ascending)]


def positions(wanted: Any, ascending: Any) -> Ints:
    """Return where each wanted item is in a sorted array, or -1."""
    if not len(ascending):
        return np.full(len(wanted), -1)
    at = np.minimum(ascending.searchsorted(wanted), len(ascending) - 1)
    return np.where(ascending[at] == wanted, at, -1)
