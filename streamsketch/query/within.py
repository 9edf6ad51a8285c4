"""Applies `within` to two columns' buckets: which rows can be judged, and which rows they meet.

A left bucket from a to b meets every right bucket that overlaps a + earliest to b + latest. The
right side looks back by the same rule, so the two directions agree on which buckets meet.

A row is *settled* when the other side has been read past its delay and still retains that time.
Only settled rows are counted. Younger ones are *pending*.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamsketch.arrays import Ints
from streamsketch.column.view import ColumnView
from streamsketch.durations import format_duration, format_instant
from streamsketch.errors import UsageError
from streamsketch.estimate.buckets import Bucket, Buckets
from streamsketch.estimate.delayed import DelayedPair
from streamsketch.query.context import QueryContext
from streamsketch.query.event_time import asked_span
from streamsketch.query.pooling import Pooler
from streamsketch.query.read_until import read_until_ms, retained_from_ms
from streamsketch.query.selector import Selector
from streamsketch.query.sides import Side, lay, shortfalls, side_of
from streamsketch.query.window import ALL_TIME, EVERYTHING, Span, Window, Within


@dataclass(frozen=True, slots=True)
class _PartsByBucket:
    """A side's parts, grouped into buckets. Sources may have rolled up to different widths."""

    picks: list[Ints]
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, side: Side) -> "_PartsByBucket":
        picks, index = side.picks, side.column.index
        if not len(picks):
            return cls([], picks, picks)
        starts, reach = index.starts[picks], np.maximum.accumulate(index.ends[picks])
        cuts = np.flatnonzero(starts[1:] >= reach[:-1]) + 1
        return cls(np.split(picks, cuts), starts[np.r_[0, cuts]], reach[np.r_[cuts - 1, -1]])


class Direction:
    """The buckets of one side's span, each with the other side's buckets that it meets."""

    def __init__(self, pooler: Pooler, own: Side, other: Side, within: Within) -> None:
        self._pooler, self._columns, self._within = pooler, (own.column, other.column), within
        self._own = ours = _PartsByBucket.of(own)
        met = within.around(own.span or ALL_TIME)
        self._other = theirs = _PartsByBucket.of(
            replace(other, span=other.column.index.widened(met))
        )
        self._firsts = theirs.ends.searchsorted(ours.starts + within.earliest_ms, "right")
        self._stops = theirs.starts.searchsorted(ours.ends + within.latest_ms)

    @cached_property
    def buckets(self) -> Buckets:
        views = len(self._firsts) + int((self._stops - self._firsts).sum())
        own, other = (self._pooler.view(column, self._firsts[:0]) for column in self._columns)
        return Buckets(self._load, views, (own, other))

    def _load(self) -> Iterator[Bucket]:
        ours = self._pooler.each(self._columns[0], self._own.picks)
        theirs = self._pooler.each(self._columns[1], self._other.picks)
        met: deque[ColumnView] = deque()
        loaded = 0
        for own, first, stop in zip(ours, self._firsts.tolist(), self._stops.tolist(), strict=True):
            met += [next(theirs) for _ in range(loaded, stop)]
            loaded = max(loaded, stop)
            while len(met) > stop - first:
                met.popleft()
            yield Bucket(own, list(met), first)

    @property
    def allowed(self) -> Within:
        """The bounds, both excluded, of the delays between rows of buckets that meet.

        A row may lie anywhere in its bucket, so they are at least a bucket beyond the delay asked.
        """
        own, other = self._columns
        bucket_ms, (earliest_ms, latest_ms) = min(own.bucket_ms, other.bucket_ms), self._within
        earliest_ms, latest_ms = (
            earliest_ms - earliest_ms % bucket_ms - bucket_ms,
            latest_ms + -latest_ms % bucket_ms + bucket_ms,
        )
        meets = self._stops > self._firsts
        early = self._other.starts[self._firsts[meets]] - self._own.ends[meets]
        late = self._other.ends[self._stops[meets] - 1] - self._own.starts[meets]
        return Within(int(early.min(initial=earliest_ms)), int(late.max(initial=latest_ms)))


