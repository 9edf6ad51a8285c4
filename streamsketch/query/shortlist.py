"""Narrow a search of many columns to those worth a full estimate, by a rough value of each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice, takewhile

import numpy as np

from streamsketch.arrays import Flags, Floats, Ids, Ints
from streamsketch.column.view import ColumnView
from streamsketch.errors import CorruptError
from streamsketch.estimate.screening import can_screen, screened
from streamsketch.query.context import QueryContext
from streamsketch.query.key_index import MOST_COLUMNS, KeyIndex
from streamsketch.query.sides import Side
from streamsketch.query.stored import StoredColumn
from streamsketch.query.window import EVERYTHING, Window

# A search makes many comparisons, so it doubts a correlation more than one query would.
_STANDARD_ERRORS = 3.0
# The shortlist's length for each result asked for, and its least. A rough value orders columns
# almost as their scores do, so the rest could only displace a near tie.
_PER_RESULT, _LEAST = 5, 50
_READ_TOGETHER = 512  # columns


def shortlist(
    context: QueryContext, asked: Side, window: Window, by: str, top: int
) -> tuple[list[StoredColumn], int]:
    """The columns to estimate in full, and how many others were compared and ruled out."""
    seed = asked.column.spec.seed
    length = max(_LEAST, _PER_RESULT * top)
    if len(context.columns) - 1 <= length or not can_screen(by) or context.unreadable:
        return _held_first(context, context.columns.values(), asked), 0
    kept: list[StoredColumn] = []
    comparable: list[StoredColumn] = []
    everything = window == EVERYTHING
    for column in context.columns.values():
        # Where a window ends depends on the pair, so a column that it applies to is never rough.
        is_whole = everything or not column.bucket_ms
        (comparable if is_whole and column.spec.seed == seed else kept).append(column)
    view, kept = asked.view(context.pooler), _held_first(context, kept, asked)
    related = _may_share_keys(context, comparable, view)
    # Unrelated columns rank last and by name, so only the first few can be among the results.
    unrelated = islice(compress(comparable, (~related).tolist()), length + 1)
    others = (*compress(comparable, related.tolist()), *unrelated)
    ranked, damaged = _by_rough_value(
        context, view, [column for column in others if column.name != asked.column.name], by
    )
    chosen = list(dict.fromkeys([*kept, *damaged, *islice(ranked, length)]))
    return chosen, len(context.columns) - 1 - len(chosen)


def _by_rough_value(
    context: QueryContext, view: ColumnView, columns: list[StoredColumn], by: str
) -> tuple[Iterator[StoredColumn], list[StoredColumn]]:
    """These columns with the best first, and those among them that cannot be read."""
    pooler, damaged = context.pooler, []
    cached = {column: pooler.cache.held(column.index.whole_digest) for column in columns}
    absent = [column for column, each in cached.items() if each is None]
    rough = [column for column, each in cached.items() if each is not None] + absent

    def views() -> Iterator[ColumnView]:
        yield from filter(None, cached.values())
        cached.clear()  # so that the cache can drop them as the rest are read
        for column in read_in_batches(context, absent):
            try:
                yield pooler.whole(column)
            except CorruptError:
                damaged.append(column)
                yield pooler.view(column, np.empty(0, np.int64))

    values, matches = screened(view, views(), len(rough), by)
    scores = fisher_bound(values, matches) if by == "correlation" else np.abs(values)
    names = np.array([column.name for column in rough])
    order = np.lexsort((names, -matches, -np.nan_to_num(scores, nan=-1.0)))
    return map(rough.__getitem__, order.tolist()), damaged


def _held_first(
    context: QueryContext, columns: Iterable[StoredColumn], asked: Side
) -> list[StoredColumn]:
    """All but the asked one. In a fixed order, each view could be evicted just before its turn."""
    others = (column for column in columns if column.name != asked.column.name)
    return sorted(others, key=context.pooler.holds, reverse=True)


def _may_share_keys(context: QueryContext, columns: list[StoredColumn], view: ColumnView) -> Flags:
    """An index covers a batch of columns, and is cached until one of them changes."""

    def keys(column: StoredColumn) -> Ids | None:
        try:
            return context.pooler.whole(column).keys
        except CorruptError:
            return None

    def index_of(batch: list[StoredColumn]) -> KeyIndex:
        return context.pooler.cache.get(
            tuple([column.index.whole_digest for column in batch]),
            lambda: KeyIndex([keys(column) for column in read_in_batches(context, batch)]),
        )

    firsts = range(0, len(columns), MOST_COLUMNS)
    found = [index_of(columns[at : at + MOST_COLUMNS]).may_share(view.keys) for at in firsts]
    return np.concatenate([np.empty(0, np.bool_), *found])


def read_in_batches(
    context: QueryContext, columns: Sequence[StoredColumn]
) -> Iterator[StoredColumn]:
    """These columns, with their parts fetched a batch at a time."""
    for first in range(0, len(columns), _READ_TOGETHER):
        batch = columns[first : first + _READ_TOGETHER]
        # Those that the cache holds go first: what is fetched may push them out.
        held = sum(1 for _ in takewhile(context.pooler.holds, batch))
        yield from batch[:held]
        context.pooler.read_together(batch[held:])
        yield from batch[held:]


def fisher_bound(correlations: Floats, points: Ints) -> Floats:
    """How strong each correlation is at least, were its points drawn at random."""
    enough = np.maximum(points, 4)
    # Fisher's scale is infinite at 1, which would make four points in a line certain.
    strength = np.arctanh(np.minimum(np.abs(correlations), 1 - np.maximum(enough**-2.0, 1e-15)))
    return np.tanh(np.maximum(0.0, strength - _STANDARD_ERRORS / np.sqrt(enough - 3))) * (
        points > 3
    )
