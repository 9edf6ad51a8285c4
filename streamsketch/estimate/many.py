"""The size of a join of three or more columns on one key."""

from collections.abc import Sequence

import numpy as np

from streamsketch.arrays import Floats, Ids
from streamsketch.column.view import ColumnView, check_same
from streamsketch.estimate.doubt import Doubt
from streamsketch.estimate.intervals import at_least, check_confidence
from streamsketch.estimate.outline import ROWS, TOP_P, outline
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.walk import KEY, N


def join_size_of(views: Sequence[ColumnView], confidence: float = 0.95) -> Estimate:
    """The walk of `estimate.walk`, with F the product of every side's rows."""
    check_confidence(confidence)
    for view in views:
        check_same("join", views[0], view, "seed")
    keys, holders = np.unique(np.concatenate([view.keys for view in views]), return_counts=True)
    owners, chances, increments = _steps(views, keys[holders == len(views)])
    terms = increments / chances
    if all(view.exact for view in views):
        return Estimate.certain(float(terms.sum()))
    doubts = terms * (1 - chances)
    carried = _running(doubts, owners) - doubts
    next_match = _next_match(views)
    doubt = Doubt(
        seen=max(float((terms * (doubts + 2 * carried)).sum()), 0.0),
        unseen=_unseen(views, keys[holders < len(views)], keys[holders == len(views)]),
        next_match=next_match,
        cubes=float((terms * doubts**2).sum()) + next_match**1.5,
        fourths=float(((terms * doubts) ** 2).sum()),
    )
    return at_least(doubt.around(float(terms.sum()), confidence), 0.0)


def _steps(views: Sequence[ColumnView], keys: Ids) -> tuple[Ids, Floats, Floats]:
    """For each layer of these keys, by descending p: its key, its p and what it adds to F."""
    parts = [view.layers[np.isin(view.layers["id"], keys)] for view in views]
    owners, chances, rows = (np.concatenate([p[name] for p in parts]) for name in ("id", "p", "n"))
    sides = np.repeat(np.arange(len(views)), [len(part) for part in parts])
    order = np.lexsort((-chances, owners))
    owners, chances, rows, sides = owners[order], chances[order], rows[order], sides[order]
    sums = [_running(np.where(sides == side, rows, 0.0), owners) for side in range(len(views))]
    others = np.prod(
        [np.where(sides == side, 1.0, sums[side]) for side in range(len(views))], axis=0
    )
    return owners, chances, rows * others


def _running(values: Floats, owners: Ids) -> Floats:
    """Cumulative sums that start again at each key."""
    totals = np.cumsum(values)
    return totals - (totals - values)[np.searchsorted(owners, owners)]


def _rows_of(view: ColumnView, keys: Ids) -> tuple[Floats, Floats]:
    """Each key's held rows and its highest p; 0 and 0 where the view lacks it."""
    if not len(view.keys):
        return np.zeros(len(keys)), np.zeros(len(keys))
    spots = np.minimum(np.searchsorted(view.keys, keys), len(view.keys) - 1)
    held = view.keys[spots] == keys
    return held * outline(view).keys[ROWS, spots], held * outline(view).keys[TOP_P, spots]


def _unseen(views: Sequence[ColumnView], partial: Ids, matched: Ids) -> float:
    """The variance from keys that some sides hold for certain and others may have dropped.

    A side that lacks the key is taken to have a typical dropped key of its own there, as often as
    it has a partner for the settled keys.
    """
    u = partial.astype(float) / 2.0**64
    held = [_rows_of(view, partial) for view in views]
    squares, least_p = np.ones(len(partial)), np.ones(len(partial))
    certain = np.logical_or.reduce([p == 1 for _, p in held])
    for view, (rows, p) in zip(views, held, strict=True):
        tried = (u < view.least_p) & (p < 1)
        found = np.count_nonzero(p[tried]) + np.count_nonzero(matched / 2.0**64 < view.least_p)
        rate = found / (found + np.count_nonzero(p[tried] == 0) + 2)
        noise = outline(view).noise
        typical = noise[N, N] * view.least_p
        squares *= np.where(p > 0, rows * rows, rate * typical * (u >= view.least_p))
        least_p = np.minimum(least_p, np.where(p > 0, 1.0, view.least_p))
    return float((squares / least_p)[certain].sum())


def _next_match(views: Sequence[ColumnView]) -> float:
    """The variance that one more match of typical keys would bring."""
    if any(view.exact and not len(view.keys) for view in views):
        return 0.0
    least_p = min(view.least_p for view in views)
    bulks = [outline(view).bulk for view in views]
    typical = np.prod([max(bulk[N, KEY] / max(bulk[KEY, KEY], 1.0), 1.0) for bulk in bulks])
    return float(typical**2 * (1 - least_p) / least_p**2)
