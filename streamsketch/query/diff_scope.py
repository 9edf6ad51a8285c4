"""Which buckets `diff` compares, what it finds in them, and what limits that finding.

A window's buckets fall in three groups: early ones, which a side no longer or never held in full;
fair ones, which both have finished; and pending ones, which a side may yet add to. Only a row that
differs in a fair bucket is called lost. `fair_cut` finds the two edges between the groups.

The sides may give one row different times. So a row that one side lacks in the window is looked for
in the *margins*, the buckets just before and after it. An equal row found there is its *twin*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamsketch.difference.comparison import Comparison, Peeled, compare
from streamsketch.durations import format_duration, format_instant
from streamsketch.query.context import QueryContext
from streamsketch.query.diff_buckets import SharedBucket, peeled_buckets, shared_buckets
from streamsketch.query.diff_caveats import Caveat, lagging, outdated, uncounted
from streamsketch.query.fair_cut import Edge, falls_behind, finished_until, held_from
from streamsketch.query.sides import Side
from streamsketch.query.window import ALL_TIME, Span, Window

Buckets = Sequence[SharedBucket]


@dataclass(frozen=True, slots=True)
class Finding:
    """A comparison, with the buckets that it covers and its limits."""

    comparison: Comparison
    buckets: Buckets  # those compared
    caveats: Sequence[Caveat]
    warnings: Sequence[str]
    pending: Buckets = ()  # in the window or after a `last` one, and not finished
    so_far: Comparison | None = None  # of the pending ones, where no lag explains how they differ


class DiffScope:
    """Compares two sides that have matching difference sketches, whole or bucket by bucket."""

    def __init__(self, context: QueryContext, sides: Sequence[Side], confidence: float) -> None:
        self._context, self._sides, self._confidence = context, sides, confidence
        self._columns = [side.column for side in sides]
        self._buckets = shared_buckets(sides)
        self._lag = [caveat for column in self._columns for caveat in lagging(column)]
        # Kafka stamps a record when it is produced, so a copy's may be later than its source's.
        self._by_arrival = any(s.spec.time is None for c in self._columns for s in c.snapshots)

    def whole(self) -> Finding:
        """Compare all rows at once, for sides that do not both have buckets."""
        comparison = self._compare(self._buckets)
        caveats, warnings = [*self._uncounted(ALL_TIME, by_bucket=False), *self._lag], []
        if comparison.fewest_rows and any(column.live for column in self._columns):
            caveats += outdated(self._context, self._columns)
            warnings.append(
                "without time buckets on both sides, a row that is still on its way counts as a "
                "difference; use --bucket on a topic that is being written to"
            )
        return Finding(comparison, self._buckets, caveats, warnings)

    def by_bucket(self, window: Window) -> Finding:
        """Compare the buckets in the window that both sides hold in full."""
        # 1. Sort the buckets. Early ones that are equal all the same count as fair.
        start = held_from(self._columns)
        end = finished_until(self._context, self._columns, window, self._newest())
        asked = self._asked(window, end)
        inside = [each for each in self._buckets if _overlap(each.span, asked)]
        finished = [each for each in inside if each.span.end_ms <= end.at_ms]
        early = [each for each in finished if each.span.start_ms < start.at_ms]
        fair = finished[len(early) :] if self._differ(early) else finished
        unfinished = self._buckets if window.last_ms else inside
        pending = [each for each in unfinished if each.span.end_ms > end.at_ms]
        # 2. Compare the fair ones.
        comparison, caveats = self._compare_with_margins(fair, Span(start.at_ms, end.at_ms))
        warnings, so_far = [_not_held(early, start)] if len(fair) < len(finished) else [], None
        # 3. `last` asks only about fair buckets. Any other window must account for all of its own.
        if not window.last_ms:
            if pending and not self._lag:
                if longer := self._with_pending(fair, pending, comparison, end):
                    fair, pending, comparison, caveats = [*fair, *pending], [], longer, []
                else:
                    so_far = self._compare(pending, fair[-1:])
            caveats += map(Caveat, warnings)
        # 4. Add all else that could cause or hide a difference.
        caveats += self._unfinished(window, pending, end, comparison)
        if window.end_ms is not None:
            recent, overdue = self._after_last_event(fair, comparison)
            caveats, warnings = [*caveats, *recent], [*warnings, *overdue]
        caveats += self._uncounted(asked, by_bucket=True)
        return Finding(comparison, fair, caveats, warnings, pending, so_far)

    def _with_pending(
        self, fair: Buckets, pending: Buckets, comparison: Comparison, end: Edge
    ) -> Comparison | None:
        """Extend a comparison over the pending buckets, if they add no difference of their own.

        That is so if they are equal, or if they hold the twins of earlier rows.
        """
        longer = self._compare([*fair, *pending])
        twins = end.quiet and longer.complete and longer.fewest_rows < comparison.fewest_rows
        return longer if twins or not longer.fewest_rows or not self._differ(pending) else None

    def _unfinished(
        self, window: Window, pending: Buckets, end: Edge, comparison: Comparison
    ) -> Iterator[Caveat]:
        """Yield caveats for lag and pending rows, unless all are recent and after the window."""
        overdue = self._context.now_ms - end.at_ms > self._context.stale_ms
        reached = overdue if window.last_ms else window.span.end_ms > end.at_ms
        # A consumer that is catching up may yet meet rows of any time, if its topic is unsorted.
        if reached or (overdue and comparison.fewest_rows):
            yield from self._lag
        if reached and self._differ(pending):
            since = format_instant(pending[0].span.start_ms)
            advice = "" if overdue else "; use --last on live streams, or ask again later"
            yield Caveat(f"rows from {since} on are pending: {end.cause}{advice}")

    def _newest(self) -> Span:
        """Return the last bucket of either side, ignoring outliers stamped far in the future."""
        fronts = [column.reach.front_ms for column in self._columns if column.reach]
        spans = [
            each.span for each in self._buckets if each.span.start_ms <= max(fronts, default=0)
        ]
        return spans[-1] if spans else Span(0, 0)

    def _asked(self, window: Window, end: Edge) -> Span:
        """Return the window's span. `last` ends with the newest bucket that both have finished."""
        if window.last_ms is None:
            return window.span
        limit_ms = min(end.at_ms, self._newest().end_ms)
        ends = [each.span.end_ms for each in self._buckets if each.span.end_ms <= limit_ms]
        return Span(ends[-1] - window.last_ms, ends[-1]) if ends else Span(limit_ms, limit_ms)

    def _peeled(self, buckets: Buckets) -> list[Peeled]:
        return peeled_buckets(self._context.pooler, self._sides, buckets)

    def _compare(self, buckets: Buckets, margins: Buckets = ()) -> Comparison:
        spec = self._columns[0].spec
        return compare(
            self._peeled(buckets),
            self._peeled(margins),
            self._confidence,
            has_fingerprints=spec.value is not None or bool(spec.diff_fields),
            may_move=self._by_arrival,
        )

    def _compare_with_margins(
        self, buckets: Buckets, fair: Span
    ) -> tuple[Comparison, list[Caveat]]:
        """Compare, and look for the twins of differing rows in the buckets before and after."""
        comparison = self._compare(buckets)
        if not comparison.fewest_rows:
            return comparison, []
        moving = self._by_arrival or comparison.moved_rows > 0
        before = [each for each in self._buckets if each.span < buckets[0].span][-1:]
        after = [each for each in self._buckets if each.span > buckets[-1].span][:1]
        margins = [each for each in before + after if moving or _contains(fair, each.span)]
        comparison = self._compare(buckets, margins) if margins else comparison
        if not moving:
            return comparison, []
        # A margin that is too full to list may hide the twins of any rows in the bucket beside it.
        edges = {
            0 if margin.span < buckets[0].span else len(buckets) - 1
            for margin, peeled in zip(margins, self._peeled(margins), strict=True)
            if peeled.rest is not None
        }
        if not (rows := sum(comparison.by_bucket[edge].high or 0 for edge in edges)):
            return comparison, []
        text = (
            "the sides may give a row different times, so rows at the window's edge may have twins "
            "just outside it; give both a --time field that copying does not change"
        )
        return comparison, [Caveat(text, int(rows) if comparison.complete else None)]

    def _differ(self, buckets: Buckets) -> bool:
        if any(bucket.rows[0] != bucket.rows[1] for bucket in buckets):
            return True
        return any(each.table for each in self._peeled(buckets))

    def _after_last_event(
        self, buckets: Buckets, comparison: Comparison
    ) -> tuple[list[Caveat], list[str]]:
        """Return caveats and warnings for rows that differ after one side's last event.

        Whatever copies them may be behind. That excuses a row only until it is overdue: missing
        for as long as makes a source stale, when the consumers last reported.
        """
        behind = falls_behind(self._context, self._columns, self._newest())
        reports = [each.alive_ms for column in self._columns for each in column.live]
        if behind is None or not reports:
            return [], []
        due_ms = min(reports) - self._context.stale_ms
        later = [
            (each.span.end_ms, share.high)
            for each, share in zip(buckets, comparison.by_bucket, strict=True)
            if share.high and each.span.end_ms > behind.at_ms
        ]
        if rows := sum(rows for end_ms, rows in later if end_ms > due_ms):
            wait = format_duration(self._context.stale_ms / 1000)
            text = f"the last rows may be delayed and not lost; read both sides again in {wait}"
            return [Caveat(f"{behind.cause}, so {text}", int(rows))], []
        text = f"{behind.cause}; if the copying is not finished, the last rows may yet come"
        return [], [text] if later else []

    def _uncounted(self, asked: Span, *, by_bucket: bool) -> list[Caveat]:
        return [
            c for column in self._columns for c in uncounted(column, asked, by_bucket=by_bucket)
        ]


def _not_held(early: Buckets, start: Edge) -> str:
    until = format_instant(early[-1].span.end_ms)
    return f"rows before {until} are not compared: {start.cause}; start the window there"


def _overlap(one: Span, other: Span) -> bool:
    return max(one.start_ms, other.start_ms) < min(one.end_ms, other.end_ms)


def _contains(outer: Span, inner: Span) -> bool:
    return outer.start_ms <= inner.start_ms and inner.end_ms <= outer.end_ms
