"""Weighted Jaccard similarity by randomised rounding (Haeupler, Manasse and Talwar, 2014).

At each of three scales the weights are rounded to whole numbers of copies (Algorithm 3.2). One
hash sends each copy to a bin, and a bin keeps a few bits of its least copy (one-permutation, b-bit
hashing). Scales are powers of 1 / alpha, so vectors of similar total weight have some in common.
"""

import math
import struct
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from streamsketch.arrays import Bytes, Floats, Ids
from streamsketch.column.layer import uniform
from streamsketch.compiled import kernel
from streamsketch.errors import InputError, UsageError
from streamsketch.estimate.result import Estimate
from streamsketch.keys.hashing import U, mix, salt
from streamsketch.vectors.base import VectorSketch, stored_array
from streamsketch.vectors.matches import proportion_bounds
from streamsketch.vectors.sums import key_sums

SCALES = 3
BITS = (0.5, 1, 2, 8)

_PURPOSE = 107
_COPIES_PER_BIN = 5  # at the smallest scale; the paper's L
_LEAST_ALPHA = 0.1  # the work grows as 1 / alpha³
_TOTAL = struct.Struct("<d")


class WeightedJaccard(VectorSketch):
    """Estimates Σ min(a, b) / Σ max(a, b) for sums that are not negative.

    It costs one hash a key and a few dozen a bin, whatever the weights. When the totals are too
    far apart to share a scale, the similarity is below `alpha` and the answer says only that.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(["x", "y"], [1.0, 3.0], method="weighted-jaccard", bits=1)
    >>> b = sketch_vector(["x", "y"], [2.0, 3.0], method="weighted-jaccard", bits=1)
    >>> round(a.jaccard(b).value, 1)
    0.8
    >>> a.jaccard(sketch_vector(["x"], [400.0], method="weighted-jaccard", bits=1))
    undefined (below alpha = 0.5: one vector has 0.01 times the weight of the other)
    """

    method = "weighted-jaccard"
    answers = ("jaccard",)
    defaults: ClassVar[dict[str, Any]] = {"bits": 2, "alpha": 0.5}
    min_nbytes = 8
    why_not_streaming = "its scales depend on the final total, and its rounding on the final sums"

    def inner_product(self, other: Self, confidence: float = 0.95) -> Estimate:
        raise UsageError(
            "a weighted-jaccard sketch answers only jaccard; for this, use method='priority'"
        )

    def jaccard(self, other: Self, confidence: float = 0.95) -> Estimate:
        """The weighted Jaccard similarity; or no value, and bounds that lie below `alpha`."""
        self._check_question(other, confidence)
        lighter, heavier = sorted((self, other), key=lambda sketch: sketch._total)
        if not lighter._total:
            both_zero = Estimate.undefined("both vectors are zero")
            return Estimate.certain(0.0) if heavier._total else both_zero
        ratio = lighter._total / heavier._total  # the similarity cannot be higher
        apart = lighter._first_scale() - heavier._first_scale()
        if apart >= SCALES:
            reason = (
                f"below alpha = {self.options['alpha']:g}: one vector has {ratio:.2g} times the "
                "weight of the other"
            )
            return Estimate(None, 0.0, ratio, reason=reason)
        equal = lighter._codes[: SCALES - apart] == heavier._codes[apart:]
        share = float(equal.mean())
        # The scales round with the same hashes, which adds a little to the binomial variance.
        bounds = proportion_bounds(share, equal.size / (1 + 1 / _COPIES_PER_BIN), confidence)
        value, low, high = (self._similarity(s) for s in (share, *bounds))
        return Estimate(value, low, high)

    def _similarity(self, share: float) -> float:
        """From the share of equal codes, of which some are equal by accident."""
        accident = 0.5**self._code_bits
        real = max(share - accident, 0.0) / (1 - accident)
        return math.sqrt(real) if self.options["bits"] < 1 else real

    def _start(self) -> None:
        bits, alpha = self.options["bits"], self.options["alpha"]
        if not isinstance(bits, Real) or bits not in BITS:
            raise UsageError(f"bits must be one of {', '.join(map(str, BITS))}; found {bits!r}")
        if not (isinstance(alpha, Real) and _LEAST_ALPHA <= float(alpha) < 1):
            raise UsageError(f"alpha must be at least {_LEAST_ALPHA} and below 1; found {alpha!r}")
        self.options = {"bits": BITS[BITS.index(bits)], "alpha": float(alpha)}
        self._code_bits = math.ceil(float(bits))
        codes = 8 * self.nbytes // (self._code_bits * SCALES)
        self._bins = 2 * codes if bits < 1 else codes  # half a bit: one bit for two bins
        self._codes: Bytes = np.zeros((SCALES, codes), np.uint8)
        self._total = 0.0

    def _first_scale(self) -> int:
        shortfall = math.log(_COPIES_PER_BIN * self._bins) - math.log(self._total)
        return math.ceil(shortfall / -math.log(self.options["alpha"]))

    def _add(self, ids: Ids, values: Floats) -> None:
        ids, weights = key_sums(ids, values)
        if weights.min(initial=0) < 0:
            raise InputError(
                f"weighted-jaccard takes no negative sum, but one key sums to {weights.min():g}; "
                "pass absolute values, or use another method",
                code="bad_value",
            )
        self._total = float(weights.sum())
        if self._total:
            self._codes = self._compress(self.least_copies(ids, weights / self._total)[0])

    def least_copies(self, ids: Ids, shares: Floats) -> tuple[Ids, int]:
        """Each scale's and bin's least hash, and how many hashes that took."""
        scales = self._first_scale() + np.arange(SCALES)
        totals = np.exp(math.log(self._total) - scales * math.log(self.options["alpha"]))
        salts = np.array([salt(self.seed, _PURPOSE) ^ salt(int(s), _PURPOSE + 1) for s in scales])
        least = np.full((SCALES, self._bins), ~U(0))
        return least, _bin_copies(ids, shares, totals, salt(self.seed, _PURPOSE), salts, least)

    def _compress(self, least: Ids) -> Bytes:
        codes = least.astype(np.uint8) & np.uint8((1 << self._code_bits) - 1)
        return codes[:, ::2] ^ codes[:, 1::2] if self.options["bits"] < 1 else codes

    def _state(self) -> bytes:
        bits = np.unpackbits(self._codes[..., None], -1, self._code_bits, "little")
        return _TOTAL.pack(self._total) + np.packbits(bits).tobytes()

    def _restore(self, state: memoryview) -> None:
        (self._total,) = _TOTAL.unpack_from(state)
        if not 0 <= self._total < math.inf:
            raise ValueError(f"its total weight is {self._total}")
        count = self._codes.size * self._code_bits
        bits = np.unpackbits(
            stored_array(state[_TOTAL.size :], "u1", (count + 7) // 8), count=count
        )
        self._codes = np.packbits(bits.reshape(SCALES, -1, self._code_bits), -1, "little")[..., 0]


# A key with more weight has all the copies that it has with less. A hash's high half picks the bin
# and its low half orders the bin; the lowest bits, which become the code, play almost no part.
@kernel
def _bin_copies(
    ids: Ids, shares: Floats, totals: Floats, key_salt: np.uint64, salts: Ids, least: Ids
) -> int:
    hashes = len(ids)
    for i in range(len(ids)):
        key = mix(ids[i] ^ key_salt)
        for scale in range(len(totals)):
            copies = math.ceil(shares[i] * totals[scale] - uniform(key))
            for copy in range(copies):
                hashed = mix((key ^ salts[scale]) + U(copy))
                at = ((hashed >> U(32)) * U(least.shape[1])) >> U(32)
                least[scale, at] = min(least[scale, at], hashed & U(0xFFFFFFFF))
            hashes += copies
    return hashes
