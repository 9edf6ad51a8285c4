"""Parts to one view, through a tree whose nodes are cached.

Nodes follow aligned blocks of event time, so a window that slides, or whose newest bucket has
changed, pools again only along its two edges. The tree depends on the parts alone: an answer is
the same whatever is cached.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from streamsketch.arrays import Ints
from streamsketch.column.parameters import Parameters
from streamsketch.column.state import ColumnState, stored_view
from streamsketch.column.view import ColumnView, pool
from streamsketch.errors import CorruptError, UnavailableError
from streamsketch.query.cache import ViewCache
from streamsketch.query.stored import StoredColumn
from streamsketch.store.manifest import Part
from streamsketch.store.reader import Snapshot
from streamsketch.threads import map_in_two_threads

_FAN_OUT = 16
# Neighbouring parts of a source come in one request, which matters on an object store.
_READ_AHEAD_PARTS, _READ_AHEAD_BYTES = 32, 1 << 20


class Pooler:
    def __init__(self, cache: ViewCache, *, offline: bool = False) -> None:
        self.cache = cache
        self.offline = offline  # do not wait for a store that is known to be down

    def view(self, column: StoredColumn, picks: Ints) -> ColumnView:
        if len(picks) == 0:
            parameters = Parameters.of(column.spec)
            return self.cache.get(parameters, lambda: ColumnState(parameters).view())
        return next(self.each(column, [picks]))

    def views(self, wanted: Sequence[tuple[StoredColumn, Ints]]) -> list[ColumnView]:
        """`view` of each. Two that take much pooling are made at once."""
        slow = [
            len(picks) > _FAN_OUT and column.index.digest(picks) not in self.cache
            for column, picks in wanted
        ]
        return map_in_two_threads(lambda each: self.view(*each), wanted, worth_it=sum(slow) > 1)

    def each(self, column: StoredColumn, groups: Sequence[Ints]) -> Iterator[ColumnView]:
        """The view of each group of picks in turn. Requests read ahead across the groups."""
        picks = np.concatenate([np.empty(0, np.int64), *groups])
        fetched: dict[int, ColumnView] = {}

        def node(group: Ints) -> ColumnView:
            return self.cache.get(column.index.digest(group), lambda: build(group))

        def build(group: Ints) -> ColumnView:
            if len(group) > 1:
                return pool([node(child) for child in _children(column, group)])
            if group[0] not in fetched:
                fetched.update(self._fetch(column, picks[picks.searchsorted(group[0]) :]))
            return fetched.pop(int(group[0]))

        return map(node, groups)

    def whole(self, column: StoredColumn) -> ColumnView:
        """The view of all of a column's parts."""
        return self.cache.held(column.index.whole_digest) or self.view(column, column.index.pick())

    def read_together(self, columns: Sequence[StoredColumn]) -> None:
        """Cache the parts of these columns, with few requests for those that share a file."""
        wanted: dict[Snapshot, dict[bytes, Part]] = {}
        for column in () if self.offline else columns:
            index = column.index
            if not self.holds(column) and len(index.parts) <= _READ_AHEAD_PARTS:
                for pick, part in enumerate(index.parts):
                    if (digest := index.digest(np.array([pick]))) not in self.cache:
                        wanted.setdefault(column.snapshots[index.owners[pick]], {})[digest] = part
        for snapshot, parts in wanted.items():
            # Damage is reported when the column that has it is asked for.
            with suppress(CorruptError):
                for digest, view in zip(parts, _load(snapshot, [*parts.values()]), strict=True):
                    self.cache.keep(digest, view)

    def holds(self, column: StoredColumn) -> bool:
        return column.index.whole_digest in self.cache

    def _fetch(self, column: StoredColumn, coming: Ints) -> dict[int, ColumnView]:
        """The first of these parts, and some of the next that its source holds and we lack."""
        if self.offline:
            raise UnavailableError(f"this part of {column.name!r} is not in memory")
        index = column.index
        owner = index.owners[coming[0]]
        first, *later = coming[index.owners[coming] == owner][:_READ_AHEAD_PARTS].tolist()
        wanted, length = [first], index.parts[first].length
        for pick in later:
            length += index.parts[pick].length
            if length <= _READ_AHEAD_BYTES and index.digest(np.array([pick])) not in self.cache:
                wanted.append(pick)
        views = _load(column.snapshots[owner], [index.parts[pick] for pick in wanted])
        return dict(zip(wanted, views, strict=True))


def _load(snapshot: Snapshot, parts: Sequence[Part]) -> list[ColumnView]:
    if snapshot.spec.kind == "column":
        return snapshot.load(parts, stored_view)
    return [sketch.view() for sketch in snapshot.load(parts)]


def _children(column: StoredColumn, picks: Ints) -> Iterator[Ints]:
    """The groups of a node. A few exact parts join it one by one: a node would only shrink them."""
    for group in _groups(column, picks):
        if len(group) <= _FAN_OUT and all(column.index.parts[p].exact for p in group.tolist()):
            yield from group.reshape(-1, 1)
        else:
            yield group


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
