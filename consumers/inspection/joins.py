"""Finding which fields join across sources, and measuring each join with column sketches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from consumers.inspection import names, plausibility
from consumers.inspection.overlaps import Overlap, overlaps
from consumers.inspection.plausibility import Plausibility
from consumers.inspection.profiles import CandidateKey, FieldProfile, SourceProfile
from streamsketch import ColumnSketch, Estimate, join
from streamsketch.limits import MAX_SIZE

# Sketches sample at least this many keys, and more if that is needed to keep the given number of
# the smaller side's.
_SKETCH_KEYS, _KEYS_OF_SMALLER = 16_384, 1000
_NEARLY_WHOLE = 0.9
# Of two sources whose rows pair off, neither has this many times the rows of the other.
_SIMILAR_SIZE = 3
_IN_STEP = 1.25  # how much more often than chance two samples must meet to be of the same stretch
_MOST_PART_CHOICES = 3  # fields of one source that are tried for each part of a composite key


@dataclass(frozen=True)
class FoundJoin:
    """A likely join. If only one side repeats its keys, that side is the left."""

    left: CandidateKey
    right: CandidateKey

    @property
    def relation(self) -> str:
        return " to ".join("one" if key.is_unique else "many" for key in (self.left, self.right))

    @cached_property
    def match_rates(self) -> tuple[Estimate, Estimate]:
        """For each side, the share of its rows that match a row of the other."""
        fewer, more = sorted(len(key.distinct) for key in (self.left, self.right))
        size = min(max(more * min(_KEYS_OF_SMALLER, fewer) // fewer, _SKETCH_KEYS), MAX_SIZE)
        sketches = ColumnSketch(size), ColumnSketch(size)
        for sketch, key in zip(sketches, (self.left, self.right), strict=True):
            sketch.update(key.ids[key.ids != 0].view("i8"))
        joined = join(*sketches)
        return (
            _beyond_samples(joined.match_rate_left, self.left, self.right),
            _beyond_samples(joined.match_rate_right, self.right, self.left),
        )


class _Candidate(NamedTuple):
    plausibility: Plausibility
    left: CandidateKey
    right: CandidateKey

    @property
    def is_nearly_whole(self) -> bool:
        return self.plausibility.fit >= _NEARLY_WHOLE


def find_joins(sources: Sequence[SourceProfile]) -> list[FoundJoin]:
    """Return the likely joins, best first. Each key is joined to its one best partner."""
    candidates: dict[CandidateKey, list[_Candidate]] = {}
    # For a field, and a source, the fields of that source that share values with it.
    sharing: dict[tuple[CandidateKey, str], list[Overlap]] = {}
    paired = {
        source.field(name)
        for source in sources
        for key in source.unique_pairs
        for name in key.fields
    }
    for overlap in overlaps([field for source in sources for field in source.key_parts]):
        left, right = overlap.left, overlap.right
        assert isinstance(left, FieldProfile) and isinstance(right, FieldProfile)
        if right in paired and not left.is_unique:
            sharing.setdefault((right, left.sample.name), []).append(overlap)
        if left.may_be_key and right.may_be_key and (score := plausibility.of_fields(overlap)):
            candidates.setdefault(left, []).append(_Candidate(score, left, right))
    pairs = list(_composite(sources, sharing))
    singles = _without_copies(_without_weak(_without_parts(_best_of(candidates), pairs)))
    joins: dict[frozenset[CandidateKey], FoundJoin] = {}
    by_name = {source.sample.name: source for source in sources}
    for _, left, right in sorted([*singles, *pairs], key=_rank, reverse=True):
        if left.is_unique == right.is_unique and _leads(right, left, by_name):
            left, right = right, left
        joins.setdefault(frozenset((left, right)), FoundJoin(left, right))
    return list(joins.values())


def _best_of(candidates: dict[CandidateKey, list[_Candidate]]) -> list[_Candidate]:
    """Return each key's best join, preferring the parent table to a sibling.

    A shipment's order id is also among the payments' order ids, but both refer to the orders.
    """
    best = {left: max(found, key=_rank) for left, found in candidates.items()}

    def to_parent(found: _Candidate) -> _Candidate | None:
        onward = best.get(found.right)
        if onward is None or onward.right.sample is found.left.sample or not _is_parent(onward):
            return found
        for direct in candidates[found.left]:
            if direct.right is onward.right:
                return to_parent(direct)
        return found if found.is_nearly_whole else None

    return [found for each in best.values() if (found := to_parent(each))]


def _is_parent(join: _Candidate) -> bool:
    is_larger = _total_rows(join.right) > _total_rows(join.left)
    return is_larger and join.left.is_unique and join.plausibility.strong and join.is_nearly_whole


def _leads(one: CandidateKey, other: CandidateKey, sources: dict[str, SourceProfile]) -> bool:
    """Whether the rows of `one` wait for those of `other`, as orders wait for payments.

    That side goes on the left, where rows with no partner lower `match_rate_left`.
    """
    times = [sources[key.sample.name].event_time for key in (one, other)]
    times_ms = [time.times_ms for time in times if time is not None and time.times_ms is not None]
    more_rows = _total_rows(one) / _total_rows(other)
    if not 1 / _SIMILAR_SIZE < more_rows < _SIMILAR_SIZE:
        return False
    if len(times_ms) == 2 and one.is_unique:
        partners = other.rows_with(one)
        if delay := np.sign(times_ms[1][partners] - times_ms[0])[partners >= 0].sum():
            return bool(delay > 0)
    return more_rows > 1


def _beyond_samples(seen: Estimate, key: CandidateKey, other: CandidateKey) -> Estimate:
    """Widen a match rate between two samples by the partners that may be in the unread rows.

    Unrelated samples meet in proportion to the share read. Samples that meet more often than that
    cover the same stretch of two sources, and miss few partners. Nothing bounds the rate of a
    sample that may hold deleted rows.
    """
    share = other.sample.share
    if seen.value is None or seen.low is None or seen.high is None:
        return seen
    value = seen.value if seen.value > _IN_STEP * share else min(seen.value / share, 1.0)
    if key.sample.has_stale_rows or other.sample.has_stale_rows:
        return replace(seen, value=value, low=0.0, high=1.0, exact=False)
    exact = seen.exact and share == key.sample.share == 1
    return replace(seen, value=value, high=min(seen.high / share, 1.0), exact=exact)


def _rank(candidate: _Candidate) -> tuple[Plausibility, float]:
    return candidate.plausibility, candidate.right.uniqueness


def _total_rows(key: CandidateKey) -> float:
    return key.rows / key.sample.share


def _without_parts(singles: list[_Candidate], pairs: list[_Candidate]) -> list[_Candidate]:
    """Drop the join of a field that is half of a composite key, unless it is a foreign key too."""
    sides = (key for pair in pairs for key in (pair.left, pair.right))
    halves = {(key.sample.name, name) for key in sides for name in key.fields}

    def is_kept(each: _Candidate) -> bool:
        left, right = ((key.sample.name, *key.fields) in halves for key in (each.left, each.right))
        if not each.plausibility.to_unique:
            return not (left or right)
        return not left or each.plausibility.named or each.is_nearly_whole

    return list(filter(is_kept, singles))


def _without_weak(singles: list[_Candidate]) -> list[_Candidate]:
    """Drop a join that rests on integer ranges alone, if a better one refers to the same key."""
    plain = {(each.left.sample.name, each.right) for each in singles if each.plausibility.strong}
    named = {each.right for each in singles if each.plausibility.named}

    def has_rival(each: _Candidate) -> bool:
        if each.plausibility.close:
            return False
        is_unlike_a_key = each.right in named and not names.suggests_entity(each.left.fields[0])
        return is_unlike_a_key or (each.left.sample.name, each.right) in plain

    return [each for each in singles if each.plausibility.strong or not has_rival(each)]


def _without_copies(singles: list[_Candidate]) -> list[_Candidate]:
    """Drop the join of a field that was copied along a foreign key, as a buyer's address is."""
    keys = [each for each in singles if each.plausibility.to_unique and _is_key_name(each.left)]

    def is_copy(each: _Candidate, key: _Candidate) -> bool:
        if each.left.sample is not key.left.sample or each.right.sample is not key.right.sample:
            return False
        partners = each.right.rows_with(each.left)
        same = (partners == key.right.rows_with(key.left))[partners >= 0]
        return bool(same.mean() >= _NEARLY_WHOLE)

    return [
        each
        for each in singles
        if _is_key_name(each.left) or not any(is_copy(each, key) for key in keys)
    ]


