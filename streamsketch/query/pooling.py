"""Parts to one view, through a tree whose nodes are cached.

Nodes follow aligned blocks of event time, so a window that slides, or whose newest bucket has
changed, pools again only along its two edges. The tree depends on the parts alone: an answer is
the same whatever is cached.
"""

import numpy as np

from streamsketch.arrays import Ints
from streamsketch.column.state import ColumnState
from streamsketch.column.view import ColumnView, pool
from streamsketch.errors import UnavailableError
from streamsketch.query.cache import ViewCache
from streamsketch.query.stored import StoredColumn

_FAN_OUT = 16


class Pooler:
    def __init__(self, cache: ViewCache, *, offline: bool = False) -> None:
        self._cache = cache
        self._offline = offline  # do not wait for a store that is known to be down

    def view(self, column: StoredColumn, picks: Ints) -> ColumnView:
        if len(picks) == 0:
            spec = column.spec
            shape = (spec.size, spec.seed, spec.mode, spec.keep_keys, spec.binsketch_bits)
            return self._cache.get(shape, lambda: ColumnState(*shape).view())
        if len(picks) == 1:
            pick = int(picks[0])
            checksum = column.index.parts[pick].checksum
            return self._cache.get(checksum, lambda: self._load(column, pick))
        return self._cache.get(
            column.index.digest(picks),
            lambda: pool([self.view(column, group) for group in _groups(column, picks)]),
        )

    def _load(self, column: StoredColumn, pick: int) -> ColumnView:
        if self._offline:
            raise UnavailableError(f"this part of {column.name!r} is not in memory")
        snapshot = column.snapshots[column.index.owners[pick]]
        return snapshot.load([column.index.parts[pick]])[0].view()


def _groups(column: StoredColumn, picks: Ints) -> list[Ints]:
    """Two to `_FAN_OUT` runs of picks: by block of time, or evenly within one bucket."""
    if len(picks) <= _FAN_OUT:
        return np.split(picks, len(picks))
    blocks = column.index.starts[picks] // (column.bucket_ms or 1)
    if blocks[0] == blocks[-1]:
        return np.array_split(picks, min(_FAN_OUT, -(-len(picks) // _FAN_OUT)))
    while blocks[-1] - blocks[0] >= _FAN_OUT:
        blocks //= _FAN_OUT
    return np.split(picks, np.flatnonzero(np.diff(blocks)) + 1)
