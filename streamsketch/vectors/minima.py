"""What MinHash and Weighted MinHash share: m independent draws of the key with the least hash.

A hash h is held as its rank -ln(1 - h). The least rank over a set is then exponential with the
set's size as its rate, and a 32-bit float tells ranks apart however large the set is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamsketch.arrays import Flags, Floats
from streamsketch.estimate.intervals import normal_quantile
from streamsketch.vectors.base import stored_array
from streamsketch.vectors.matches import Side, unseen_variance

DRAW_BYTES = 12


@dataclass(slots=True)
class Minima:
    ranks: NDArray[np.float32]  # infinite while the vector is empty
    values: Floats

    @classmethod
    def empty(cls, draws: int) -> "Minima":
        return cls(np.full(draws, np.inf, np.float32), np.zeros(draws))

    @classmethod
    def from_bytes(cls, data: memoryview, draws: int) -> "Minima":
        ranks = stored_array(data[: 4 * draws], "<f4", draws)
        return cls(ranks, stored_array(data[4 * draws :], "<f8", draws))

    def to_bytes(self) -> bytes:
        return self.ranks.tobytes() + self.values.tobytes()

    def __len__(self) -> int:
        return len(self.ranks)


def set_size(ranks: NDArray[np.float32]) -> float:
    """The papers' Flajolet-Martin estimate, with m - 1 for m, which makes it unbiased."""
    return (len(ranks) - 1) / float(ranks.sum(dtype=np.float64))


def drawn_product(
    a: Minima, b: Minima, weights_a: Floats, weights_b: Floats, confidence: float
) -> tuple[float, float]:
    """The estimate of Bessa et al. (Algorithms 2 and 5), and the variance to allow for."""
    draws = len(a)
    matched = a.ranks == b.ranks
    union = set_size(np.minimum(a.ranks, b.ranks))
    terms = union * matched * a.values * b.values / np.minimum(weights_a, weights_b)
    value = float(terms.mean())

    # The size of the union is independent of which keys were drawn.
    variance = terms.var(ddof=1) / draws + value**2 / (draws - 2)
    sides = _side(a, weights_a, matched, union), _side(b, weights_b, matched, union)
    squares = np.mean(a.values**2 / weights_a) * np.mean(b.values**2 / weights_b)
    one_match = squares * (union / draws) ** 2
    z = normal_quantile(confidence)
    variance += max(unseen_variance(*sides, int(matched.sum()), z), z * z * one_match)
    return value, float(variance)


def _side(own: Minima, weights: Floats, matched: Flags, union: float) -> Side:
    chances = np.minimum(weights * len(own) / union, 1)
    # A heavy key is drawn many times, and its value is all that identifies it.
    seen = matched | ((chances >= 1) & np.isin(own.values, own.values[matched]))
    return Side(own.values, chances, set_size(own.ranks) / (len(own) * weights), ~seen)