def _is_key_name(field: CandidateKey) -> bool:
    return names.suggests_entity(field.fields[0])


def _composite(
    sources: Sequence[SourceProfile], sharing: dict[tuple[CandidateKey, str], list[Overlap]]
) -> Iterator[_Candidate]:
    """Yield, for each two sources, the best join to a unique pair of fields."""
    for target, other in product(sources, repeat=2):
        found = []
        for pair in target.unique_pairs:
            rights = [target.field(name) for name in pair.fields]
            choices = [
                _best_sharing(sharing.get((f, other.sample.name), []), other) for f in rights
            ]
            for one, another in product(*choices):
                if one is another:
                    continue
                overlap = Overlap.of(one.paired_with(another), pair)
                if score := plausibility.of_pairs(overlap, [one, another], rights):
                    found.append(_Candidate(score, overlap.left, pair))
        if found:
            yield max(found, key=_rank)


def _best_sharing(found: list[Overlap], source: SourceProfile) -> list[FieldProfile]:
    """Return the fields whose values are most nearly those of one part of a composite key."""

    def likeness(overlap: Overlap) -> float:
        return overlap.seen * min(len(overlap.left.distinct) / len(overlap.right.distinct), 1)

    best = sorted(found, key=likeness, reverse=True)[:_MOST_PART_CHOICES]
    return [source.field(overlap.left.fields[0]) for overlap in best]
