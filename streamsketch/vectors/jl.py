"""The dense ±1 Johnson-Lindenstrauss projection, also known as the AMS sketch."""

import math
from typing import Self

import numpy as np

from streamsketch.arrays import Floats, Ids
from streamsketch.compiled import kernel
from streamsketch.estimate.intervals import interval, normal_quantile
from streamsketch.estimate.result import Estimate
from streamsketch.keys.hashing import U, mix, salt
from streamsketch.vectors.base import VectorSketch, stored_array

_PURPOSE = 103
_SIGNS_PER_HASH = 64
_STRIDE = U(0x9E3779B97F4A7C15)


class DenseProjection(VectorSketch):
    """Adds every value to all m counters, each with its own random sign, so a row costs m steps.

    The inner product is unbiased, with variance at most 2 ‖a‖² ‖b‖² / m.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(["x"], [3.0], method="jl")
    >>> a.update(["x"], [-1.0])
    >>> a.inner_product(a).value
    4.0
    """

    method = "jl"

    def _start(self) -> None:
        self._width = self.nbytes // 8
        self._blocks = np.zeros((math.ceil(self._width / _SIGNS_PER_HASH), _SIGNS_PER_HASH))

    @property
    def _counters(self) -> Floats:
        return self._blocks.reshape(-1)[: self._width]

    def _add(self, ids: Ids, values: Floats) -> None:
        _project(ids, values, salt(self.seed, _PURPOSE), self._blocks)

    def _merge(self, other: Self) -> None:
        self._blocks += other._blocks

    def _inner_product(self, other: Self, confidence: float) -> Estimate:
        products = self._counters * other._counters  # independent, and each one unbiased
        z = normal_quantile(confidence)
        # A spread measured from few products is itself uncertain.
        variance = products.var(ddof=1) / self._width * (1 + 2 * z * z / self._width)
        return interval(float(products.mean()), variance, confidence)

    def _state(self) -> bytes:
        return self._counters.tobytes()

    def _restore(self, state: memoryview) -> None:
        self._counters[:] = stored_array(state, "<f8", self._width)


# Bit j of one hash per key and block is the key's sign in that block's counter j.
@kernel
def _project(ids: Ids, values: Floats, key_salt: np.uint64, blocks: Floats) -> None:
    for i in range(len(ids)):
        start, value = mix(ids[i] ^ key_salt), values[i]
        for block in range(len(blocks)):
            signs = mix(start + U(block) * _STRIDE)
            counters = blocks[block]
            for j in range(len(counters)):
                counters[j] += value if (signs >> U(j)) & U(1) else -value
