"""Applies the spellings to the fields that columns use as numbers or as times."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from consumers.extract.where_syntax import compared, parse_where, tests_in
from consumers.fields import NULL, Field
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
        filters = [parse_where(spec.where) for spec in specs if spec.where]
        tests = [test for condition in filters for test in compared(condition)]
        self._filtered = {test.path for condition in filters for test in tests_in(condition)}
        self._numbers = {spec.value for spec in specs}
        self._numbers |= {test.path for test in tests if isinstance(test.constant, Decimal)}
        self._keys = {path for spec in specs for path in spec.key}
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
        if name in self._filtered and choices.all_text:  # an empty cell is NULL, not ''
            kinds = np.where(field.texts.missing, np.uint8(NULL), field.kinds)
            field = dataclasses.replace(field, kinds=kinds)
        if name in self._keys and choices.all_text and not choices.has_told(name):
            _tell_no_break_space(field, offsets, name, choices)
        # A format with numbers of its own is read as it is on Kafka, unless the user says more.
        if name in self._numbers and (choices.all_text or choices.get("decimal")):
            return with_numbers(field, offsets, name, choices)
        if name in self._times and name not in self._numbers:
            return with_dates(field, offsets, name, choices, keyed=name in self._dated_keys)
        return field


def _tell_no_break_space(field: Field, offsets: Ints, name: str, choices: Choices) -> None:
    """Pasted text brings them, and nobody can see why such a key matches nothing."""
    texts = field.texts
    if texts.data.max(initial=0) < 0xC2 or (at := texts.data.tobytes().find(b"\xc2\xa0")) < 0:
        return
    for row in np.flatnonzero((texts.starts <= at) & (at < texts.ends))[:1]:
        choices.warn_once(
            name,
            f"{choices.place(offsets[row])}: the key {texts[row].decode()[:60]!r} holds a no-break "
            "space; keys are compared as typed, so it does not match one with a plain space",
        )
