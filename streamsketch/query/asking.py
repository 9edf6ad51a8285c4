"""Checks on a question's arguments, made before the store is read."""

from streamsketch.errors import UsageError
from streamsketch.estimate.result import STATISTICS


def check_statistic(name: str) -> None:
    if name not in STATISTICS:
        raise UsageError(
            f"unknown statistic {name[:80]!r}: expected one of {', '.join(STATISTICS)}"
        )


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise UsageError(f"expected a confidence between 0 and 1, such as 0.95, found {confidence}")
