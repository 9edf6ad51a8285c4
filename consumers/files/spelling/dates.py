"""Dates with the year last, as in 31.01.2024 and 1/31/24 2:05 PM; spreadsheets' day numbers."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from consumers import fields
from consumers.extract.numbers import numbers_of
from consumers.extract.time_units import in_unit
from consumers.extract.times import times_of
from consumers.fields import Field
from consumers.files.choices import Choices
from consumers.files.spelling.numbers import arrow_of
from consumers.records import NO_TIME
from streamsketch.arrays import Flags, Ints
from streamsketch.errors import InputError
from streamsketch.keys.canonical import instant_text
from streamsketch.keys.texts import Texts

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_LAST = re.compile(
    rf"(?P<first>\d\d?)(?P<between>[-/. ]) ?(?P<second>\d\d?|{'|'.join(_MONTHS)})(?P=between) ?"
    r"(?P<year>\d{4}|\d\d)(?:,?[ T]+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_MILLISECOND = dt.timedelta(milliseconds=1)
_LIKELY_SERIALS = (20_000, 80_000)  # the years 1954 to 2119; as epoch seconds, one day of 1970


class _Readings(NamedTuple):
    dmy: dt.datetime | None = None
    mdy: dt.datetime | None = None


def with_dates(
    field: Field, offsets: Ints, name: str, choices: Choices, *, keyed: bool, has_unit: bool
) -> Field:
    """The field with those dates as instants. If it is `keyed`, their text becomes ISO 8601."""
    times, present = times_of(field)
    rows = np.flatnonzero(present & (times == NO_TIME) & (field.kinds == fields.TEXT))
    if len(rows):
        encoded = arrow_of(field, rows).dictionary_encode()
        which, order = encoded.indices.to_numpy(), choices.get("dates", name)
        readings = [_readings_of(text, order) for text in encoded.dictionary.to_pylist()]
        if order not in _Readings._fields:
            order = _order_shown(readings, which, field.take(rows), offsets[rows], name, choices)
        if order is None and 2 * _count_open(readings, which) > np.count_nonzero(present):
            row = rows[next(at for at, i in enumerate(which) if _is_open(readings[i]))]
            raise _refusal(
                field, row, offsets, name, choices, "may have the day or the month first"
            )
        moments = [getattr(r, order) if order else None if _is_open(r) else r.dmy for r in readings]
        ms = [NO_TIME if m is None else (m - _EPOCH) // _MILLISECOND for m in moments]
        times[rows] = np.array(ms, np.int64)[which]
    known = (times != NO_TIME) & (field.kinds == fields.TEXT)
    if has_unit or not (keyed or choices.get("dates") == "epoch"):
        known &= np.isnan(numbers_of(field)[0])  # numbers are read as they are on Kafka
    if not has_unit:
        known[_day_numbers(field, present, times, offsets, name, choices)] = True
    if keyed:
        field = _with_iso_text(field, np.flatnonzero(known), times)
    kinds = np.where(known, np.uint8(fields.INSTANT), field.kinds)
    return Field(kinds, field.texts, np.where(known, times, field.numbers))


def _readings_of(text: str, order: str | None = None) -> _Readings:
    """
    >>> [moment and moment.isoformat() for moment in _readings_of("1/31/24 2:05 PM")]
    [None, '2024-01-31T14:05:00+00:00']
    """
    match = _YEAR_LAST.fullmatch(text.strip())
    if match is None:
        return _Readings()
    first, second = int(match["first"]), match["second"].lower()
    if second in _MONTHS:
        moment = _moment(match, first, _MONTHS.index(second) + 1)
        return _Readings(moment, moment)
    day_first = _moment(match, first, int(second))
    if match["between"] == "." and day_first and len(match["year"]) == 4 and order != "mdy":
        return _Readings(day_first, None)  # no country writes the month first with dots
    return _Readings(day_first, _moment(match, int(second), first))


def _moment(match: re.Match[str], day: int, month: int) -> dt.datetime | None:
    year, hour = int(match["year"]), int(match["hour"] or 0)
    if len(match["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # POSIX's rule
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    zone = (match["zone"] or "Z").upper().replace("UTC", "Z")
    clock = f"{hour:02}:{match['minute'] or '00'}:{match['seconds'] or '00'}"
    try:
        moment = dt.datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}{zone}")
        return moment.astimezone(dt.UTC)
    except (ValueError, OverflowError):
        return None


def _is_open(readings: _Readings) -> bool:
    return None not in readings and readings.dmy != readings.mdy


def _count_open(readings: list[_Readings], which: Ints) -> int:
    return int(np.array([_is_open(each) for each in readings])[which].sum())


def _order_shown(
    readings: list[_Readings], which: Ints, field: Field, offsets: Ints, name: str, choices: Choices
) -> str | None:
    """The order that the dates with only one reading agree on."""
    proofs = {
        "dmy" if each.dmy else "mdy": index
        for index, each in enumerate(readings)
        if each.count(None) == 1
    }
    if len(proofs) == 2:
        first, second = (int(np.argmax(which == index)) for index in proofs.values())
        other = field.texts[first].decode()
        problem = f"and {other!r} put the day and the month in opposite orders"
        raise _refusal(field, second, offsets, name, choices, problem)
    for order in proofs:
        choices.settled[f"dates:{name}"] = order
        return order
    return None


def _day_numbers(
    field: Field, present: Flags, times: Ints, offsets: Ints, name: str, choices: Choices
) -> Ints:
    """The rows that hold a spreadsheet's count of days. Their `times` are set."""
    style = choices.get("dates")
    if style != "spreadsheet":
        low, high = (1000 * serial for serial in _LIKELY_SERIALS)
        likely = (times >= low) & (times < high)
        if style is None and choices.all_text and likely.any() and (likely == present).all():
            row = int(np.argmax(likely))
            if not np.isnan(numbers_of(field.take(slice(row, row + 1)))[0][0]):
                problem = "may count a spreadsheet's days or seconds since 1970"
                raise _refusal(
                    field, row, offsets, name, choices, problem, ("spreadsheet", "epoch")
                )
        return fields.NO_INDEXES
    days = numbers_of(field)[0]
    rows = np.flatnonzero((days >= 1) & (days < 2_958_466))  # up to the year 9999
    times[rows] = in_unit(field, times, "spreadsheet")[rows]
    return rows


def _with_iso_text(field: Field, rows: Ints, times: Ints) -> Field:
    """`--key-type` reads year-first text itself, to the nanosecond and in its own time zone."""
    year_first = pc.match_substring_regex(arrow_of(field, rows), r"^\d{4}[-/.]\d\d?[-/.]")
    rows = rows[~year_first.to_numpy(zero_copy_only=False)]
    distinct, which = np.unique(times[rows], return_inverse=True)
    texts = Texts.of(instant_text(ms * 1_000_000) for ms in distinct.tolist()).take(which)
    return Field(field.kinds, field.texts.replace(rows, texts), field.numbers)


def _refusal(
    field: Field,
    row: int,
    offsets: Ints,
    name: str,
    choices: Choices,
    problem: str,
    styles: tuple[str, str] = ("dmy", "mdy"),
) -> InputError:
    return InputError(
        f"{choices.place(offsets[row])}: the date {field.texts[row].decode()!r} in {name!r} "
        f"{problem}; pass --dates {styles[0]} or --dates {styles[1]}",
        code="ambiguous_date",
    )
