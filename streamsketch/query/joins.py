"""Questions about one join: its statistics, its size over many columns, and its top keys."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from streamsketch.column.view import ColumnView
from streamsketch.errors import UsageError
from streamsketch.estimate.buckets import Buckets
from streamsketch.estimate.join import every_statistic, pair_of, statistic_of
from streamsketch.estimate.many import join_size_of
from streamsketch.estimate.pair import Pair
from streamsketch.estimate.top import top_keys_of
from streamsketch.limits import MAX_JOINED_COLUMNS
from streamsketch.query.context import QueryContext
from streamsketch.query.delays import delay_warnings
from streamsketch.query.key_lists import key_lists
from streamsketch.query.provenance import provenance
from streamsketch.query.selector import Selector
from streamsketch.query.sides import Side, check_joinable, sides_of
from streamsketch.query.window import EVERYTHING, Window, Within
from streamsketch.query.within import DelayedSides


class _Joined(NamedTuple):
    """Two sides made ready to estimate from, with or without a delay."""

    sides: list[Side]
    pair: Pair
    directions: list[Buckets]  # the left side's buckets, then the right's
    members: dict[str, Any]  # `within` and `pending`

    @property
    def columns(self) -> list[dict[str, Any]]:
        judges = (self.pair.about(side) for side in (0, 1))
        return described(self.sides, [pair.views[side] for pair, side in judges])


def answer_join(
    context: QueryContext,
    selectors: Sequence[Selector],
    window: Window = EVERYTHING,
    confidence: float = 0.95,
    method: str = "auto",
    within: Within | None = None,
    unmatched: int = 0,
) -> dict[str, Any]:
    """Every statistic of two columns, and up to `unmatched` keys; of more, the join's size."""
    _check_shape(len(selectors), method, within, unmatched)
    answer: dict[str, Any] = {"left": str(selectors[0]), "right": str(selectors[1])}
    if len(selectors) > 2:
        sides = sides_of(context, selectors, window)
        views = joinable_views(context, sides)
        answer["more"] = [str(selector) for selector in selectors[2:]]
        answer["join_size"] = join_size_of(views, confidence).to_dict()
        answer["columns"] = described(sides, views)
        return answer | provenance(context, sides, confidence)
    joined = _joined(context, selectors, window, within, method)
    answer |= joined.members | every_statistic(joined.pair, confidence).to_dict()
    warnings = answer.pop("warnings")
    if within is None:
        warnings += delay_warnings(context, joined.sides, joined.pair.views, answer)
    if unmatched:
        lists, withheld = key_lists(joined.sides, joined.directions, unmatched)
        answer |= lists
        warnings += withheld
    answer["columns"] = joined.columns
    return answer | provenance(context, joined.sides, confidence, warnings)


def answer_top(
    context: QueryContext,
    selectors: Sequence[Selector],
    window: Window = EVERYTHING,
    confidence: float = 0.95,
    by: str = "join_size",
    top: int = 10,
    within: Within | None = None,
) -> dict[str, Any]:
    """The keys that add most to a pair's join size or inner product."""
    joined = _joined(context, selectors, window, within)
    keys = [asdict(key) for key in top_keys_of(joined.directions[0], top, by)]
    return {
        "left": str(selectors[0]),
        "right": str(selectors[1]),
        **joined.members,
        "by": by,
        "total": statistic_of(joined.pair, by, confidence).to_dict(),
        "keys": keys,
        "columns": joined.columns,
        **provenance(context, joined.sides, confidence),
    }


def _joined(
    context: QueryContext,
    selectors: Sequence[Selector],
    window: Window,
    within: Within | None,
    method: str = "auto",
) -> _Joined:
    if within is None:
        sides = sides_of(context, selectors, window)
        left, right = joinable_views(context, sides)
        directions = [Buckets.whole(left, right), Buckets.whole(right, left)]
        return _Joined(sides, pair_of(left, right, method), directions, {})
    delayed = DelayedSides(context, selectors, window, within)
    check_joinable(delayed.sides)
    members = delayed.members()
    directions = [direction.buckets for direction in delayed.directions]
    return _Joined(delayed.sides, delayed.pair(method), directions, members)


def joinable_views(context: QueryContext, sides: Sequence[Side]) -> list[ColumnView]:
    check_joinable(sides)
    return context.pooler.views([(side.column, side.picks) for side in sides])


def described(sides: Sequence[Side], views: Sequence[ColumnView]) -> list[dict[str, Any]]:
    return [side.describe(view) for side, view in zip(sides, views, strict=True)]


def _check_shape(count: int, method: str, within: Within | None, unmatched: int) -> None:
    if not 2 <= count <= MAX_JOINED_COLUMNS:
        raise UsageError(f"expected 2 to {MAX_JOINED_COLUMNS} columns to join, found {count}")
    if count > 2 and (within is not None or unmatched):
        raise UsageError(f"`within` and `unmatched` work on two columns, found {count}")
    if within is not None and method == "linear":
        raise UsageError("the linear sketch cannot apply `within`; use the method auto or sample")
    if count > 2 and method == "linear":
        raise UsageError("the linear sketch joins only two columns; use the method auto or sample")
