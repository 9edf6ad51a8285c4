"""The sketches of one source by bucket, column and segment, and the limits on their number."""

from collections.abc import Callable, Iterator

from consumers.tally.timeline import Bucket
from streamsketch.column.state import ColumnState
from streamsketch.definition import ColumnSpec
from streamsketch.limits import MAX_COLUMNS
from streamsketch.store.cell import Cell
from streamsketch.store.packing import Entry

Name = tuple[str, str | None]  # a column and a segment


class Grid:
    """A column or segment counts towards its limit for as long as some bucket holds it."""

    def __init__(self, spec: ColumnSpec) -> None:
        self._spec = spec
        self.buckets: dict[Bucket | None, dict[Name, Cell]] = {}
        self.segments: dict[str, set[str | None]] = {}

    def refusal(self, column: str, segment: str | None) -> str | None:
        """Why there is no room for these, if there is none."""
        segments = self.segments.get(column)
        if segments is None:
            return "too_many_columns" if len(self.segments) >= MAX_COLUMNS else None
        if segment not in segments and len(segments) >= self._spec.split_limit:
            return "too_many_segments"
        return None

    def state(self, bucket: Bucket | None, name: Name) -> ColumnState:
        """The sketch in this place, for changing. It is made if need be."""
        cells = self.buckets.get(bucket)
        if cells is not None and name in cells:
            return cells[name].state()
        spec = self._spec
        state = ColumnState(spec.size, spec.seed, spec.mode, spec.keep_keys, spec.binsketch_bits)
        self.put(bucket, name, Cell(state))
        return state

    def put(self, bucket: Bucket | None, name: Name, cell: Cell) -> None:
        """Take over a cell, merging it into the one already in that place."""
        held = self.buckets.setdefault(bucket, {}).setdefault(name, cell)
        if held is not cell:
            held.state().merge(cell.state())
        self.segments.setdefault(name[0], set()).add(name[1])

    def regroup(self, bucket_of: Callable[[int], Bucket], horizon_ms: int) -> None:
        """Expire the buckets before the horizon, and roll the rest up, oldest first."""
        expired = False
        for bucket in sorted(bucket for bucket in self.buckets if bucket is not None):
            if bucket.start_ms < horizon_ms:
                del self.buckets[bucket]
                expired = True
            elif (wider := bucket_of(bucket.start_ms)) != bucket:
                for name, cell in self.buckets.pop(bucket).items():
                    cell.stored = None
                    self.put(wider, name, cell)
        if expired:
            self._count_again()

    def drop(self, columns: set[str]) -> None:
        for bucket, cells in list(self.buckets.items()):
            self.buckets[bucket] = {n: cell for n, cell in cells.items() if n[0] not in columns}
            if not self.buckets[bucket]:
                del self.buckets[bucket]
        self._count_again()

    def cells(self) -> Iterator[Cell]:
        for cells in self.buckets.values():
            yield from cells.values()

    def entries(self) -> list[Entry]:
        """By column, segment and time, so that what one query needs lies together in a file."""
        entries = [
            Entry(*name, None, None, cell) if bucket is None else Entry(*name, *bucket, cell)
            for bucket, cells in self.buckets.items()
            for name, cell in cells.items()
        ]
        return sorted(entries, key=lambda entry: entry[:3])

    def _count_again(self) -> None:
        self.segments = {}
        for cells in self.buckets.values():
            for column, segment in cells:
                self.segments.setdefault(column, set()).add(segment)