class DelayedSides:
    """The two sides of a join under `within`. Each side's span holds only settled rows."""

    def __init__(
        self, context: QueryContext, selectors: Sequence[Selector], window: Window, within: Within
    ) -> None:
        _check(context, selectors)
        self._context, self.within = context, within
        self.window = selectors[0].window or window
        self.sides = [side_of(context, selector, self.window) for selector in selectors]
        self._delays = within, within.reversed
        #: For each side, the span of the rows whose partners would all be held by now.
        self.settled = [self._settled(side) for side in (0, 1)]
        self.asked = self._asked()
        self.lay(self.asked)

    def _settled(self, number: int) -> Span:
        own, other = self.sides[number].column, self.sides[1 - number].column
        earliest_ms, latest_ms = self._delays[number]
        end_ms = read_until_ms(self._context, other, own, self.window) - latest_ms
        start_ms = retained_from_ms(other) - earliest_ms
        start_ms, end_ms = start_ms + -start_ms % own.bucket_ms, end_ms - end_ms % own.bucket_ms
        start_ms = own.index.widened(Span(start_ms, start_ms)).end_ms  # not inside a rolled-up one
        return Span(start_ms, own.index.widened(Span(end_ms, end_ms)).start_ms)

    def _asked(self) -> Span:
        """Return the window's span. `last` ends with the newest settled left bucket."""
        left, last_ms = self.sides[0], self.window.last_ms
        columns = [side.column for side in self.sides]
        asked, warnings = asked_span(self._context, self.window, columns, [], delayed=True)
        left.warnings += warnings
        if last_ms is None or asked is None:
            return asked or ALL_TIME
        own = asked_span(self._context, self.window, columns[:1], [])[0] or asked
        end_ms = min(own.end_ms, self.settled[0].end_ms)
        held = left.column.index.span
        end_ms = max(end_ms, held.start_ms) if held else asked.end_ms
        return Span(end_ms - last_ms, end_ms)

    def lay(self, asked: Span) -> Span:
        """Set each side to its settled part of a span. Return the span in whole buckets."""
        joint = lay(self.sides, asked)
        for side, settled in zip(self.sides, self.settled, strict=True):
            start_ms = max((side.span or joint).start_ms, settled.start_ms)
            side.span = Span(
                start_ms, max(min((side.span or joint).end_ms, settled.end_ms), start_ms)
            )
        (left, right), pooler = self.sides, self._context.pooler
        self.directions = (
            Direction(pooler, left, right, self.within),
            Direction(pooler, right, left, self.within.reversed),
        )
        return joint

    def pair(self, method: str = "auto") -> DelayedPair:
        return DelayedPair(self.directions[0].buckets, self.directions[1].buckets, method)

    def members(self) -> dict[str, Any]:
        """Return the reply's `within` and `pending`, and add to the sides' warnings."""
        self.lay(self.asked)
        ahead, back = self.directions[0].allowed, self.directions[1].allowed.reversed
        allowed = Within(min(*ahead, *back), max(*ahead, *back))
        pending = [self._pending(side) for side in (0, 1)]
        # Buckets of one width add one of them to each end, and less than another by rounding.
        usual_ms = 2 * min(side.column.bucket_ms for side in self.sides)
        if any(abs(a - b) >= usual_ms for a, b in zip(allowed, self.within, strict=True)):
            self.sides[0].warnings.append(
                f"some buckets are wider than others or have rolled up, so the delay allowed is "
                f"up to {allowed}, not {self.within}"
            )
        for number, side in enumerate(self.sides):
            side.warnings += self._edges(number, pending[number])
        return {
            "within": {"asked": str(self.within), "allowed": str(allowed)},
            "pending": dict(zip(("left", "right"), pending, strict=True)),
        }

    def _pending(self, number: int) -> int:
        """Count a side's pending rows: in the window, or for `last` after it."""
        side, end_ms = self.sides[number], self.window.span.end_ms
        start_ms = max(self.settled[number].end_ms, self.asked.start_ms)
        return replace(side, span=Span(start_ms, end_ms)).rows if start_ms < end_ms else 0

    def _edges(self, number: int, pending: int) -> list[str]:
        """Warnings about rows at either end of the window whose partners cannot all be seen."""
        side, other, settled = (
            self.sides[number],
            self.sides[1 - number].column,
            self.settled[number],
        )
        name, span = repr(side.column.name), side.span or ALL_TIME
        if pending and not len(side.picks):
            return [f"no row of {name} in the window has had its time yet; {pending:,} are pending"]
        whole = side.column.index.widened(self.asked)
        found = (
            [] if self.window == EVERYTHING else shortfalls(replace(side, span=whole), self.asked)
        )
        if (
            whole.start_ms < settled.start_ms
            and replace(side, span=Span(whole.start_ms, settled.start_ms)).rows
        ):
            found.append(
                f"rows of {name} before {format_instant(settled.start_ms)} are left out: "
                f"{other.name!r} no longer retains their partners"
            )
        latest_ms, held = self._delays[number].latest_ms, other.index.span
        if held and not other.live and latest_ms > 0 and held.end_ms - latest_ms < span.end_ms:
            young = Span(max(held.end_ms - latest_ms, span.start_ms), span.end_ms)
            if rows := replace(side, span=young).rows:
                found.append(
                    f"{other.name!r} ends less than {format_duration(latest_ms / 1000)} after "
                    f"{rows:,} rows of {name}. Its files are taken as finished; if they were cut "
                    "off, leave those rows out with --last or --to"
                )
        return found


def _check(context: QueryContext, selectors: Sequence[Selector]) -> None:
    if len(selectors) != 2:
        raise UsageError(f"`within` works on two columns, found {len(selectors)}")
    for selector in selectors:
        if not context.column(selector.name).bucket_ms:
            raise UsageError(
                f"`within` needs time buckets on both sides, and {selector.name!r} has none; "
                "build it with --bucket, or leave `within` out to meet all of its rows",
                code="no_buckets",
            )
    if selectors[1].window not in (None, selectors[0].window):
        raise UsageError(
            f"with `within` the window picks the left rows, so {selectors[1]} cannot have its own",
            code="bad_window",
        )
