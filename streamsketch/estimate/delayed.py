"""The join in which rows must also be near each other in time: what `within` estimates from.

Idea: join each left bucket with the right buckets that it may meet, and add up. Buckets that are
exact on both sides are reduced to their totals at once. The others are laid end to end, with each
(key, bucket) as a key of its own, and every estimator then runs on them as on any `Pair`.

Guarantee: exact while every bucket is, however long the window, and otherwise as unbiased as a
plain join. A key has one hash in all buckets, so its terms count as one key's in the variance.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.column.layer import LAYER, joined
from streamsketch.column.ordering import coalesced
from streamsketch.column.state import ColumnState
from streamsketch.column.view import ColumnView, stack, with_layers
from streamsketch.estimate import steps
from streamsketch.estimate.buckets import Bucket, Buckets
from streamsketch.estimate.measures import KEY, MEASURES, Product
from streamsketch.estimate.pair import Factors, Matched, Pair, Total, matched_keys, partners_of
from streamsketch.estimate.repeats import HeldRows
from streamsketch.estimate.terms import Design
from streamsketch.estimate.unmatched import Partners, Unmatched, exposed_by_key, unmatched

# Sampled buckets are shrunk so that together they have about this many layers, which bounds an
# answer's memory near 200 MB. A window of 60 buckets and a delay of 2 keeps the default size.
_MOST_LAYERS = 1 << 20
_LEAST_SIZE = 64

_SHARED_KEYS = (KEY, KEY)


@dataclass(slots=True)
class _ExactPart:
    """The sums over all the buckets that are exact on both sides."""

    centres: tuple[float, float] | None = None
    totals: Floats = field(default_factory=lambda: np.zeros((MEASURES, MEASURES)))
    rounding_errors: Floats = field(default_factory=lambda: np.zeros(steps.ERROR_BOUNDS))
    matched_ids: list[Ids] = field(default_factory=list)
    unmatched_rows: float = 0.0
    unmatched_keys: float = 0.0

    def add(self, bucket: Bucket) -> None:
        own = bucket.own
        # An exact view has one layer a key, and only those that match are worth sorting.
        layers = [other.layers.take(matched_keys(own, other)[1]) for other in bucket.others]
        pair = Pair(own, with_layers(bucket.others, coalesced(layers)), centres=self.centres)
        measures, ours = pair.step_measures(), pair.positions[0]
        if pair.matches:
            self.centres = pair.centres
            self.totals += measures[:MEASURES] @ measures[MEASURES:].T
            self.rounding_errors += pair.rounding_errors
            self.matched_ids.append(own.keys[ours[measures[KEY] * measures[MEASURES + KEY] > 0]])
        lacking = own.key_rows.copy()
        lacking[ours[measures[MEASURES + KEY] > 0]] = 0
        self.unmatched_rows += float(lacking.sum())
        self.unmatched_keys += np.count_nonzero(lacking > 0)


class DelayedPair(Pair):
    """`forward` has the left side's buckets. `backward` has the right's, looking back."""

    whole_keys = False

    def __init__(self, forward: Buckets, backward: Buckets, method: str = "auto") -> None:
        self._directions = forward, backward
        self._exact, self._held = _ExactPart(), HeldRows()
        self._sampled: list[tuple[ColumnView, ColumnView]] = []
        size = max(_LEAST_SIZE, 1 << (_MOST_LAYERS // max(forward.views, 1) | 1).bit_length() - 1)
        ours, theirs = ([_header(view)] for view in forward.empty)
        for bucket in forward.load():
            own, others = bucket.own, bucket.others or [forward.empty[1]]
            if bucket.exact:
                self._exact.add(Bucket(own, others))
            else:
                own = _shrunk(own, size)
                self._sampled.append((own, stack([_shrunk(other, size) for other in others])))
                others = [self._sampled[-1][1]]
            self._held.add(own)
            ours.append(_header(own))
            theirs += map(_header, others)
        self._matches = [matched_keys(*views) for views in self._sampled]
        left = _end_to_end(ours, [own for own, _ in self._sampled])
        right = _end_to_end(theirs, [other for _, other in self._sampled])
        super().__init__(left, right, method, self._exact.centres)
        self.rounding_errors = (self._exact.rounding_errors + self.rounding_errors).tolist()
        self._exact_ids = _distinct(self._exact.matched_ids)
        self.matches = len(_distinct([self._exact_ids, left.keys[self.positions[0]]]))

    def _matched(self) -> tuple[Matched, Matched]:
        def side(number: int) -> Matched:
            firsts = np.cumsum([0, *(len(views[number].keys) for views in self._sampled)])
            spots = [each[number] + at for each, at in zip(self._matches, firsts, strict=False)]
            view = self.views[number]
            return view.layers, view.starts, np.concatenate([np.empty(0, np.int64), *spots])

        return side(0), side(1)

    def about(self, side: int) -> tuple[Pair, int]:
        return (self._mirror if side else self), 0

    @cached_property
    def _mirror(self) -> "DelayedPair":
        return DelayedPair(*self._directions[::-1], self.method)

    def known_rows(self, side: int) -> float | None:
        """A right row is met from several buckets, so only the left side's rows are a total."""
        return None if side else self.views[0].rows

    def sampled_rows(self, side: int) -> float:
        return sum(views[side].rows for views in self._sampled)

    def held_rows(self, side: int) -> HeldRows:
        return self._held

    def total(self, product: Product) -> Total:
        certain, sampled, held = super().total(product)
        exact = float(self._exact.totals[product])
        if product == _SHARED_KEYS:
            certain, terms = self.design.split(self._first_matches)
            sampled, held = float(terms.sum()), float(self._first_matches.sum())
            exact = float(len(self._exact_ids))
        return Total(certain + exact, sampled, held + exact)

    def terms(self, factors: Factors) -> Floats:
        if _SHARED_KEYS in factors:
            return factors[_SHARED_KEYS] * self.design.split(self._first_matches)[1]
        return super().terms(factors)

    @cached_property
    def _first_matches(self) -> Floats:
        """What each term adds to the shared keys: a key counts once, however many buckets match."""
        design, measures = self.design, self.step_measures()
        matched, inputs = measures[KEY] * measures[MEASURES + KEY], self._blank_inputs()
        same_key = self._steps[steps.SAME_KEY, 1 : self._count]
        inputs[1 : self._count] = matched - same_key * np.roll(matched, 1)
        new = ~np.isin(self._input_ids, self._exact_ids)
        is_shared = design.running(design.arranged(inputs * new)) > 0.5
        return design.changes(is_shared.astype(np.float64))

    @cached_property
    def partners(self) -> tuple[Partners, Partners]:
        def side(number: int) -> Partners:
            pairs = [*zip(self._sampled, self._matches, strict=True)] or [
                (self.views, self.positions)
            ]
            parts = [
                partners_of(views[number], spots[number], views[1 - number], spots[1 - number])
                for views, spots in pairs
            ]
            return Partners(*map(np.concatenate, zip(*parts, strict=True)))

        return side(0), side(1)

    @cached_property
    def unmatched(self) -> tuple[Unmatched, Unmatched]:
        left, right = (
            replace(unmatched(*side), exposed=exposed_by_key(*side))
            for side in zip(self.views, self.partners, self.centres, strict=True)
        )
        # The exact buckets come as one more certain entry. The right's entries are never used.
        left = replace(
            left,
            chances=np.r_[left.chances, 1.0],
            rows=np.r_[left.rows, self._exact.unmatched_rows],
            keys=np.r_[left.keys, self._exact.unmatched_keys],
        )
        none = np.empty(0)
        return left, replace(right, owners=right.owners[:0], chances=none, rows=none, keys=none)

    @cached_property
    def recurrence(self) -> float:
        keys = self.views[0].keys
        light = keys[keys < np.uint64(min(self.views[0].least_row_p, 0.5) * 2**64)]
        return max(len(light), 1) / max(len(_distinct([light])), 1)

    @cached_property
    def _input_ids(self) -> Ids:
        """The key of each input: the blank step, the steps, then the left side's unmatched."""
        keys, no_key = self.views[0].keys, np.zeros(1, np.uint64)
        of_step: Ints = np.cumsum(self._steps[steps.SAME_KEY, 1 : self._count] == 0) - 1
        lacking = keys[self.unmatched[0].owners]
        return np.concatenate([no_key, keys[self.positions[0][of_step]], lacking, no_key])

    @cached_property
    def design(self) -> Design:
        scales = np.r_[1.0, self._steps[steps.SCALE, 1 : self._count]]
        chances = (1 / scales).astype(np.float32)  # back on the grid, whatever 1 / p rounded
        return Design.of(self._input_ids, np.r_[chances, self.unmatched[0].chances])


