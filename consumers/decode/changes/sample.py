"""A bounded map from hashed ids to numbers, for checks that must remember rows.

It holds exactly the ids below a threshold, which halves whenever they are too many (adaptive
sampling: Flajolet, 1990). So an id below the threshold that is not held is known to be absent,
and what is held depends on the order of events alone, not on how they were batched.
"""

import base64
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from consumers.decode.changes.digests import digests_of
from streamsketch.arrays import Ids

_ENTRY = np.dtype([("id", "<u8"), ("number", "<u4")])
_CAPACITY = 1024  # 16 KB in a snapshot, and finds a fault that affects 1% of a table's rows


class HashSample:
    """The map, loaded from and stored as JSON. `bits` is the logarithm of the threshold."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        entries = np.frombuffer(base64.b64decode(stored.get("entries", "")), _ENTRY)
        self._numbers: dict[int, int] = dict(entries.tolist())
        self._bits: int = stored.get("bits", 64)

    @property
    def stored(self) -> dict[str, Any]:
        entries = np.array(sorted(self._numbers.items()), _ENTRY)
        return {"bits": self._bits, "entries": base64.b64encode(entries.tobytes()).decode()}

    def sampled(self, digests: Ids) -> Iterator[tuple[int, int]]:
        """The index and the id of each digest that is in the sample when its turn comes."""
        zeros = np.zeros_like(digests)
        ids = digests_of(digests, zeros, zeros)
        rows = np.flatnonzero(ids <= np.uint64(2**self._bits - 1))
        for row, each in zip(rows.tolist(), ids[rows].tolist(), strict=True):
            if not each >> self._bits:
                yield row, each

    def get(self, each: int) -> int:
        """An id's number, or 0."""
        return self._numbers.get(each, 0)

    def put(self, each: int, number: int) -> None:
        """Set an id's number, which must fit 32 bits. 0 removes it."""
        if not number:
            self._numbers.pop(each, None)
            return
        self._numbers[each] = number
        while len(self._numbers) > _CAPACITY:
            self._bits -= 1
            self._numbers = {i: n for i, n in self._numbers.items() if not i >> self._bits}


def as_numbers(digests: Ids) -> list[int]:
    """Cut digests to the 32 bits that `HashSample.put` takes. The results are never 0."""
    return ((digests_of(digests, np.zeros_like(digests)) >> np.uint64(32)) | np.uint64(1)).tolist()
