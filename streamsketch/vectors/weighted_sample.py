"""What Priority and Threshold Sampling share (Daliri, Freire, Musco, Santos and Zhang, 2024).

A key of weight w and hash u is kept exactly when u / w is below the sketch's threshold, which it is
with chance min(1, threshold * w). The two methods differ only in how they choose the threshold.
"""

import math
import struct
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.column.layer import uniform
from streamsketch.compiled import kernel
from streamsketch.errors import UsageError
from streamsketch.estimate.intervals import interval
from streamsketch.estimate.result import Estimate
from streamsketch.keys.hashing import U, mix, salt
from streamsketch.vectors import fingerprints
from streamsketch.vectors.base import VectorSketch
from streamsketch.vectors.correlation import sampled_correlation
from streamsketch.vectors.matches import Sample, sampled_product
from streamsketch.vectors.missed_mass import Mass, mass, missed_variance
from streamsketch.vectors.sums import key_sums

WEIGHTS = ("l2", "l1", "uniform", "correlation")
SAMPLE_BITS = 64 + fingerprints.STORED_BITS

_PURPOSE = 102
_PROBE_STEP = 16
_LEAST_WEIGHT = 1e-150  # a value far below the largest still has a finite rank
_STORED = struct.Struct("<dddQQdQ")


class Totals(NamedTuple):
    """Of the whole vector. The sums are of powers of value / largest, which cannot overflow."""

    largest: float = 1.0
    squares: float = 0.0
    fourths: float = 0.0
    keys: int = 0
    zeros: int = 0  # keys left out because their sum, and so their weight, is 0


class WeightedSample(VectorSketch):
    answers = ("inner_product", "correlation")
    defaults: ClassVar[dict[str, Any]] = {"weight": "l2"}
    why_not_streaming = "a key's chance of being kept depends on its final sum"
    mixes_sizes = True

    def correlation(self, other: Self, confidence: float = 0.95) -> Estimate:
        """Pearson's correlation of the two sums over the shared keys.

        `weight="correlation"` samples for this question; other weights give wider intervals.
        """
        self._check_question(other, confidence)
        if self._totals.zeros or other._totals.zeros:
            return Estimate.undefined(
                f"weight={self.options['weight']!r} never samples a key whose sum is 0, and there "
                "are such keys; use weight='correlation'"
            )
        exact = self._threshold == other._threshold == math.inf
        return sampled_correlation(*self._samples(other), exact, confidence)

    def _start(self) -> None:
        weight = self.options["weight"]
        if not isinstance(weight, str) or weight not in WEIGHTS:
            raise UsageError(f"weight must be one of {', '.join(WEIGHTS)}; found {weight!r}")
        self._capacity = 8 * self.nbytes // SAMPLE_BITS
        self._totals, self._threshold = Totals(), math.inf
        self._keys: Ids = np.empty(0, np.uint64)
        self._values: Floats = np.empty(0)

    def _add(self, ids: Ids, values: Floats) -> None:
        ids, values = key_sums(ids, values)
        largest, zeros = _largest_and_zeros(values)
        if self.options["weight"] not in ("l2", "l1"):
            zeros = 0
        elif zeros:
            ids, values = ids[values != 0], values[values != 0]
        self._totals = Totals(largest, *_power_sums(values, largest), len(values), zeros)
        if len(values) > self._capacity:
            weights = self._weights(values)
            limit = self._highest_threshold(weights)
            _weights_to_ranks(ids, weights, salt(self.seed, _PURPOSE))
            kept, self._threshold = lowest_ranks(weights, self._capacity, limit)
            ids, values = ids[kept], values[kept]
        order = np.argsort(ids)
        self._keys = ids[order] >> U(64 - fingerprints.width(self._capacity))
        self._values = values[order]

    def _highest_threshold(self, weights: Floats) -> float:
        """The threshold, unless more keys than the capacity would pass it."""
        raise NotImplementedError

    def _weights(self, values: Floats) -> Floats:
        totals, weight = self._totals, self.options["weight"]
        if weight == "uniform" or not totals.squares:
            return np.ones(len(values))
        sizes = values / totals.largest
        (np.abs if weight == "l1" else np.square)(sizes, out=sizes)
        if weight == "correlation":
            # A key's largest share of the squared norms of 1, a and a².
            shares = np.maximum(sizes / totals.squares, sizes**2 / totals.fourths)
            return np.maximum(shares, 1 / totals.keys)
        return np.maximum(sizes, _LEAST_WEIGHT, out=sizes)

    def _samples(self, other: Self) -> tuple[Sample, Sample]:
        bits = fingerprints.width(min(self._capacity, other._capacity))
        return self._sample(bits), other._sample(bits)

    def _sample(self, bits: int) -> Sample:
        keys = self._keys >> U(fingerprints.width(self._capacity) - bits)
        chances = np.minimum(self._threshold * self._weights(self._values), 1)
        return Sample(keys, self._values, chances)

    def _mass(self) -> Mass:
        square = self._totals.squares * self._totals.largest**2
        return mass(self._values, 1 / min(self._threshold, 1), square)

    def _inner_product(self, other: Self, confidence: float) -> Estimate:
        a, b = self._samples(other)
        value, variance = sampled_product(a, b, confidence)
        all_zero = not (self._totals.squares and other._totals.squares)
        if all_zero or self._threshold == other._threshold == math.inf:
            return Estimate.certain(value)
        if self.options["weight"] == "uniform":
            variance += missed_variance(self._mass(), other._mass(), confidence)
        return interval(value, variance, confidence)

    def _state(self) -> bytes:
        head = _STORED.pack(*self._totals, self._threshold, len(self._keys))
        return head + self._values.tobytes() + fingerprints.pack(self._keys, self._capacity)

    def _restore(self, state: memoryview) -> None:
        *totals, self._threshold, count = _STORED.unpack_from(state)
        self._totals = Totals(*totals)
        if count > self._capacity or not (self._threshold > 0 and self._totals.largest > 0):
            raise ValueError("its count or threshold is out of range")
        self._values = np.frombuffer(state, "<f8", count, _STORED.size)
        self._keys = fingerprints.unpack(state[_STORED.size + 8 * count :], count, self._capacity)


