"""Horvitz-Thompson terms and their variance, where several terms may belong to one key.

A term is an observed amount divided by its inclusion probability p. Terms of different keys are
independent. Those of one key are all decided by its hash, so two of them have the covariance
`term * term * (1 - the larger p)`, whichever sides, layers or time buckets they come from.
"""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.compiled import summing_kernel
from streamsketch.estimate.variance import Variance


@dataclass(frozen=True, slots=True)
class Design:
    """The sampling design of an array of terms: grouped by key, with p descending in each key."""

    miss: Floats  # 1 - p
    same_key: Floats  # 1 if the term before is of the same key, else 0
    places: Ints | None = None  # where each input goes, if the inputs came in another order

    @classmethod
    def of(cls, keys: Ids, chances: Floats) -> "Design":
        """For inputs in any order. Those of one key and one p become one term."""
        order = np.lexsort((-chances, keys))
        keys, chances = keys[order], chances[order]
        same_key, new = np.zeros(len(keys)), np.ones(len(keys), np.bool_)
        same_key[1:] = keys[1:] == keys[:-1]
        new[1:] = (same_key[1:] == 0) | (chances[1:] != chances[:-1])
        places = np.empty(len(keys), np.int64)
        places[order] = np.cumsum(new) - 1
        return cls(1 - chances[new], same_key[new], places)

    def arranged(self, inputs: Floats) -> Floats:
        """Amounts or terms, from the order of the inputs into that of the design."""
        if self.places is None:
            return inputs
        return np.bincount(self.places, inputs, len(self.miss)).astype(np.float64, copy=False)

    def running(self, amounts: Floats) -> Floats:
        """Cumulative sums that start again at each key."""
        totals, first = np.cumsum(amounts), self.same_key == 0
        return totals - (totals - amounts)[first][np.cumsum(first) - 1]

    def changes(self, levels: Floats) -> Floats:
        """By how much each step changes a function of its key. The inverse of `running`."""
        return levels - self.same_key * np.concatenate([levels[-1:], levels[:-1]])

    def split(self, amounts: Floats) -> tuple[float, Floats]:
        """The sum of the amounts that are held for certain, and the terms of the others."""
        sampled = self.miss > 0
        return float(amounts[~sampled].sum()), amounts * sampled / (1 - self.miss)

    def variance(self, terms: Floats) -> Variance:
        """The variance that these terms show of their sum."""
        observed, cubes, fourths = _moments(terms, self.miss, self.same_key)
        return Variance(max(observed, 0.0), cubes=cubes, fourths=fourths)


@summing_kernel
def _moments(terms: Floats, miss: Floats, same_key: Floats) -> tuple[float, float, float]:
    variance = cubes = fourths = earlier = 0.0
    for t in range(len(terms)):
        error, earlier = terms[t] * miss[t], earlier * same_key[t]
        variance += terms[t] * (error + 2 * earlier)
        cubes += terms[t] * error * error
        fourths += (terms[t] * error) ** 2
        earlier += error
    return variance, cubes, fourths
