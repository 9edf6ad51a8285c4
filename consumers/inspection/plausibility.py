"""Judging whether two keys that share values are a join.

Shared text, and shared integers from a sparse range, are evidence by themselves. But any small
integers lie within any counter, so there the names must agree, or else the one key must span the
other's whole range, as a foreign key does (Zhang, Hadjieleftheriou, Ooi, Procopiuc and Srivastava,
"On multi-column foreign key discovery", 2010).

The constants are round numbers, each set by the reason beside it.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from consumers.inspection import names
from consumers.inspection.overlaps import Overlap
from consumers.inspection.profiles import FieldProfile

# A join may be far from whole: late rows, rows that have expired, a sample that ends sooner.
_LEAST_CONTAINMENT = 0.3
# Tables of one subject share many pairs, such as a person and a year, without referring to them.
_LEAST_PAIR_CONTAINMENT = 0.75
_LEAST_FOUND = 3  # shared values, unless a key has fewer
# Sharing is beyond chance if it is this many times what the other key's density would give.
_BEYOND_CHANCE = 2.0
# Fewer values than this match a range by accident too often: ratings, weekdays, months.
_LEAST_RANGE_VALUES = 16
# How far the ends of two matching ranges may differ, as a share of the range. It allows for keys
# that no row refers to, and for a range that was extrapolated from the start of a file.
_RANGE_TOLERANCE = 0.15
# A key that fills a counter's range to within this share, with this many values,
# refers to that counter whatever else does.
_CLOSE_TOLERANCE, _LEAST_CLOSE_VALUES = 0.02, 50
# Two keys that both repeat are a category, such as a country, unless they have this many values.
_LEAST_MANY_TO_MANY_VALUES = 100
# Integers of one name in two sources may be a count. With this many values they are rarely one.
_MANY_VALUES = 2000
_SMALL_INTEGER = 10_000
_RANDOM_ID_BYTES = 8 + 20  # an Arrow offset, and the characters of the shortest common random ids
# Generated ids have less than this share of the integers in their range; measurements have more.
_SCATTERED = 0.001
_WHOLE_COUNTER = 0.995  # a counter has at least this share of the integers in its range


class Plausibility(NamedTuple):
    """How likely a join is. Greater is better, member by member."""

    to_unique: bool  # the right key is unique
    strong: bool  # the names agree, or the values could not be shared by chance
    named: bool
    fit: float  # the containment, less any difference in range
    close: bool = False  # the left key has many values, and the very range of the right


def of_fields(overlap: Overlap) -> Plausibility | None:
    """Judge a join of two single fields, from the left to the right. None if it is no join."""
    left, right = cast(FieldProfile, overlap.left), cast(FieldProfile, overlap.right)
    if not _is_contained(overlap) or (left.is_unique and not right.is_unique):
        return None
    named = names.refers_to(left.name, right.name, right.sample.name)
    named |= left.is_unique and names.refers_to(right.name, left.name, left.sample.name)
    if not right.is_unique and not _may_be_many_to_many(left, right, named):
        return None
    if not (left.holds_integers and right.holds_integers):
        if not named and _may_share_text_by_chance(left, right):
            return None
        return Plausibility(right.is_unique, True, named, overlap.containment)
    misfit = _range_misfit(left, right)
    strong = named or overlap.seen >= _BEYOND_CHANCE * _density(right, within=left)
    if not strong and not (misfit <= _RANGE_TOLERANCE and _may_refer_to_counter(left, right)):
        return None
    close = misfit <= _CLOSE_TOLERANCE and len(left.distinct) >= _LEAST_CLOSE_VALUES
    close &= overlap.containment >= 1 - _CLOSE_TOLERANCE
    fit = overlap.containment - min(misfit, 1)
    return Plausibility(right.is_unique, strong, named, fit, close)


def of_pairs(
    overlap: Overlap, lefts: list[FieldProfile], rights: list[FieldProfile]
) -> Plausibility | None:
    """Judge a join to a unique pair of fields. `lefts` and `rights` are the fields of each key."""
    parts = list(zip(lefts, rights, strict=True))
    named = all(
        one.name == other.name or names.refers_to(one.name, other.name, other.sample.name)
        for one, other in parts
    )
    # The share of all the combinations of its fields' values that the right key has.
    density = len(overlap.right.distinct) / math.prod(len(field.distinct) for field in rights)
    beyond_chance = (
        overlap.seen >= _BEYOND_CHANCE * density and overlap.found >= _LEAST_RANGE_VALUES
    )
    integers = [(one, other) for one, other in parts if other.holds_integers]
    ranges_agree = all(
        one.holds_integers and _range_misfit(one, other) <= _RANGE_TOLERANCE
        for one, other in integers
    )
    is_contained = _is_contained(overlap) and overlap.containment >= _LEAST_PAIR_CONTAINMENT
    if is_contained and (named or not integers or (beyond_chance and ranges_agree)):
        return Plausibility(True, True, named, overlap.containment)
    return None


def _is_contained(overlap: Overlap) -> bool:
    enough = overlap.found >= min(_LEAST_FOUND, overlap.probed)
    return enough and overlap.containment >= _LEAST_CONTAINMENT


def _may_be_many_to_many(left: FieldProfile, right: FieldProfile, named: bool) -> bool:
    if min(len(left.distinct), len(right.distinct)) < _LEAST_MANY_TO_MANY_VALUES:
        return named and names.suggests_key(left.name) and names.suggests_key(right.name)
    if left.holds_integers and right.holds_integers:
        are_ids = names.suggests_entity(left.name) or len(left.distinct) >= _MANY_VALUES
        return (named and are_ids) or _density(right, within=left) < _SCATTERED
    return named or left.type != "text" or not left.spaces


def _may_share_text_by_chance(*fields: FieldProfile) -> bool:
    """Whether one field has small integers, or each is its own source's counter, as "A-001" is."""
    if any(f.holds_integers and np.median(f.integers) < _SMALL_INTEGER for f in fields):
        return True
    return all(
        names.suggests_key(field.name)
        and names.names_its_source(field.name, field.sample.name)
        and field.values.nbytes / len(field.values) < _RANDOM_ID_BYTES
        for field in fields
    )


