"""A check on uniform samples: did they miss the heavy keys?

On skewed data a uniform sample usually holds none of the few keys that make up the inner product,
and nothing in the sample shows it. The vector's norm does.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Floats, Ids
from streamsketch.estimate.intervals import normal_quantile
from streamsketch.keys.hashing import salt
from streamsketch.vectors.base import stored_array
from streamsketch.vectors.countsketch import add_to_counters

_PURPOSE = 101
_LUCKY = 4
_SPARE_COUNTERS = 16


class Mass(NamedTuple):
    missed: float  # the part of the squared norm that the sample cannot account for
    per_key: float
    stands_for: float


def mass(values: Floats, stands_for: float, square: float, doubt: float = 1e-9) -> Mass:
    """Compare a sample with its vector's squared norm, which is known to a relative `doubt`.

    Each entry of the sample stands for `stands_for` keys.
    """
    squares = np.sort(values**2) * stands_for
    # One lucky draw of a fairly heavy key would pass for all the heavier ones.
    lucky = slice(len(squares) - min(_LUCKY, len(squares) // 16), None)
    squares[lucky] /= max(stands_for, 1) ** 2
    seen, noise = float(squares.sum()), math.sqrt((squares**2).sum())
    short = square / (1 + doubt) > seen + 3 * noise
    missed = square * (1 + doubt) - seen if short else 0.0
    return Mass(missed, seen / max(stands_for * len(values), 1.0), stands_for)


def missed_variance(a: Mass, b: Mass, confidence: float) -> float:
    """Missed keys may meet each other (Cauchy-Schwarz), or ordinary keys of the other side."""
    each_other = a.missed * b.missed / normal_quantile(confidence) ** 2
    return each_other + a.missed * a.stands_for * b.per_key + b.missed * b.stands_for * a.per_key


class NormGauge:
    """A tiny CountSketch, for a rough squared norm where keys' sums are never all known."""

    def __init__(self, nbytes: int, seed: int) -> None:
        self._salt = salt(seed, _PURPOSE)
        self._counters = np.zeros(_SPARE_COUNTERS + (nbytes - sample_share(nbytes)) // 8)

    def add(self, ids: Ids, values: Floats) -> None:
        add_to_counters(ids, values, self._salt, self._counters)

    def merge(self, other: "NormGauge") -> None:
        self._counters += other._counters

    def check(self, values: Floats, stands_for: float) -> Mass:
        square = float((self._counters**2).sum())
        return mass(values, stands_for, square, 2 * math.sqrt(2 / len(self._counters)))

    def to_bytes(self) -> bytes:
        return self._counters.tobytes()

    def restore(self, state: memoryview) -> memoryview:
        """Read the counters from the front, and return the rest."""
        end = self._counters.nbytes
        self._counters = stored_array(state[:end], "<f8", len(self._counters))
        return state[end:]


def sample_share(nbytes: int) -> int:
    """What the gauge leaves of a budget. Beyond its spare counters it takes about 3%."""
    return nbytes - nbytes // 4096 * 128