def lowest_ranks(ranks: Floats, count: int, limit: float) -> tuple[Ints, float]:
    """The places of the ranks below the threshold, and the threshold.

    That is `limit`, or the (count + 1)-th smallest rank if it is lower. With the count-th,
    self-joins would come out too high.
    """
    # Selection is slow, so a few of the ranks first suggest a bound that rules out most.
    probe, spare = ranks[::_PROBE_STEP], count // _PROBE_STEP + math.isqrt(count) + 2
    bound = np.partition(probe, spare)[spare] if spare < len(probe) else math.inf
    places = np.flatnonzero(ranks <= bound)
    if len(places) <= count:
        places = np.arange(len(ranks))
    candidates = ranks[places]
    threshold = min(limit, float(np.partition(candidates, count)[count]))
    return places[candidates < threshold], threshold


@kernel
def _weights_to_ranks(ids: Ids, weights: Floats, key_salt: np.uint64) -> None:
    for i in range(len(ids)):
        weights[i] = uniform(mix(ids[i] ^ key_salt)) / weights[i]


@kernel
def _largest_and_zeros(values: Floats) -> tuple[float, int]:
    """The largest magnitude, or 1 if there is none, and how many values are 0."""
    largest, zeros = 0.0, 0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
        zeros += values[i] == 0
    return largest if largest else 1.0, zeros


@kernel
def _power_sums(values: Floats, largest: float) -> tuple[float, float]:
    squares = fourths = 0.0
    for i in range(len(values)):
        square = (values[i] / largest) ** 2
        squares += square
        fourths += square * square
    return squares, fourths
