"""The question `diff`: whether two columns hold the same rows, and if not, which ones differ."""

from collections.abc import Iterator, Sequence
from typing import Any

from streamsketch.definition import ColumnSpec
from streamsketch.difference.comparison import Comparison
from streamsketch.durations import format_instant
from streamsketch.errors import IncompatibleError, UsageError
from streamsketch.estimate.intervals import check_confidence
from streamsketch.estimate.result import Estimate
from streamsketch.limits import MAX_LISTED_DIFFERENCES
from streamsketch.query.context import QueryContext
from streamsketch.query.diff_caveats import Caveat
from streamsketch.query.diff_scope import Buckets, DiffScope, Finding
from streamsketch.query.provenance import counts_of, provenance
from streamsketch.query.selector import Selector
from streamsketch.query.sides import Side, side_of, span_members
from streamsketch.query.window import EVERYTHING, Span, Window


def answer_diff(
    context: QueryContext,
    selectors: Sequence[Selector],
    window: Window = EVERYTHING,
    confidence: float = 0.95,
    limit: int = MAX_LISTED_DIFFERENCES,
) -> dict[str, Any]:
    """Compare two columns row by row, and name up to `limit` of the keys that differ.

    The verdict is "identical" only if nothing differs and there is no caveat, "different" if more
    differs than the caveats can explain, and otherwise "unknown".
    """
    check_confidence(confidence)
    if len(selectors) != 2:
        raise UsageError(f"expected 2 columns to compare, found {len(selectors)}")
    sides = [side_of(context, selector, window) for selector in selectors]
    _check_comparable(sides)
    scope, bucketed = DiffScope(context, sides, confidence), all(s.column.bucket_ms for s in sides)
    found = scope.by_bucket(_shared_window(sides)) if bucketed else scope.whole()
    windowed = window != EVERYTHING or any(side.window != EVERYTHING for side in sides)
    comparison, buckets = found.comparison, found.buckets if bucketed else []
    caveats = [*found.caveats, *_uncompared(sides, found, windowed and bucketed)]
    span = Span(buckets[0].span.start_ms, buckets[-1].span.end_ms) if buckets else None
    explained = None if any(c.rows is None for c in caveats) else sum(c.rows or 0 for c in caveats)
    differs = explained is not None and comparison.fewest_rows > explained
    verdict = "different" if differs else "unknown" if caveats else "identical"
    texts = list(dict.fromkeys(caveat.text for caveat in caveats))
    warnings = [*texts, *found.warnings, *_warnings(sides, comparison, limit)]
    if windowed and not bucketed:
        warnings.append(
            "the window does not apply: a side has no time buckets, so both count whole"
        )
    seed = sides[0].column.spec.seed
    return {
        "left": str(selectors[0]),
        "right": str(selectors[1]),
        "identical": verdict == "identical",
        "complete": comparison.complete and not caveats and len(comparison.keys) <= limit,
        "verdict": verdict,
        "differing_rows": _allowing_for(comparison.differing_rows, explained).to_dict(),
        "keys": _keys(comparison, buckets, seed)[:limit],
        "unclassified_keys": [item.shown() for item in comparison.unclassified[:limit]],
        "caveats": texts,
        **span_members(span),
        "pending_rows": sum(sum(bucket.rows) for bucket in found.pending),
        "pending_keys": _keys(found.so_far, found.pending, seed)[:limit] if found.so_far else [],
        "buckets": [
            {
                **span_members(bucket.span),
                "left_rows": bucket.rows[0],
                "right_rows": bucket.rows[1],
                "differing_rows": share.to_dict(),
            }
            for bucket, share in zip(buckets, comparison.by_bucket, strict=False)
        ],
        "columns": [
            {
                "selector": str(side.selector),
                "name": side.column.name,
                "rows": sum(bucket.rows[at] for bucket in found.buckets),
                "skipped": counts_of(side.column).skipped,
                "compared": _compared(side.column.spec),
            }
            for at, side in enumerate(sides)
        ],
        **provenance(context, sides, confidence, warnings),
    }


