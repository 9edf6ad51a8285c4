"""Evaluating `--where` over whole batches, with SQL's three truth values."""

import operator
from collections.abc import Mapping
from decimal import Decimal
from functools import cache, cached_property

import numpy as np

from consumers.extract.keys import texts_of
from consumers.extract.numbers import numbers_of
from consumers.extract.times import times_of
from consumers.extract.where_syntax import AllOf, AnyOf, Compare, Condition, IsNull, Not
from consumers.fields import NULL, Field, field_of
from consumers.records import NO_TIME
from streamsketch.arrays import Bytes, Flags, Floats, Ids, Ints, Signs
from streamsketch.compiled import kernel
from streamsketch.keys.canonical import number_text
from streamsketch.keys.hashing import key_ids
from streamsketch.keys.texts import Texts, byte_array

# In this order AND is the minimum, OR the maximum and NOT the negation.
FALSE, UNKNOWN, TRUE = -1, 0, 1

_OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le}
_OPERATORS |= {">": operator.gt, ">=": operator.ge}
_EXACT_FLOATS = 2**53
_SHORT_LIST = 8


def evaluate(condition: Condition, fields: Mapping[str, Field]) -> tuple[Flags, Flags]:
    """The rows that pass, and those left undecided by a field of the wrong type."""
    operands = {path: _Operand(field) for path, field in fields.items()}
    truths = _truth(condition, operands)
    mistyped = np.logical_or.reduce([operand.mistyped for operand in operands.values()])
    return truths == TRUE, mistyped & (truths == UNKNOWN)


def _truth(condition: Condition, operands: Mapping[str, "_Operand"]) -> Signs:
    match condition:
        case Not(term):
            return -_truth(term, operands)
        case AnyOf(terms) if len(terms) > _SHORT_LIST and (listed := _as_list(condition)):
            return operands[listed[0]].among(listed[1])
        case AllOf(terms) | AnyOf(terms):
            join = np.minimum if isinstance(condition, AllOf) else np.maximum
            truths = _truth(terms[0], operands)
            for term in terms[1:]:
                join(truths, _truth(term, operands), out=truths)
            return truths
        case IsNull(path):
            return _signs(operands[path].field.kinds <= NULL)
        case Compare(path):
            return operands[path].compare(condition)


@cache
def _as_list(choices: AnyOf) -> tuple[str, Ids | Floats] | None:
    """A path and the texts' ids, or the numbers, if the choices only list values for it."""
    tests = [term for term in choices.terms if isinstance(term, Compare) and term.operator == "="]
    if len(tests) < len(choices.terms) or len({test.path for test in tests}) > 1:
        return None
    constants = [test.constant for test in tests]
    numbers = [float(c) for c in constants if isinstance(c, Decimal) and abs(c) < _EXACT_FLOATS]
    texts = [_encoded(c) for c in constants if isinstance(c, str) and _time_in(c) == NO_TIME]
    if len(numbers) == len(tests):
        return tests[0].path, np.array(numbers)
    return (tests[0].path, key_ids(Texts.of(texts))) if len(texts) == len(tests) else None


def reads_text(test: Compare | IsNull) -> bool:
    """False if the test never looks at the canonical text of a typed instant or number."""
    if isinstance(test, IsNull):
        return False
    if isinstance(test.constant, Decimal):
        return abs(test.constant) >= _EXACT_FLOATS
    return isinstance(test.constant, str) and _time_in(test.constant) == NO_TIME


def _encoded(constant: str) -> bytes:
    return constant.encode(errors="surrogateescape")


def _signs(holds: Flags) -> Signs:
    return holds.view(np.int8) * np.int8(2) - np.int8(1)


class _Operand:
    """A field, read at most once in each way that the constants beside it call for."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.mistyped = np.zeros(len(field), np.bool_)

    @cached_property
    def _numbers(self) -> tuple[Floats, Flags]:
        return numbers_of(self.field)

    @cached_property
    def _texts(self) -> tuple[Texts, Flags]:
        return texts_of(self.field)

    @cached_property
    def _times(self) -> tuple[Ints, Flags]:
        return times_of(self.field)

    def compare(self, test: Compare) -> Signs:
        constant = test.constant
        left: np.ndarray
        if isinstance(constant, bool):
            left, right, present, readable = self._as_truths(constant)
        elif isinstance(constant, Decimal):
            left, right, present, readable = self._as_numbers(constant)
        elif (moment := _time_in(constant)) != NO_TIME:
            (left, present), right = self._times, moment
            readable = left != NO_TIME
        else:
            left, right, present = self._order(_encoded(constant)), 0, self.field.kinds > NULL
            readable = present & ~self._texts[1]
        return self._truths(_OPERATORS[test.operator](left, right), present, readable)

    def among(self, choices: Ids | Floats) -> Signs:
        """A long IN list in one pass."""
        if choices.dtype == np.float64:
            numbers, present = self._numbers
            return self._truths(np.isin(numbers, choices), present, ~np.isnan(numbers))
        (texts, bad), present = self._texts, self.field.kinds > NULL
        return self._truths(np.isin(key_ids(texts), choices), present, present & ~bad)

    def _truths(self, holds: Flags, present: Flags, readable: Flags) -> Signs:
        self.mistyped |= present & ~readable
        return _signs(holds) * readable.view(np.int8)

    def _as_numbers(self, constant: Decimal) -> tuple[np.ndarray, float, Flags, Flags]:
        numbers, present = self._numbers
        readable, nearest = ~np.isnan(numbers), float(constant)
        if abs(nearest) < _EXACT_FLOATS:
            return numbers, nearest, present, readable
        # Long ids share floats with their neighbours, so digits break the ties.
        order = (numbers > nearest).astype(np.int8) - (numbers < nearest)
        differing = (numbers == nearest) & (self._order(number_text(constant) or b"") != 0)
        for row in np.flatnonzero(differing & np.isfinite(numbers)).tolist():
            order[row] = int(Decimal(self._texts[0][row].decode()).compare(constant))
        return order, 0, present, readable

    def _as_truths(self, constant: bool) -> tuple[np.ndarray, float, Flags, Flags]:
        numbers, present = self._numbers
        true, false = numbers == 1, numbers == 0
        if (present & ~true & ~false).any():
            for flags, word in ((true, b"true"), (false, b"false")):
                for spelling in (word, word.title(), word.upper()):
                    flags |= self._order(spelling) == 0
        return true, constant, present, true | false

    def _order(self, constant: bytes) -> Signs:
        texts, order = self._texts[0], np.empty(len(self.field), np.int8)
        _order_of(texts.data, texts.starts, texts.ends, byte_array(constant), order)
        return order


@cache
def _time_in(text: str) -> int:
    """A constant is a time if it starts as ISO 8601 does. Other text is compared as text."""
    dated = len(text) >= 10 and text.isascii() and text[4] == text[7] == "-"
    return int(times_of(field_of([text]))[0][0]) if dated else NO_TIME


@kernel
def _order_of(data: Bytes, starts: Ints, ends: Ints, constant: Bytes, order: Signs) -> None:
    """-1, 0 or 1 as each text is before, at or after the constant, byte by byte."""
    for row in range(len(starts)):
        length = ends[row] - starts[row]
        difference = length - len(constant)
        for i in range(min(length, len(constant))):
            if data[starts[row] + i] != constant[i]:
                difference = np.int64(data[starts[row] + i]) - np.int64(constant[i])
                break
        order[row] = np.int64(difference > 0) - np.int64(difference < 0)
