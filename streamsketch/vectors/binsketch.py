"""BinSketch (Pratap, Bera and Revanuru, 2019) as a vector method."""

from typing import Self

from streamsketch.arrays import Floats, Ids
from streamsketch.column.key_set import KeySet
from streamsketch.estimate.key_sets import SIMILARITIES, similarities
from streamsketch.estimate.result import Estimate
from streamsketch.vectors.base import VectorSketch, stored_array


class BinSketch(VectorSketch):
    """The binary vector of the keys that have had a value other than 0, in 8 * nbytes bits.

    It takes inserts only: a negative value sets its key's bit like any other. When every bit is
    set on one side or the other, there is no estimate.

    >>> from streamsketch import sketch_vector
    >>> a = sketch_vector(range(0, 30), method="binsketch")
    >>> b = sketch_vector(range(10, 40), method="binsketch")
    >>> round(a.inner_product(b).value), round(a.hamming(b).value), round(a.jaccard(b).value, 2)
    (20, 20, 0.5)

    For categorical data, make each (feature, category) pair a key: that is its one-hot code.

    >>> car = sketch_vector([("colour", "red"), ("doors", 4)], method="binsketch")
    >>> van = sketch_vector([("colour", "blue"), ("doors", 4)], method="binsketch")
    >>> round(car.hamming(van).value), round(car.differing_categories(van).value)
    (2, 1)
    """

    method = "binsketch"
    answers = SIMILARITIES
    min_nbytes = 8

    def hamming(self, other: Self, confidence: float = 0.95) -> Estimate:
        """How many keys are on just one side."""
        return self._similarity("hamming", other, confidence)

    def jaccard(self, other: Self, confidence: float = 0.95) -> Estimate:
        """The keys on both sides over those on either."""
        return self._similarity("jaccard", other, confidence)

    def cosine(self, other: Self, confidence: float = 0.95) -> Estimate:
        """The keys on both sides over the geometric mean of the two counts."""
        return self._similarity("cosine", other, confidence)

    def differing_categories(self, other: Self, confidence: float = 0.95) -> Estimate:
        """For one-hot records with the same features. Each that differs flips two keys."""
        keys = self.hamming(other, confidence)
        if keys.value is None or keys.low is None or keys.high is None:
            return keys
        return Estimate(keys.value / 2, keys.low / 2, keys.high / 2, keys.exact)

    def _similarity(self, name: str, other: Self, confidence: float) -> Estimate:
        self._check_question(other, confidence)
        return similarities(self._keys, other._keys, confidence)[name]

    def _inner_product(self, other: Self, confidence: float) -> Estimate:
        return self._similarity("inner_product", other, confidence)

    def _start(self) -> None:
        self._keys = KeySet(8 * self.nbytes, self.seed)

    def _add(self, ids: Ids, values: Floats) -> None:
        self._keys.add(ids if values.all() else ids[values != 0])

    def _merge(self, other: Self) -> None:
        self._keys.merge(other._keys)

    def _state(self) -> bytes:
        return self._keys.bitmap.tobytes()

    def _restore(self, state: memoryview) -> None:
        self._keys.bitmap = stored_array(state, "u1", self.nbytes)
