"""Completes a file's decoded rows: implied fields, and local spellings of numbers and times."""

import dataclasses
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from consumers.extract.where_syntax import compared, parse_where, tests_in
from consumers.fields import NULL, Decoded, Field
from consumers.files.choices import Choices
from consumers.files.implied import with_implied
from consumers.files.spelling.dates import with_dates
from consumers.files.spelling.numbers import with_numbers
from streamsketch.arrays import Ints
from streamsketch.definition import ColumnSpec

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Respeller:
    """Reads local spellings in the fields that are used as numbers or times.

    Text that is a key stays as typed, unless `--key-type` says that it is a date.
    """

    def __init__(self, specs: Sequence[ColumnSpec], choices: Choices) -> None:
        self._choices = choices
        filters = [parse_where(spec.where) for spec in specs if spec.where]
        tests = [test for condition in filters for test in compared(condition)]
        self._filtered = {test.path for condition in filters for test in tests_in(condition)}
        self._numbers = {spec.value for spec in specs}
        self._numbers |= {test.path for test in tests if isinstance(test.constant, Decimal)}
        self._with_unit = {spec.time for spec in specs if spec.time_unit}
        self._dated_keys = {
            path
            for spec in specs
            for path, key_type in zip(spec.key, spec.key_type, strict=False)
            if key_type in ("date", "timestamp")
        }
        self._times = {spec.time for spec in specs} | self._dated_keys
        self._times |= {test.path for test in tests if _ISO_DAY.match(str(test.constant))}

    def __call__(self, decoded: Decoded, offsets: Ints) -> Decoded:
        decoded = with_implied(decoded, self._choices.implied)
        fields = {name: self._respelt(each, offsets, name) for name, each in decoded.fields.items()}
        return dataclasses.replace(decoded, fields=fields)

    def _respelt(self, field: Field, offsets: Ints, name: str) -> Field:
        choices = self._choices
        if name in self._filtered and choices.all_text:  # an empty cell is NULL, not ''
            kinds = np.where(field.texts.missing, np.uint8(NULL), field.kinds)
            field = dataclasses.replace(field, kinds=kinds)
        # A format with numbers of its own is read as it is on Kafka, unless the user says more.
        if name in self._numbers and (choices.all_text or choices.get("decimal")):
            return with_numbers(field, offsets, name, choices)
        if name in self._times and name not in self._numbers:
            keyed, has_unit = name in self._dated_keys, name in self._with_unit
            return with_dates(field, offsets, name, choices, keyed=keyed, has_unit=has_unit)
        return field