def _header(view: ColumnView) -> ColumnView:
    """The view's rows and thresholds, without the arrays that they would keep in memory."""
    return with_layers([view], np.empty(0, LAYER))


def _shrunk(view: ColumnView, size: int) -> ColumnView:
    if len(view.layers) <= size:
        return view
    if view.derived.get("shrunk", (0,))[0] != size:
        bare = with_layers([view], view.layers)
        view.derived["shrunk"] = size, ColumnState.of_view(bare, size).view()
    return view.derived["shrunk"][1]


def _end_to_end(headers: list[ColumnView], views: list[ColumnView]) -> ColumnView:
    """One view in which the same id in two of `views` is two keys, so its ids do not ascend."""
    whole = with_layers(headers, joined([np.empty(0, LAYER), *(view.layers for view in views)]))
    firsts = np.cumsum([0, *(len(view.layers) for view in views)])
    starts = [view.starts[:-1] + first for view, first in zip(views, firsts, strict=False)]
    vars(whole)["starts"] = np.concatenate([*starts, firsts[-1:]])
    return whole


def _distinct(ids: list[Ids]) -> Ids:
    every = np.sort(np.concatenate([np.empty(0, np.uint64), *ids]))
    return every[np.r_[True, every[1:] != every[:-1]][: len(every)]]