def _may_refer_to_counter(left: FieldProfile, right: FieldProfile) -> bool:
    """Whether `left` may be a foreign key to an auto-increment id, and not one itself."""
    if not right.is_unique or len(left.distinct) < _LEAST_RANGE_VALUES:
        return False
    if left.integers[0] < right.integers[0] and right.sample.share == 1:
        return False  # a count starts at 0, where a counter starts at 1
    if not left.is_unique:
        return True
    read_whole = left.sample.share == right.sample.share == 1
    return read_whole and _density(left, within=left) < _WHOLE_COUNTER <= _density(
        right, within=right
    )


def _density(field: FieldProfile, *, within: FieldProfile) -> float:
    """Return the share that a field has of the integers in another's range."""
    low, high = int(within.integers[0]), int(within.integers[-1])
    count = field.integers.searchsorted(high, "right") - field.integers.searchsorted(low)
    return int(count) / (high - low + 1)


def _range_misfit(left: FieldProfile, right: FieldProfile) -> float:
    """Return how far apart the ends of two ranges are, as a share of the right one."""
    (low, high), (other_low, other_high) = _range(left), _range(right)
    return (abs(low - other_low) + abs(high - other_high)) / (other_high - other_low + 1)


def _range(field: FieldProfile) -> tuple[float, float]:
    """Return a field's lowest and highest value in the whole source."""
    low, high = float(field.integers[0]), float(field.integers[-1])
    goes_on = field.sample.start_only and field.is_in_order
    return low, low + (high - low) / field.sample.share if goes_on else high
