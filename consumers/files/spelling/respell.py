"""Applies the spellings to the fields that columns use as numbers or as times."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

from consumers.extract.where_syntax import compared, parse_where
from consumers.fields import Field
from consumers.files.choices import Choices
from consumers.files.spelling.dates import with_dates
from consumers.files.spelling.numbers import with_numbers
from streamsketch.arrays import Ints
from streamsketch.definition import ColumnSpec

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Respeller:
    """Text that is a key stays as typed, unless `--key-type` says that it is a date."""

    def __init__(self, specs: Sequence[ColumnSpec], choices: Choices) -> None:
        self._choices = choices
        tests = [test for spec in specs if spec.where for test in compared(parse_where(spec.where))]
        self._numbers = {spec.value for spec in specs}
        self._numbers |= {test.path for test in tests if isinstance(test.constant, Decimal)}
        self._dated_keys = {
            path
            for spec in specs
            for path, key_type in zip(spec.key, spec.key_type, strict=False)
            if key_type in ("date", "timestamp")
        }
        self._times = {spec.time for spec in specs} | self._dated_keys
        self._times |= {test.path for test in tests if _ISO_DAY.match(str(test.constant))}

    def __call__(self, fields: Mapping[str, Field], offsets: Ints) -> dict[str, Field]:
        return {name: self._respelt(field, offsets, name) for name, field in fields.items()}

    def _respelt(self, field: Field, offsets: Ints, name: str) -> Field:
        choices = self._choices
        # A format with numbers of its own is read as it is on Kafka, unless the user says more.
        if name in self._numbers and (choices.all_text or choices.get("decimal")):
            return with_numbers(field, offsets, name, choices)
        if name in self._times and name not in self._numbers:
            return with_dates(field, offsets, name, choices, keyed=name in self._dated_keys)
        return field