def _keys(comparison: Comparison, buckets: Buckets, seed: int) -> list[dict[str, Any]]:
    starts = [format_instant(bucket.span.start_ms) for bucket in buckets]
    return [
        {
            "key": key.item.shown(),
            "kind": key.kind,
            "rows": key.rows,
            "id": key.item.shown_id(seed),
            "from": starts[key.bucket] if starts and key.bucket is not None else None,
        }
        for key in comparison.keys
    ]


def _check_comparable(sides: Sequence[Side]) -> None:
    """Raise unless every source of both sides made its difference sketch in the same way."""
    specs = [(side.column.name, each.spec) for side in sides for each in side.column.snapshots]
    for name, spec in specs:
        if not spec.diff:
            raise IncompatibleError(
                f"{name!r} has no difference sketch; build it with --diff N, where N is the most "
                "differing rows to name in a bucket",
                code="no_diff",
            )
    first_name, first = specs[0][0], _must_agree(specs[0][1])
    for name, spec in specs:
        options = _must_agree(spec)
        if unlike := [(what, own) for what, own in options.items() if own != first[what]]:
            found = (f"{what} is {first[what]} and {own}" for what, own in unlike)
            raise IncompatibleError(
                f"cannot compare {first_name!r} with {name!r}: {'; '.join(found)}. Build both with "
                "the same options; only the names of fields may differ"
            )


def _must_agree(spec: ColumnSpec) -> dict[str, object]:
    besides_key = len(_compared(spec)) - len(spec.key)
    return {
        "--diff": spec.diff,
        "--seed": spec.seed,
        "the number of key fields": len(spec.key),
        "the number of compared fields (--value and --diff-fields)": besides_key,
    }


def _compared(spec: ColumnSpec) -> list[str]:
    return [*spec.key, *filter(None, [spec.value]), *spec.diff_fields]


def _shared_window(sides: Sequence[Side]) -> Window:
    left, right = sides
    if left.window != right.window:
        raise UsageError(
            f"cannot compare two windows, {left.window} and {right.window}: give one for both",
            code="bad_window",
        )
    return left.window


def _uncompared(sides: Sequence[Side], found: Finding, windowed: bool) -> Iterator[Caveat]:
    """Yield a caveat if there are no rows, or the sides have unequal counts of keyless rows."""
    if not any(len(picks) for bucket in found.buckets for picks in bucket.picks):
        when = " in the time that both sides have finished" if found.pending or windowed else ""
        yield Caveat(f"there are no rows to compare{when}")
    left, right = (counts_of(side.column).skipped for side in sides)
    if left != right and not windowed:  # they are counted, but not by time
        yield Caveat(
            f"rows with no key cannot be compared, and the sides have {left:,} and {right:,}"
        )


def _warnings(sides: Sequence[Side], comparison: Comparison, limit: int) -> Iterator[str]:
    (left, right), capacity = (side.column for side in sides), sides[0].column.spec.diff
    if not comparison.complete:
        yield (
            f"more rows differ in a bucket than --diff {capacity} can list; build both sides with "
            "a larger --diff, or a shorter --bucket"
        )
    if len(comparison.keys) > limit >= MAX_LISTED_DIFFERENCES:  # a lower limit was asked for
        yield f"only the first {limit:,} of {len(comparison.keys):,} keys are listed"
    if comparison.moved_rows:
        yield "some rows are equal on both sides but lie in different buckets; they count as equal"
    if any(counts_of(column).skipped for column in (left, right)):
        yield "rows with no key are not compared"
    ours, theirs = _compared(left.spec), _compared(right.spec)
    if ours != theirs and sorted(ours) == sorted(theirs):
        yield f"fields are compared in order: {', '.join(ours)} against {', '.join(theirs)}"


def _allowing_for(found: Estimate, explained: int | None) -> Estimate:
    """Widen the count by the rows that the caveats can cause or hide."""
    if explained == 0:
        return found
    reason = "some events were not counted"
    if explained is None or found.low is None or found.high is None:
        return Estimate(found.value, 0, None, reason=reason)
    return Estimate(
        found.value, max(found.low - explained, 0), found.high + explained, reason=reason
    )
