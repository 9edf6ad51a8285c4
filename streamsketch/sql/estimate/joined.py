"""Rows of a join of samples, each with the coins that give its inclusion probability."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints

#: Bits of `Joined.supposes`.
A_PARTNER, NO_PARTNER = 1, 2


class Toss(NamedTuple):
    """One sampling decision for each joined row: its coin, and the chance that it was passed.

    A chance of 1 means that the row does not rest on this coin.
    """

    coins: Floats
    chances: Floats
    clusters: Floats  # see `Inclusion.clusters`

    def take(self, picks: Ints | Flags | slice) -> "Toss":
        return Toss(self.coins[picks], self.chances[picks], self.clusters[picks])


@dataclass(frozen=True)
class Joined:
    """Joined rows, as the row that each takes from every relation. Arrays are by joined row."""

    #: For each alias, the held row, or -1. That of an EXISTS only says whether there is one.
    rows: dict[str, Ints]
    copies: Floats  # the rows of the join that it stands for, before any weighting
    #: Where a sample cannot say whether a row has a partner, the row is there for both cases.
    #: These say what it supposes, and how likely that is.
    supposes: Ints
    likelihoods: Floats
    tosses: list[Toss] = field(default_factory=list)

    @classmethod
    def of(cls, alias: str, rows: Ints) -> "Joined":
        ones = np.ones(len(rows))
        return cls({alias: rows}, ones, np.zeros(len(rows), np.int64), ones)

    def __len__(self) -> int:
        return len(self.copies)

    def take(self, picks: Ints | Flags | slice) -> "Joined":
        return Joined(
            {alias: rows[picks] for alias, rows in self.rows.items()},
            self.copies[picks],
            self.supposes[picks],
            self.likelihoods[picks],
            [toss.take(picks) for toss in self.tosses],
        )

    def with_rows(self, alias: str, rows: Ints | int) -> "Joined":
        return replace(self, rows={**self.rows, alias: np.broadcast_to(rows, len(self))})

    def with_toss(self, coins: Floats, chances: Floats, clusters: Floats | None = None) -> "Joined":
        """Add a coin. If a row rests on it already, the lower chance counts, once."""
        if not (chances < 1).any():
            return self
        tosses = []
        for earlier in self.tosses:
            same = (earlier.coins == coins) & (earlier.chances < 1)
            if same.any():
                least = np.where(same, np.minimum(earlier.chances, chances), earlier.chances)
                earlier, chances = earlier._replace(chances=least), np.where(same, 1.0, chances)
            tosses.append(earlier)
        if (chances < 1).any():
            tosses.append(Toss(coins, chances, coins if clusters is None else clusters))
        return replace(self, tosses=tosses)

    def supposing(self, case: int, where: Flags, likelihood: float) -> "Joined":
        """Mark the rows `where` as existing only in `case`, which has this likelihood."""
        return replace(
            self,
            supposes=self.supposes | case * where,
            likelihoods=self.likelihoods * np.where(where, likelihood, 1.0),
        )

    @property
    def weights(self) -> Floats:
        """The Horvitz-Thompson weights, without the likelihoods."""
        weights = self.copies
        for toss in self.tosses:
            weights = weights / toss.chances
        return weights


def stacked(parts: Sequence[Joined]) -> Joined:
    """Concatenate joined rows. A part that lacks a relation has -1 for it."""
    if len(parts) == 1:
        return parts[0]
    aliases = dict.fromkeys(alias for part in parts for alias in part.rows)
    tosses = []
    for number in range(max(len(part.tosses) for part in parts)):
        each = (
            part.tosses[number] if number < len(part.tosses) else [np.ones(len(part))] * 3
            for part in parts
        )
        tosses.append(Toss(*map(np.concatenate, zip(*each, strict=True))))
    return Joined(
        {a: np.concatenate([p.rows.get(a, np.full(len(p), -1)) for p in parts]) for a in aliases},
        np.concatenate([part.copies for part in parts]),
        np.concatenate([part.supposes for part in parts]),
        np.concatenate([part.likelihoods for part in parts]),
        tosses,
    )
