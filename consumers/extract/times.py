"""A field read as event times. A spelling with two readings, such as 01/02/2024, is not read."""

import datetime as dt
import functools
import re

import numpy as np

from consumers.decode.decimals import read_decimal
from consumers.decode.intrinsics import is_digit, peek
from consumers.extract.time_units import DAY_MS, END_MS, FIRST_MS
from consumers.fields import INSTANT, NULL, NUMBER, TEXT, Field
from consumers.records import NO_TIME
from streamsketch.arrays import Bytes, Flags, Floats, Ints, flat, signed
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.moments import as_iso
from streamsketch.keys.texts import trimmed

_DAYS_BEFORE = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_LONGEST_TIME = 100
_DOT_NET = re.compile(rb"/Date\((-?\d{1,14})(?:[+-]\d{4})?\)/")  # the offset only names the zone


def times_of(field: Field) -> tuple[Ints, Flags]:
    """Epoch milliseconds, `NO_TIME` where there are none, and whether the row is not NULL."""
    times, present = np.empty(len(field), np.int64), np.empty(len(field), np.bool_)
    kinds = flat(field.kinds)
    if not _read_numbers(kinds, flat(field.numbers), times, present):
        return times, present  # without asking for texts, which a typed field makes on demand
    texts = field.texts
    if _read_texts(texts.data, kinds, flat(texts.starts), flat(texts.ends), times, present):
        for row in np.flatnonzero(present & (times == NO_TIME) & (kinds == TEXT)).tolist():
            times[row] = _unusual_time(texts[row].strip()[: _LONGEST_TIME + 1])
    return times, present


@functools.lru_cache(maxsize=4096)
def _unusual_time(raw: bytes) -> int:
    if len(raw) > _LONGEST_TIME:
        return NO_TIME
    if ticks := _DOT_NET.fullmatch(raw):
        return int(ticks[1]) if int(ticks[1]) >= FIRST_MS else NO_TIME
    try:
        moment = dt.datetime.fromisoformat(as_iso(raw.decode()))
    except (ValueError, KeyError):
        return NO_TIME
    elapsed = moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH
    return elapsed // dt.timedelta(milliseconds=1)


@kernel
def _read_numbers(kinds: Bytes, numbers: Floats, out: Ints, present: Flags) -> bool:
    """Fill every row but for reading texts, and return whether there are any."""
    has_texts = False
    for row in range(len(kinds)):
        kind, time = kinds[row], NO_TIME
        if kind == NUMBER:
            time = _from_number(numbers[row])
        elif kind == INSTANT and FIRST_MS <= numbers[row] < END_MS:
            time = signed(np.floor(numbers[row]))
        out[row], present[row] = time, kind > NULL
        has_texts |= kind == TEXT
    return has_texts


@kernel
def _read_texts(
    data: Bytes, kinds: Bytes, starts: Ints, ends: Ints, out: Ints, present: Flags
) -> int:
    """Fill the rows that hold text, and return how many of them got no time."""
    unread = 0
    for row in range(len(kinds)):
        if kinds[row] == TEXT:
            start, end = trimmed(data, starts[row], ends[row])
            time = _from_iso(data, start, end)
            if time == NO_TIME:
                time = _from_number(read_decimal(data, start, end))
            out[row], present[row] = time, start < end
            unread += time == NO_TIME
    return unread


