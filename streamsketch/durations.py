"""Durations and instants as people type them."""

import re
from datetime import UTC, datetime, timedelta

from streamsketch.errors import UsageError

_UNIT_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_TERM = r"([0-9]{1,12}(?:\.[0-9]{1,9})?) ?(ms|[wdhms]) ?"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_FIRST_MS, _LAST_MS = -62_135_596_800_000, 253_402_300_799_999  # the years 1 to 9999

# As seconds this is the year 5138 and as milliseconds 1973, so the size tells the unit.
_FIRST_EPOCH_MS = 10**11


def parse_duration(text: str) -> float:
    """Seconds in a duration such as `15m`, `1h30m` or `0.5s`. Only zero needs no unit.

    >>> parse_duration("1h30m")
    5400.0
    """
    typed = text.strip()
    if typed == "0":
        return 0.0
    if not re.fullmatch(f"(?:{_TERM}){{1,6}}", typed):
        raise UsageError(
            f"cannot read the duration {text!r}: expected a number and a unit "
            "(ms, s, m, h, d or w), as in 30s, 15m, 1h30m or 7d",
            code="bad_duration",
        )
    return sum(float(number) * _UNIT_MS[unit] for number, unit in re.findall(_TERM, typed)) / 1000


def format_duration(seconds: float) -> str:
    """The duration to the millisecond, as `parse_duration` reads it.

    >>> format_duration(5400), format_duration(0.25), format_duration(0)
    ('1h30m', '250ms', '0s')
    """
    rest, terms = round(abs(seconds) * 1000), []
    for unit in ("d", "h", "m", "s", "ms"):
        count, rest = divmod(rest, _UNIT_MS[unit])
        if count:
            terms.append(f"{count}{unit}")
    return "".join(terms) or "0s"


def format_age(seconds: float) -> str:
    """A duration cut to its two largest units, for reading.

    >>> format_age(93_784.5), format_age(12.3)
    ('1d2h', '12s')
    """
    grain = 3600 if seconds >= 86_400 else 60 if seconds >= 3600 else 1
    return format_duration(max(seconds, 0) // grain * grain)


def parse_instant(text: str) -> int:
    """Epoch milliseconds of an ISO 8601 date or instant (UTC by default) or an epoch number.

    >>> parse_instant("2013-01-01T10:00:00Z") == parse_instant("1357034400") == 1357034400000
    True
    """
    typed = text.strip()
    # Shorter numbers are more likely a year or a date such as 20130101 than a time before 1973.
    if re.fullmatch(r"0|[0-9]{9,14}(\.[0-9]{1,9})?", typed):
        number = float(typed)
        return round(number if number >= _FIRST_EPOCH_MS else number * 1000)
    try:
        moment = datetime.fromisoformat(typed.upper())
    except ValueError:
        raise UsageError(
            f"cannot read the time {text!r}: expected ISO 8601, as in 2024-05-01 or "
            "2024-05-01T12:30:00Z, or epoch seconds or milliseconds",
            code="bad_time",
        ) from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND


def format_instant(epoch_ms: int) -> str:
    """ISO 8601 in UTC.

    >>> format_instant(1357034400000)
    '2013-01-01T10:00:00Z'
    """
    moment = _EPOCH + min(max(int(epoch_ms), _FIRST_MS), _LAST_MS) * _MILLISECOND
    precision = "milliseconds" if moment.microsecond else "seconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")
