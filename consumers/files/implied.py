"""Fields that a file does not hold: those of `country=DE/` folders, and columns added later."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from urllib.parse import unquote

import numpy as np

from consumers.fields import ABSENT, Decoded, Field, field_of
from consumers.files.choices import Choices
from consumers.files.listing import Location
from consumers.files.tables.names import Wanted, matches_of
from streamsketch.arrays import Ints

_PARTITION = re.compile(r"([^/=]+)=([^/]*)(?=/)")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def partition_fields(name: str, wanted: Wanted) -> dict[str, str | None]:
    """The fields that Hive-style folders give, under their own names and as they are wanted.

    >>> partition_fields("s3://lake/country=DE/day=2024-03-01/part-0.csv", Wanted(["Day"], []))
    {'country': 'DE', 'Day': '2024-03-01'}
    """
    found = {}
    for key, value in _PARTITION.findall(name):
        spellings = [path for path in wanted.named if matches_of(path, [unquote(key)])]
        for path in spellings or [unquote(key)]:
            found[path] = None if value == _NULL_PARTITION else unquote(value)
    return found


def imply_added_columns(
    names: Sequence[str],
    wanted: Wanted,
    location: Location,
    choices: Choices,
    names_of: Callable[[Location], Sequence[str]],
) -> None:
    """Make a wanted field NULL if this file lacks it and a file that is read with it has it."""
    lacking = [p for p in wanted.required if not matches_of(p, names)]
    for sibling in reversed(location.siblings):  # the newest files usually sort last
        if not lacking:
            return
        theirs = names_of(sibling) if sibling.size and sibling.name != location.name else ()
        for path in [path for path in lacking if matches_of(path, theirs)]:
            lacking.remove(path)
            choices.implied[path] = None
            choices.warn_once(
                f"implied:{path}",
                f"{location.label} has no field {path!r}, which {sibling.label} has; "
                "it is read as NULL",
            )


def with_implied(decoded: Decoded, implied: Mapping[str, str | None]) -> Decoded:
    """Give each row the implied fields that it does not have itself."""
    if not implied:
        return decoded

    def filled(fields: Mapping[str, Field], names: Sequence[str], count: int) -> dict[str, Field]:
        fields = dict(fields)
        for name in names:
            own = fields.get(name, Field.absent(count))
            rows = np.flatnonzero(own.kinds == ABSENT)
            constant = field_of([implied[name]]).take(np.zeros(len(rows), np.int64))
            fields[name] = constant if len(rows) == count else own.replace(rows, constant)
        return fields

    def scalars(rows: Ints) -> dict[str, Field]:
        given = [name for name, value in implied.items() if value is not None]
        return filled(decoded.scalars(rows), given, len(rows))

    asked = [name for name in implied if name in decoded.fields]
    return replace(decoded, fields=filled(decoded.fields, asked, len(decoded)), scalars=scalars)
