"""The check on a statistic's name. It is light, so that it can run before the store is read."""

from streamsketch.errors import UsageError
from streamsketch.estimate.result import STATISTICS


def check_statistic(name: str) -> None:
    if name not in STATISTICS:
        raise UsageError(
            f"unknown statistic {name[:80]!r}: expected one of {', '.join(STATISTICS)}"
        )
