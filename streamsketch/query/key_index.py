"""An inverted index from sampled key to column, so that a search skips unrelated columns."""

from collections.abc import Sequence

import numpy as np

from streamsketch.arrays import Flags, Ids

#: An entry is a key's id with its lowest bits replaced by a column's number, so this many fit.
MOST_COLUMNS = 512
_NUMBER = np.uint64(MOST_COLUMNS - 1)


class KeyIndex:
    """Takes each column's sampled keys, or None where they cannot be read."""

    def __init__(self, keys_by_column: Sequence[Ids | None]) -> None:
        self._unknown = np.array([keys is None for keys in keys_by_column])
        entries = [
            keys & ~_NUMBER | np.uint64(number)
            for number, keys in enumerate(keys_by_column)
            if keys is not None
        ]
        self._entries = np.sort(np.concatenate([np.empty(0, np.uint64), *entries]))

    @property
    def nbytes(self) -> int:
        return self._entries.nbytes

    def may_share(self, keys: Ids) -> Flags:
        """For each column, False if it certainly holds none of these keys.

        >>> a, b = np.uint64(1 << 20), np.uint64(2 << 20)
        >>> KeyIndex([np.array([a, b]), np.array([b]), None]).may_share(np.array([a])).tolist()
        [True, False, True]
        """
        starts = self._entries.searchsorted(keys & ~_NUMBER)
        counts = self._entries.searchsorted(keys | _NUMBER, "right") - starts
        places = np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts)
        found = self._unknown.copy()
        found[self._entries[places] & _NUMBER] = True
        return found
