"""The pieces that the tables of several commands share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from streamsketch.cli import terminal
from streamsketch.cli.terminal import number
from streamsketch.durations import format_age
from streamsketch.estimate.result import STATISTICS

Members = Mapping[str, Any]
#: The exit code of a negative verdict from `diff` or `check`. 1 is a failure, and 2 wrong use.
NOT_CONFIRMED = 3
WHOLE_BUCKETS = "Whole buckets are matched, so a shorter --bucket sharpens the delay."


def figure(statistic: str, value: float | None) -> str:
    """Format a statistic. A share is a percentage, and is never rounded to 0% or 100%."""
    if value is None or statistic not in STATISTICS or STATISTICS[statistic].unit != "share":
        return number(value)
    if 0 < value < 0.0001:
        return "<0.01%"
    return ">99.99%" if 0.9999 < value < 1 else f"{value:.2%}"


def interval(statistic: str, estimate: Members) -> str:
    if estimate["value"] is None:
        return f"undefined: {estimate['reason']}"
    if estimate["exact"]:
        return "exact"
    bounds = f"{figure(statistic, estimate['low'])} to {figure(statistic, estimate['high'])}"
    return f"{bounds} ({estimate['reason']})" if estimate.get("reason") else bounds


def interval_header(confidence: float) -> str:
    return f"{confidence * 100:g}% interval"


def counted_delays(asked: str, allowed: str) -> str:
    """Say which partners count. Both arguments are delays as replies spell them.

    >>> counted_delays("2m", "-1m..3m")
    'A partner up to 2m later always counts; one from 1m earlier to 3m later may'
    """
    return f"A partner {_delay_range(asked)} always counts; one {_delay_range(allowed)} may"


def _delay_range(delay: str) -> str:
    ends = [f"{end[1:]} earlier" if end[0] == "-" else f"{end} later" for end in delay.split("..")]
    if len(ends) == 1 or ends[1] == "0s later":
        return "at the same instant" if ends[0] == "0s later" else f"up to {ends[0]}"
    return f"from {ends[0]} to {ends[1]}"


def updated(freshness: Members) -> str:
    return f"{format_age(freshness['age_seconds'])} ago" + (
        " (stale)" if freshness["stale"] else ""
    )


def freshness_line(answer: Members) -> str:
    fresh, count = answer["freshness"], len(answer["sources"])
    lag = "" if fresh["lag"] is None else f", with a lag of {fresh['lag']:,} events"
    return f"From {count:,} snapshot{'s' * (count != 1)}, updated {updated(fresh)}{lag}."


def print_listing(
    rows: Sequence[Mapping[str, str]], *, always: Collection[str], right: Iterable[str]
) -> None:
    """Print cells by header, less the columns that are empty or 0 in every row."""
    headers = [h for h in rows[0] if h in always or any(row[h] not in ("", "0") for row in rows)]
    terminal.print_table(headers, [[row[h] or "-" for h in headers] for row in rows], right=right)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        terminal.warn(terminal.safe(warning))
