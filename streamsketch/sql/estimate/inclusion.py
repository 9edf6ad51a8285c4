"""Which rows of a table's sample count in an estimate, and with what inclusion probability.

A held row may be in several parts of a sample, and the chance of being in any of them is unknown
for keys that were not kept. So a table is read through one part at a time:

- **The uniform part.** A row counts if `v < q`.
- **A key.** A row is *dense* if at least two *other* rows of its key are in the uniform part. It
  then counts by its own coin alone. Any other row is *sparse*, and counts only if `u < p`.

Leaving the row itself out of that vote makes the rule independent of its own coin, so weighing by
one over the chance (Horvitz and Thompson, 1952) is unbiased either way.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from streamsketch.arrays import Flags, Floats
from streamsketch.sql.table import Key, Table

DENSE_VOTES = 2


@dataclass(frozen=True, eq=False)
class Inclusion:
    """The inclusion probabilities of a table's sample. Arrays have an item for each held row."""

    key: Key | None
    usable: Flags
    own_coins: Floats
    own_chances: Floats  # given the key's coin
    key_chances: Floats  # 1 where a row does not rest on the key's coin
    #: What the variance takes for each row's coin. Rows that count only together share one.
    clusters: Floats
    votes: Floats | None = None  # the other rows of its key in the uniform part
    copies: Floats | None = None  # the rows that each one stands for, if some were added up

    @cached_property
    def weights(self) -> Floats:
        return self.usable / (self.own_chances * self.key_chances)


def inclusion_of(
    table: Table, key: Key | None, rule: Literal["vote", "given key", "held"] = "vote"
) -> Inclusion:
    """Return a table's inclusion probabilities through a key, or with None its uniform part.

    With "given key" every row is taken as dense, so chances are conditional on the key's coin.
    With "held" every row counts as itself, which suits examples and no estimate.
    """
    if table.exact or (key is not None and key.is_id):
        key = None
    if ("inclusion", key, rule) not in table.memo:
        table.memo["inclusion", key, rule] = _read(table, key, rule)
    return table.memo["inclusion", key, rule]


def _read(table: Table, key: Key | None, rule: str) -> Inclusion:
    v, ones = table.v, np.ones(len(table))
    if rule == "held":
        return Inclusion(None, ones > 0, v, ones, ones, v)
    if key is None:
        return Inclusion(None, table.uniform, v, table.q, ones, v)
    kept = key.u < key.p
    own = np.where(kept, np.maximum(table.q, key.t), table.q)
    if rule == "given key":
        return Inclusion(key, v < own, v, own, ones, v)
    voters = key.sum_by_value(table.uniform)[key.codes]
    votes = np.where(key.codes < 0, np.inf, voters - table.uniform)
    dense = votes >= DENSE_VOTES
    # If a key has just enough rows to be dense, they count all or none: one cluster.
    clusters = np.where((voters == DENSE_VOTES + 1) & ~kept, -key.u, v)
    usable = (v < own) & (dense | kept)
    return Inclusion(key, usable, v, own, np.where(dense, 1.0, key.p), clusters, votes)
