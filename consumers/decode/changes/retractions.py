"""Checks that mode "add" retracts the rows that it added. Each stops the source or leaves a notice.

What they have seen is kept in the decoder's state, and depends on the order of events alone.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from consumers.decode.changes.digests import digests_of
from consumers.decode.changes.envelope import first_true
from consumers.decode.changes.kernels import spells_zero
from consumers.decode.changes.sample import HashSample
from consumers.fields import BYTES, NULL, OTHER, TEXT, Field
from streamsketch.arrays import Flags, Floats, Ids
from streamsketch.keys.hashing import key_ids

# MySQL gives a FLOAT to a snapshot with this many digits, and to its log with all of them.
_FLOAT_DIGITS = 6


def blank(field: Field) -> Flags:
    """Where a field holds what Debezium puts in a column that the database did not log."""
    empty = (field.kinds <= NULL) | (field.numbers == 0)
    spelt = is_text(field)
    return empty | (spelt & spells_zero(field.texts)) if spelt.any() else empty


def is_text(field: Field) -> Flags:
    return (field.kinds == TEXT) | (field.kinds == BYTES)


def check_blanks(
    seen: Mapping[str, bool], blanks: Flags, adds: Flags, updates: Flags
) -> tuple[dict[str, bool], Flags, Flags]:
    """Find the retractions of blanks that may stand for values the database did not log.

    Under PostgreSQL's default replica identity a delete has a before-image, but with blanks for
    all but the primary key. A field that has once come filled, or one of PostgreSQL's `updates`
    that had a before-image, shows that the table logs more.

    Returns what has now been seen, the suspect rows, and those of them that are surely wrong,
    since no blank was ever added.
    """
    signs = {
        "added blank": adds & blanks,
        "added filled": adds & ~blanks,
        "logged": ~adds & ~blanks,
        "updated": updates,
    }
    rows = np.arange(len(blanks))
    at = {name: -1 if seen.get(name) else first_true(flags) for name, flags in signs.items()}
    suspect = ~adds & blanks & (rows < at["logged"]) & (rows < at["updated"])
    never_added = (rows > at["added filled"]) & (rows < at["added blank"])
    return {name: row < len(rows) for name, row in at.items()}, suspect, suspect & never_added


def never_added(state: dict[str, Any], fields: Iterable[Field], keys: Ids, adds: Flags) -> Flags:
    """Follow a sample of the live rows, and find the retractions that match none of them.

    A row is its message key and the fields that the column reads. Without `state["rows"]` the
    earlier rows are unknown, so nothing is found.
    """
    unmatched = np.zeros(len(adds), np.bool_)
    if "rows" not in state or not len(adds):
        return unmatched
    live, adding = HashSample(state["rows"]), adds.tolist()
    for row, each in live.sampled(digests_of(keys, *map(_value_ids, fields))):
        count = live.get(each)
        if adding[row] or count:
            live.put(each, min(count + 1, 2**32 - 1) if adding[row] else count - 1)
        else:
            unmatched[row] = True
    state["rows"] = live.stored
    return unmatched


def _value_ids(field: Field) -> Ids:
    """A digest of each scalar. Null, an absent field and a container are all alike."""
    numbers = np.where((field.kinds > NULL) & (field.kinds != OTHER), field.numbers, np.nan)
    ids = np.where(np.isnan(numbers), np.uint64(0), (_rounded(numbers) + 0.0).view(np.uint64) + 1)
    spelt = is_text(field)
    return np.where(spelt, key_ids(field.texts), ids) if spelt.any() else ids


def _rounded(numbers: Floats) -> Floats:
    with np.errstate(all="ignore"):
        singles = numbers.astype(np.float32).astype(np.float64)
        scales = 10.0 ** (_FLOAT_DIGITS - 1 - np.floor(np.log10(np.abs(singles))))
        return np.where(numbers == np.floor(numbers), numbers, np.rint(singles * scales) / scales)