@kernel
def _from_number(number: float) -> int:
    """The size tells the unit: 1e11 is the year 5138 in seconds and 1973 in milliseconds.

    20240131 and 20240131120000 are dates: as epoch times they would be in 1970 and 2611.
    """
    size = abs(number)
    if 19000101 <= number <= 21001231 or 19000101e6 <= number < 21001232e6:
        digits = signed(number) * (1_000_000 if size < 1e8 else 1)
        day, clock = digits // 1_000_000, digits % 1_000_000
        midnight = _midnight(day // 10_000, day // 100 % 100, day % 100)
        since = _since_midnight(clock // 10_000, clock // 100 % 100, clock % 100)
        if midnight != NO_TIME and since >= 0 and number == np.floor(number):
            return midnight + since
    if size < 1e11:
        ms = np.rint(number * 1e6) / 1e3  # the float nearest to 1.001 is a little below it
    else:
        ms = number if size < 1e14 else number / 1e3 if size < 1e17 else number / 1e6
    return signed(np.floor(ms)) if FIRST_MS <= ms < END_MS else NO_TIME


@inline_kernel
def _midnight(year: int, month: int, day: int) -> int:
    if not (year >= 1 and 1 <= month <= 12 and day >= 1):
        return NO_TIME
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if day > _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return NO_TIME
    past = year - 1
    days = past * 365 + past // 4 - past // 100 + past // 400 + _DAYS_BEFORE[month - 1]
    return FIRST_MS + (days + (leap and month > 2) + day - 1) * DAY_MS


@inline_kernel
def _since_midnight(hour: int, minute: int, second: int) -> int:
    """Milliseconds, or -1. A leap second counts as the second before it."""
    if 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60:
        return ((hour * 60 + minute) * 60 + min(second, 59)) * 1000
    return -1


@inline_kernel
def _digits(data: Bytes, start: int, end: int, fewest: int, most: int) -> tuple[int, int]:
    """Where they end, and their value: -1 if they are too few."""
    at, value = start, 0
    while at < start + most and is_digit(peek(data, at, end)):
        at, value = at + 1, value * 10 + peek(data, at, end) - 48
    return at, (value if at - start >= fewest else -1)


@kernel
def _from_iso(data: Bytes, at: int, end: int) -> int:
    """Year, month and day with -, / or . between, then perhaps a clock time and a zone."""
    at, year = _digits(data, at, end, 4, 4)
    separator = peek(data, at, end)
    at, month = _digits(data, at + 1, end, 1, 2)
    if not 45 <= separator <= 47 or peek(data, at, end) != separator:
        return NO_TIME
    at, day = _digits(data, at + 1, end, 1, 2)
    midnight = _midnight(year, month, day)
    if midnight == NO_TIME or at == end or (at + 1 == end and data[at] == 90):
        return midnight
    if peek(data, at, end) | 32 != 116 and peek(data, at, end) != 32:
        return NO_TIME
    at, since = _clock(data, at + 1, end)
    ahead = _zone(data, at + (peek(data, at, end) == 32), end)
    return midnight + since - ahead if since >= 0 and ahead != NO_TIME else NO_TIME


@inline_kernel
def _clock(data: Bytes, at: int, end: int) -> tuple[int, int]:
    at, hour = _digits(data, at, end, 1, 2)
    if peek(data, at, end) != 58:
        return at, -1
    at, minute = _digits(data, at + 1, end, 2, 2)
    if peek(data, at, end) != 58:
        return at, _since_midnight(hour, minute, 0)
    at, second = _digits(data, at + 1, end, 2, 2)
    since = _since_midnight(hour, minute, second)
    if since >= 0 and peek(data, at, end) | 2 == 46 and is_digit(peek(data, at + 1, end)):
        at, worth = at + 1, 100  # after a point or a comma
        while is_digit(peek(data, at, end)):
            at, since, worth = at + 1, since + (peek(data, at, end) - 48) * worth, worth // 10
    return at, since


@inline_kernel
def _zone(data: Bytes, at: int, end: int) -> int:
    """Milliseconds ahead of UTC, if all that is left is nothing, Z, UTC, +01, +0100 or +01:00.

    Go adds the zone's name to its offset, as in +0100 CET.
    """
    sign = peek(data, at, end)
    if at == end or (at + 1 == end and sign | 32 == 122):
        return 0
    if at + 3 == end and sign == 85 and data[at + 1] == 84 and data[at + 2] == 67:
        return 0
    at, hours = _digits(data, at + 1, end, 2, 2)
    minutes = 0
    if at < end:
        at, minutes = _digits(data, at + (peek(data, at, end) == 58), end, 2, 2)
    ahead = _since_midnight(hours, minutes, 0)
    is_named = at + 1 < end and data[at] == 32 and 65 <= data[at + 1] <= 90
    if (at != end and not is_named) or ahead < 0 or (sign != 43 and sign != 45):
        return NO_TIME
    return ahead if sign == 43 else -ahead
