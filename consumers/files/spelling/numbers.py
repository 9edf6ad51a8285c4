"""Numbers with decimal commas, thousands separators, currency signs and accountants' negatives."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers import fields
from consumers.extract.numbers import numbers_of
from consumers.fields import Field
from consumers.files.choices import Choices
from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.errors import InputError

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RUB|KRW|ZAR|TRY"
_CURRENCY = rf"(?:(?:US|R|C|CA|A|AU|NZ|HK)?\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
_SIGNED = r"^ *(?:[-+]? *{0}|\( *{0} *\)|{0} *-) *$".format(r"[0-9.,][0-9., ']*(?:[eE][-+]?\d+)?")
_MAGNITUDE = (
    r"^(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
    r"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$"
)
_OTHER_MARK = {".": ",", ",": "."}
_NO_VALUE = pa.array(["na", "n/a", "#n/a", "<na>", "null", "none", "\\n", "-"], pa.large_string())
_CLEAR_MAJORITY = 9  # times as many values as speak for the other mark


def readings_of(texts: pa.Array) -> dict[str, Floats]:
    """Each text's number under either decimal mark, or NaN.

    >>> readings = readings_of(pa.array(["1,234", "(€ 1.234,50)", "12.5-", "1,2,3"]))
    >>> readings["."].tolist(), readings[","].tolist()
    ([1234.0, nan, -12.5, nan], [1.234, -1234.5, nan, nan])
    """
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")  # no-break spaces, full-width digits
        texts = pc.replace_substring_regex(texts, "[\u2212\u2013]", "-")
        texts = pc.replace_substring(texts, "\u2019", "'")
    texts = pc.replace_substring_regex(texts, rf"^([-+( ]*){_CURRENCY}", r"\1")
    texts = pc.replace_substring_regex(texts, rf"{_CURRENCY}([-) ]*)$", r"\1")
    is_signed = pc.match_substring_regex(texts, _SIGNED)
    signs = np.where(_flags(pc.match_substring_regex(texts, r"^ *[-(]|- *$")), -1.0, 1.0)
    magnitudes = pc.ascii_trim(texts, "+-() ")
    readings = {}
    for mark, group in _OTHER_MARK.items():
        fits = pc.match_substring_regex(magnitudes, _MAGNITUDE.format(mark=mark, group=group))
        plain = pc.if_else(pc.and_(is_signed, fits), magnitudes, None)
        for old, new in ((group, ""), (" ", ""), ("'", ""), (mark, ".")):
            plain = pc.replace_substring(plain, old, new)
        readings[mark] = signs * plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return readings


def with_numbers(field: Field, offsets: Ints, name: str, choices: Choices) -> Field:
    """The field with its text read as numbers. The text stays, for a column that keys on it."""
    numbers, present = numbers_of(field)
    is_text = present & (field.kinds == fields.TEXT)
    ambiguous = _ambiguous(field, is_text, np.isnan(numbers), name, choices)
    kinds = np.where(is_text, np.uint8(fields.NUMBER), field.kinds)
    if len(rows := np.flatnonzero(ambiguous)):
        encoded = arrow_of(field, rows).dictionary_encode()
        texts, which = encoded.dictionary, encoded.indices.to_numpy()
        readings = {mark: found[which] for mark, found in readings_of(texts).items()}
        if not (mark := choices.get("decimal", name)):
            mark = _DecimalMarkDetector(field, rows, offsets, readings).mark(name, choices)
        numbers[rows] = readings[mark]
        kinds[rows[np.isnan(readings[mark])]] = fields.OTHER
        absent = rows[_flags(pc.is_in(pc.ascii_lower(texts), _NO_VALUE))[which]]
        if len(absent):
            kinds[absent] = fields.NULL
            choices.warn_once(
                f"missing {name}",
                f"{choices.place(offsets[absent[0]])}: {field.texts[absent[0]].decode()!r} in "
                f"{name!r} is read as a missing value, here and wherever else it stands",
            )
    return Field(kinds, field.texts, numbers)


def arrow_of(field: Field, rows: Ints) -> pa.Array:
    """These rows' texts."""
    texts = field.texts.take(rows)
    lengths = texts.lengths
    bounds = np.concatenate([[0], np.cumsum(lengths)])
    data = texts.data[np.repeat(texts.starts - bounds[:-1], lengths) + np.arange(bounds[-1])]
    return pa.LargeStringArray.from_buffers(len(rows), pa.py_buffer(bounds), pa.py_buffer(data))


def _ambiguous(field: Field, is_text: Flags, unread: Flags, name: str, choices: Choices) -> Flags:
    """Return the rows whose number may depend on the decimal mark or a local spelling."""
    mark, unread = choices.get("decimal", name), is_text & unread
    if mark == "." or (mark is None and not unread.any() and choices.get("presumed", name)):
        return unread
    return is_text if (field.texts.data == ord(".")).any() else unread


class _DecimalMarkDetector:
    """Tells a field's decimal mark from the values that can be read with only one."""

    def __init__(self, field: Field, rows: Ints, offsets: Ints, readings: dict[str, Floats]):
        self._texts, self._offsets = field.texts.take(rows), offsets[rows]
        point, comma = ~np.isnan(readings["."]), ~np.isnan(readings[","])
        self._only = {".": np.flatnonzero(point & ~comma), ",": np.flatnonzero(comma & ~point)}
        # 1,234 is larger when the point is the mark, and 1.234 smaller.
        self._open_commas = np.flatnonzero(np.abs(readings["."]) > np.abs(readings[","]))
        self._open_points = np.flatnonzero(np.abs(readings["."]) < np.abs(readings[","]))

    def mark(self, name: str, choices: Choices) -> str:
        fewer, more = sorted(self._only, key=lambda mark: len(self._only[mark]))
        if len(self._only[more]):
            if len(self._only[more]) < _CLEAR_MAJORITY * len(self._only[fewer]):
                other = self._texts[self._only[more][0]].decode()
                raise self._refusal(self._only[fewer][0], name, choices, f"stands beside {other!r}")
            if more == "," and (presumed := choices.get("presumed", name)):
                raise self._refusal(self._only[","][0], name, choices, f"follows {presumed!r}")
            choices.settled[f"decimal:{name}"] = more
            return more
        # Spreadsheets write semicolons exactly where the comma is the decimal mark.
        points_are_open = choices.get("delimiter") == ";" and len(self._open_points)
        if len(unclear := self._open_points if points_are_open else self._open_commas):
            problem = "may hold a thousands or a decimal separator"
            raise self._refusal(int(unclear[0]), name, choices, problem)
        if len(self._open_points):
            example = self._texts[int(self._open_points[0])].decode()
            choices.settled.setdefault(f"presumed:{name}", example)
        return "."

    def _refusal(self, row: int, name: str, choices: Choices, problem: str) -> InputError:
        return InputError(
            f"{choices.place(self._offsets[row])}: {self._texts[row].decode()!r} in {name!r} "
            f"{problem}, so the decimal mark is unclear; pass --decimal point (1,234.5) or "
            "--decimal comma (1.234,5)",
            code="ambiguous_number",
        )


def _flags(array: pa.Array) -> Flags:
    return array.to_numpy(zero_copy_only=False)
