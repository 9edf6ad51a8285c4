"""Tells a spreadsheet's row of totals from data."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from consumers.files.spelling.numbers import readings_of
from consumers.files.text.encodings import as_text
from streamsketch.limits import MAX_MAGNITUDE

_LABEL = re.compile(
    rb"""[\s",;|]*(grand\s|overall\s)?(totals?|totaal|totale|sum|summe|suma|gesamt)"""
    rb""":?[\s"]*[,;|\t]""",
    re.IGNORECASE,
)


def is_labelled_total(row: bytes) -> bool:
    return _LABEL.match(row) is not None


def adds_up(columns: Sequence[pa.Array]) -> bool:
    """Whether the last row of some column is the sum of two or more numbers above it."""
    for column in columns:
        cells = column.view(pa.large_binary()).to_pylist()
        text = pa.array(map(as_text, cells), pa.large_string())
        for numbers in readings_of(text).values():
            above = numbers[:-1][np.abs(numbers[:-1]) <= MAX_MAGNITUDE]
            total = math.fsum(above)
            if np.count_nonzero(above) > 1 and math.isclose(numbers[-1], total, abs_tol=0.011):
                return True
    return False
