"""The inner product of two coordinated samples, and how far off it may be.

The usual variance estimate sees only the keys found in both samples. It is far too small when
there are few of them, or when a heavy key on one side has a light partner that the other side did
not keep, so `unseen_variance` adds what the unmatched keys could be hiding.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ids, Ints
from streamsketch.estimate.intervals import normal_quantile


@dataclass(frozen=True, slots=True)
class Side:
    """One vector's sample, as seen beside another's."""

    values: Floats
    chances: Floats  # of being kept
    stands_for: Floats  # how many of the vector's keys each entry represents
    unmatched: Flags

    def mean(self, per_entry: Floats) -> float:
        """The mean over the vector's keys of a quantity that is 0 for the matched ones."""
        return float((per_entry * self.stands_for)[self.unmatched].sum() / self.stands_for.sum())


class Sample(NamedTuple):
    """Keys kept without replacement: a key is here exactly when its hash is below its chance."""

    keys: Ids  # sorted
    values: Floats
    chances: Floats

    def side(self, matched: Ints) -> Side:
        unmatched = np.ones(len(self.keys), np.bool_)
        unmatched[matched] = False
        return Side(self.values, self.chances, 1 / self.chances, unmatched)


def match(a: Sample, b: Sample) -> tuple[Ints, Ints, Floats]:
    """Where each sample holds the keys that both do, and each one's chance of being in both."""
    places = np.searchsorted(b.keys, a.keys)
    in_a = np.flatnonzero(places < len(b.keys))
    in_a = in_a[b.keys[places[in_a]] == a.keys[in_a]]
    in_b = places[in_a]
    return in_a, in_b, np.minimum(a.chances[in_a], b.chances[in_b])


def sampled_product(a: Sample, b: Sample, confidence: float) -> tuple[float, float]:
    """The estimate of Daliri et al., Algorithm 2, and the variance to allow for."""
    in_a, in_b, chances = match(a, b)
    terms = a.values[in_a] * b.values[in_b] / chances
    z = normal_quantile(confidence)
    variance = (terms**2 * (1 - chances)).sum()
    variance += unseen_variance(a.side(in_a), b.side(in_b), len(terms), z)
    return float(terms.sum()), float(variance)


def unseen_variance(a: Side, b: Side, matches: int, z: float) -> float:
    """What unmatched keys add, were they shared at the rate seen and paired at random.

    There are two parts: the keys that one side kept for certain, and z² matches of typical size.
    The second makes the interval of a sum with no terms reach about as far as a Poisson count's.
    """
    if not (len(a.values) and len(b.values)):
        return 0.0
    certain_a, step_a = _hidden_from(a, b, matches)
    certain_b, step_b = _hidden_from(b, a, matches)
    return certain_a + certain_b + z * z * max(step_a, step_b)


def _hidden_from(own: Side, other: Side, matches: int) -> tuple[float, float]:
    """The variance behind `own`'s certain keys, and the mean square of one match's term."""
    squares = other.values**2
    mean_square = other.mean(squares)
    mean_variance = other.mean(squares * (1 / other.chances - 1))
    variances = own.values**2 * np.maximum(mean_square * (1 / own.chances - 1), mean_variance)
    variances *= own.stands_for * own.unmatched

    # The matches to expect if the other vector had every one of these keys.
    other_chance = (other.chances * other.stands_for).sum() / other.stands_for.sum()
    tried = (np.minimum(own.chances, other_chance) * own.stands_for).sum()
    shared = min((matches + 1) / (tried + 2), 1.0)
    return shared * variances[own.chances >= 1].sum(), variances.sum() / (tried + 2)


def proportion_bounds(share: float, trials: float, confidence: float) -> tuple[float, float]:
    """Wilson's interval."""
    pull = normal_quantile(confidence) ** 2 / trials
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return max(min(centre - half, share), 0.0), min(max(centre + half, share), 1.0)
