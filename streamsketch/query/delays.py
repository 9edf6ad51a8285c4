"""How the match rate grows with the delay allowed, and which `within` that suggests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamsketch.column.view import ColumnView, stack
from streamsketch.durations import format_duration
from streamsketch.estimate.join import one_statistic, statistic_of
from streamsketch.estimate.result import Estimate
from streamsketch.query.context import QueryContext
from streamsketch.query.provenance import provenance
from streamsketch.query.selector import Selector
from streamsketch.query.sides import Side, check_joinable, span_members
from streamsketch.query.window import EVERYTHING, Span, Window, Within
from streamsketch.query.within import DelayedSides

_DELAYS_IN_BUCKETS = (0, 1, 2, 3, 5, 10, 15, 30, 60)
# The curve is of the window's newest buckets, this many, so that its cost does not grow with it.
_CURVE_BUCKETS = 15
# A longer delay is not worth its wait if it matches less than this share more of the rows.
_FLAT = 0.001
# A window without `within` is compared with one this many buckets wider, and warns if that
# matches this share more of the rows.
_WIDER_BUCKETS, _CLEARLY_MORE = 5, 0.01


def answer_delays(
    context: QueryContext,
    selectors: Sequence[Selector],
    window: Window = EVERYTHING,
    confidence: float = 0.95,
) -> dict[str, Any]:
    """Return `match_rate_left` of the same left rows at each delay, and a suggested delay.

    The longest delay tried is half the event time that the left side holds.
    """
    bucket_ms = max(context.column(selector.name).bucket_ms for selector in selectors)
    held = context.column(selectors[0].name).index.span or Span(0, 0)
    longest_ms = max((held.end_ms - held.start_ms) // 2, bucket_ms)
    delays = [n * bucket_ms for n in _DELAYS_IN_BUCKETS if n * bucket_ms <= longest_ms]
    if window == EVERYTHING:
        window = Window(last_ms=_CURVE_BUCKETS * max(bucket_ms, 1))
    delayed = DelayedSides(context, selectors, window, Within(0, delays[-1]))
    check_joinable(delayed.sides)
    covered = delayed.sides[0].covered or Span(0, 0)
    span = Span(max(covered.start_ms, covered.end_ms - _CURVE_BUCKETS * bucket_ms), covered.end_ms)
    rates, allowed = {}, {}
    for delay_ms in delays:
        delayed.within = Within(0, delay_ms)
        delayed.lay(span)
        rates[str(delayed.within)] = statistic_of(delayed.pair(), "match_rate_left", confidence)
        allowed[str(delayed.within)] = str(delayed.directions[0].allowed)
    suggested, warnings = _suggestion(rates)
    return {
        "left": str(selectors[0]),
        "right": str(selectors[1]),
        **span_members(delayed.sides[0].covered),
        "suggested": suggested,
        "points": [
            {"within": within, "allowed": allowed[within], **rate.to_dict()}
            for within, rate in rates.items()
        ],
        **provenance(context, delayed.sides, confidence, warnings),
    }


def _suggestion(rates: dict[str, Estimate]) -> tuple[str | None, list[str]]:
    """The least delay past which the rate grows by less than `_FLAT` or its sampling error."""
    *shorter, (longest, best) = rates.items()
    if best.value is None or best.low is None:
        return None, [f"no left row has had {longest} yet, so no delay can be suggested"]
    if not best.value:
        return None, [f"no left row was seen to have a partner within {longest}"]
    # The points rest on the same sampled keys, so they differ by much less than their intervals.
    enough = best.value - max(_FLAT, (best.value - best.low) / 2)
    for within, rate in shorter:
        if (rate.value or 0.0) >= enough:
            return within, []
    return None, [f"the match rate is still growing at {longest}, the longest delay tried"]


def delay_warnings(
    context: QueryContext,
    sides: Sequence[Side],
    views: Sequence[ColumnView],
    answer: dict[str, Any],
) -> list[str]:
    """Warn if a window that both sides share cuts many rows off from their partners.

    It widens the right side, and looks for a higher `match_rate_left`. The newest window has no
    later rows to widen into, so it also widens the left side backwards, for `match_rate_right`.
    """
    left, right = sides
    if left.span is None or left.span != right.span:
        return []
    wider_ms = _WIDER_BUCKETS * max(left.column.bucket_ms, right.column.bucket_ms)
    start_ms, end_ms = left.span
    before, after = Span(start_ms - wider_ms, start_ms), Span(end_ms, end_ms + wider_ms)
    for name, widened, spans in (("left", 1, [before, after]), ("right", 0, [before])):
        rate = answer[f"match_rate_{name}"]
        if rate["value"] is None or rate["value"] > 1 - _CLEARLY_MORE:
            continue
        wider = list(views)
        more = [replace(sides[widened], span=span).view(context.pooler) for span in spans]
        wider[widened] = stack([views[widened], *more])
        found, _ = one_statistic(wider[0], wider[1], f"match_rate_{name}", answer["confidence"])
        if (found.low or 0.0) > max(rate["high"], rate["value"] + _CLEARLY_MORE):
            return [
                f"partners fall outside the window: with {format_duration(wider_ms / 1000)} more "
                f"of {sides[widened].column.name!r}, match_rate_{name} is {found.value:.1%} and "
                f"not {rate['value']:.1%}. Allow a delay with --within; --delays suggests one"
            ]
    return []
