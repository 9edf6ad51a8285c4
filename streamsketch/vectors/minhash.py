"""MinHash with values (Bessa et al., 2023, Algorithms 1 and 2)."""

from typing import Self

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.estimate.intervals import interval
from streamsketch.estimate.result import Estimate
from streamsketch.keys.hashing import U, mix, salt
from streamsketch.vectors.base import VectorSketch
from streamsketch.vectors.matches import proportion_bounds
from streamsketch.vectors.minima import DRAW_BYTES, Minima, drawn_product, set_size
from streamsketch.vectors.missed_mass import Mass, NormGauge, missed_variance, sample_share
from streamsketch.vectors.sums import distinct

_PURPOSE = 105
_BLOCK = 256


class MinHash(VectorSketch):
    """Under each of m hash functions, keeps the key of least hash, so a key costs m steps.

    That is a uniform sample with replacement. A key that is kept now has been kept since its
    first row, so its sum is exact.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(range(0, 300), method="minhash")
    >>> b = sketch_vector(range(100, 400), method="minhash")
    >>> similarity = a.jaccard(b)
    >>> similarity.low < 0.5 < similarity.high
    True
    """

    method = "minhash"
    answers = ("inner_product", "jaccard")

    def jaccard(self, other: Self, confidence: float = 0.95) -> Estimate:
        """Keys that have had a row on both sides, over those on either, whatever their sums."""
        self._check_question(other, confidence)
        if not (self.events or other.events):
            return Estimate.undefined("both vectors are empty")
        if not (self.events and other.events):
            return Estimate.certain(0.0)
        share = float(np.mean(self._minima.ranks == other._minima.ranks))
        return Estimate(share, *proportion_bounds(share, len(self._minima), confidence))

    def _start(self) -> None:
        self._minima = Minima.empty(sample_share(self.nbytes) // DRAW_BYTES)
        self._gauge = NormGauge(self.nbytes, self.seed)

    def _add(self, ids: Ids, values: Floats) -> None:
        if not len(ids):
            return
        held = self._minima
        keys, groups = distinct(ids)
        hashes, winners = np.empty(len(held), np.uint64), np.empty(len(held), np.int64)
        _draw(keys, salt(self.seed, _PURPOSE), hashes, winners)
        ranks = -np.log1p(-np.minimum(hashes / 2.0**64, 1 - 2.0**-53)).astype(np.float32)

        # Sums go on from what is held, in row order, so that batching cannot change their rounding.
        sums, again = np.zeros(len(keys)), ranks == held.ranks
        sums[winners[again]] = held.values[again]
        np.add.at(sums, groups, values)
        won = ranks <= held.ranks
        held.ranks[won], held.values[won] = ranks[won], sums[winners[won]]
        self._gauge.add(ids, values)

    def _merge(self, other: Self) -> None:
        a, b = self._minima, other._minima
        ranks = np.minimum(a.ranks, b.ranks)
        self._minima = Minima(ranks, a.values * (a.ranks == ranks) + b.values * (b.ranks == ranks))
        self._gauge.merge(other._gauge)

    def _mass(self) -> Mass:
        held = self._minima
        return self._gauge.check(held.values, set_size(held.ranks) / len(held))

    def _inner_product(self, other: Self, confidence: float) -> Estimate:
        ones = np.ones(len(self._minima))
        value, variance = drawn_product(self._minima, other._minima, ones, ones, confidence)
        variance += missed_variance(self._mass(), other._mass(), confidence)
        return interval(value, variance, confidence)

    def _state(self) -> bytes:
        return self._gauge.to_bytes() + self._minima.to_bytes()

    def _restore(self, state: memoryview) -> None:
        self._minima = Minima.from_bytes(self._gauge.restore(state), len(self._minima))


@inline_kernel
def _least_hash(keys: Ids, draw_salt: np.uint64) -> np.uint64:
    least = ~U(0)
    for i in range(len(keys)):
        least = min(least, mix(keys[i] ^ draw_salt))
    return least


# A plain minimum compiles to vector instructions and a search for its place does not, so the place
# is looked for only in the block that holds the minimum.
@kernel
def _draw(keys: Ids, key_salt: np.uint64, hashes: Ids, winners: Ints) -> None:
    for draw in range(len(hashes)):
        draw_salt = mix(key_salt + U(draw))
        least, at = ~U(0), 0
        for start in range(0, len(keys), _BLOCK):
            block_least = _least_hash(keys[start : start + _BLOCK], draw_salt)
            if block_least < least:
                least, at = block_least, start
        while mix(keys[at] ^ draw_salt) != least:
            at += 1
        hashes[draw], winners[draw] = least, at
