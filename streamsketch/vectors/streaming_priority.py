"""Priority sampling for streams: a column's head and sample, keeping only each key's sum.

It is sized by stored bits, not by entries, so a stream of small counts gets more entries than one
of long fractions. The stored form is the whole state: a restored sketch continues unchanged.
"""

import struct
from typing import Self

import numpy as np

from streamsketch.arrays import Floats, Ids
from streamsketch.column.head import MOST_CREDIT
from streamsketch.column.layer import LAYER, is_sample, joined
from streamsketch.column.numbers import decode_numbers, encode_numbers
from streamsketch.column.ordering import in_order
from streamsketch.column.sample import grid_chances, grid_steps
from streamsketch.column.sampler import Sampler
from streamsketch.column.view import ColumnView
from streamsketch.estimate.pair import Pair
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.sums import inner_product
from streamsketch.vectors.base import VectorSketch
from streamsketch.vectors.fingerprints import from_unary, to_unary

# Heavy keys live in the sample, so the head only has to hold those on their way there.
_HEAD_SHARE = 0.1

# Two keys share an id with chance 2 ** -40: under a millionth of the norms in the inner product.
_ID_BITS = 40
_HEADER = struct.Struct("<4dQQI")
# An entry's mark is a head entry's credit, or above those a layer's p as steps of the grid.
# A byte reaches p = 2 ** -30, which takes more keys than there are ids.
_FIRST_STEP = MOST_CREDIT + 1


class StreamingPriority(VectorSketch):
    """Unbiased under repeated keys, retractions and merges, and exact while every key fits.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(["x", "y", "x"], [1, 2, 3], method="streaming-priority", nbytes=1024)
    >>> a.update(["y"], [-2])
    >>> a.inner_product(a)
    16 (exact)
    """

    method = "streaming-priority"
    mixes_sizes = True
    min_nbytes = 128

    def _start(self) -> None:
        # Ids are stored sorted, Elias-Fano style: low bits as they are, high bits in unary.
        self._high_bits = min((self.nbytes // 8).bit_length() - 1, _ID_BITS - 8)
        bits = 8 * self.nbytes - 2**self._high_bits
        head = int(bits * _HEAD_SHARE)
        entry_bits = _ID_BITS - self._high_bits + 1 + 8
        self._sampler = Sampler(
            bits - head, head, self.seed, entry_bits=entry_bits, id_bits=_ID_BITS
        )
        self._cached: ColumnView | None = None

    def _add(self, ids: Ids, values: Floats) -> None:
        self._cached = None
        self._sampler.add(ids, values, np.ones(len(ids), np.int8), 0, len(ids))

    def _merge(self, other: Self) -> None:
        self._cached = None
        self._sampler.merge(other._sampler)

    def _view(self) -> ColumnView:
        if self._cached is None:
            layers, thresholds = self._sampler.held(), self._sampler.thresholds.copy()
            thresholds[1] = thresholds[0]  # a vector has no rows, so that order settles no key
            self._cached = ColumnView(len(layers), self.seed, "add", layers, thresholds)
        return self._cached

    def _inner_product(self, other: Self, confidence: float) -> Estimate:
        return inner_product(Pair(self._view(), other._view(), "sample"), confidence)

    def _state(self) -> bytes:
        layers, control = self._sampler.layers(), self._sampler.control
        layers["p"] = _FIRST_STEP + grid_steps(layers["p"])
        entries = in_order(joined([self._sampler.head(), layers]))
        counts = control["head_capacity"], control["flushes"], len(entries)
        return b"".join(
            [
                _HEADER.pack(*control["thresholds"], *counts),
                _pack_ids(entries["id"], self._high_bits),
                np.minimum(entries["p"], 255).astype(np.uint8).tobytes(),
                encode_numbers(entries["s"]),
            ]
        )

    def _restore(self, state: memoryview) -> None:
        *thresholds, head_capacity, flushes, count = _HEADER.unpack_from(state)
        control = self._sampler.control
        bits = control["capacity"] + control["head_capacity"]
        if count > len(state) or head_capacity >= bits or not all(t >= 0 for t in thresholds):
            raise ValueError("its header is out of range")
        ids, used = _unpack_ids(state[_HEADER.size :], count, self._high_bits)
        rest = state[_HEADER.size + used :]
        entries = np.zeros(count, LAYER)
        entries["id"], entries["p"] = ids, np.frombuffer(rest, np.uint8, count)
        entries["s"] = decode_numbers(rest[count:], count)
        head, layers = entries[entries["p"] < _FIRST_STEP], entries[entries["p"] >= _FIRST_STEP]
        layers["p"] = grid_chances(layers["p"] - _FIRST_STEP)
        if not is_sample(layers):
            raise ValueError("its layers are not a sample")
        control["thresholds"], control["flushes"] = thresholds, flushes % 2**63
        control["capacity"], control["head_capacity"] = bits - head_capacity, head_capacity
        self._sampler.hold(head, layers)


def _pack_ids(ids: Ids, high_bits: int) -> bytes:
    unary = to_unary(ids >> np.uint64(64 - high_bits), high_bits)
    low = np.unpackbits(ids.astype(">u8").view(np.uint8)).reshape(-1, 64)[:, high_bits:_ID_BITS]
    return np.packbits(np.concatenate([unary, low.ravel()])).tobytes()


def _unpack_ids(data: memoryview, count: int, high_bits: int) -> tuple[Ids, int]:
    """The ids, and how many bytes held them."""
    unary = count + 2**high_bits
    total = unary + count * (_ID_BITS - high_bits)
    stored = np.unpackbits(np.frombuffer(data, np.uint8, (total + 7) // 8))
    tops = from_unary(stored[:unary], count) << np.uint64(64 - high_bits)
    bits = np.zeros((count, 64), np.uint8)
    bits[:, high_bits:_ID_BITS] = stored[unary:total].reshape(count, _ID_BITS - high_bits)
    return np.packbits(bits).view(">u8").astype(np.uint64) | tops, (total + 7) // 8
