"""Two views matched by key: the sums of products over their join, and the variance of each.

Every estimator takes a `Pair`. `estimate.delayed` has the variant in which rows must also be near
each other in time.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.column.layer import Layers
from streamsketch.column.view import ColumnView, check_same
from streamsketch.compiled import kernel
from streamsketch.estimate import dropped, steps
from streamsketch.estimate.measures import MEASURES, Product
from streamsketch.estimate.repeats import HeldRows
from streamsketch.estimate.summary import summary
from streamsketch.estimate.terms import Design
from streamsketch.estimate.unmatched import Partners, Unmatched, unmatched
from streamsketch.estimate.variance import Variance

SIDE_NAMES = ("left", "right")

Factors = dict[Product, float]
#: Layers; where each key's layers start; and the positions of the keys that have a partner.
Matched = tuple[Layers, Ints, Ints]

# A centre only has to be near the mean, and beside sampling error a few keys' mean is.
_CENTRING_KEYS = 128

# See `Pair._shares_in_error`. Chosen so that means and variances cover 95% in the benchmark.
_SHARE_PER_PARTNER, _SHARE_PER_MATCH = 6, 2


class Total(NamedTuple):
    """The sum of a product over the join."""

    certain: float  # from the layers that both sides hold with p = 1
    sampled: float  # the Horvitz-Thompson estimate of the rest
    held: float  # from all the layers that are held, not scaled up

    @property
    def value(self) -> float:
        return self.certain + self.sampled


@cache
def as_array(products: tuple[Product, ...]) -> Ints:
    return np.array(products)


def matched_keys(left: ColumnView, right: ColumnView) -> tuple[Ints, Ints]:
    """The positions, in each view, of the keys that both hold."""
    check_same("join", left, right, "seed")
    positions = np.empty((2, min(len(left.keys), len(right.keys)) + 1), np.int64)
    count = steps.match(left.keys, right.keys, positions[0], positions[1])
    return positions[0, :count], positions[1, :count]


class Pair:
    """`method` says whether sums come from the "sample", the "linear" sketch, or both ("auto").

    An array of terms has one for each step of the matched keys, then one for each layer of the
    left side's unmatched keys, then of the right's.
    """

    #: Whether a key's rows all meet each other, whatever their times.
    whole_keys = True

    @cached_property
    def recurrence(self) -> float:
        """In how many time buckets a typical key has a term."""
        return 1.0

    def __init__(
        self,
        left: ColumnView,
        right: ColumnView,
        method: str = "auto",
        centres: tuple[float, float] | None = None,
    ) -> None:
        self.views, self.method = (left, right), method
        self.exact = left.exact and right.exact
        #: Where estimators keep what they work out about this pair.
        self.derived: dict = {}
        self._totals: dict[Product, Total] = {}
        ours, theirs = self._matched()
        self.positions = ours[2], theirs[2]
        self.matches = len(ours[2])
        some = self.matches if self.exact else _CENTRING_KEYS
        self.centres = centres or steps.centres(
            *ours[:2], ours[2][:some], *theirs[:2], theirs[2][:some]
        )
        lower_layers = sum(len(layers) - len(starts) + 1 for layers, starts, _ in (ours, theirs))
        self._steps = np.empty((steps.STEP_ROWS, 1 + self.matches + lower_layers))
        errors = np.zeros(steps.ERROR_BOUNDS)
        self._count = steps.fill_steps(
            *ours, self.centres[0], *theirs, self.centres[1], self._steps, errors
        )
        self.rounding_errors: list[float] = errors.tolist()

    def _matched(self) -> tuple[Matched, Matched]:
        (left, right), (ours, theirs) = self.views, matched_keys(*self.views)
        return (left.layers, left.starts, ours), (right.layers, right.starts, theirs)

    def about(self, side: int) -> tuple["Pair", int]:
        """The pair that judges the rows of a side, and that side's number in it."""
        return self, side

    def known_rows(self, side: int) -> float | None:
        """The rows of a side, if they are known exactly and each is either matched or unmatched."""
        view = self.views[side]
        return view.rows if view.mode == "add" or view.exact else None

    def sampled_rows(self, side: int) -> float:
        """The rows of a side that its settled keys stand for."""
        return self.views[side].rows

    def held_rows(self, side: int) -> HeldRows:
        view = self.views[side]
        if "held_rows" not in view.derived:
            held = HeldRows()
            held.add(view)
            view.derived["held_rows"] = held
        return view.derived["held_rows"]

    def step_measures(self) -> Floats:
        """Both sides' measures after each step. If the pair is exact, each key has one step."""
        return self._steps[: 2 * MEASURES, 1 : self._count]

    def total(self, product: Product) -> Total:
        if product not in self._totals:
            self._totals[product] = Total(*steps.total(self._steps, self._count, *product))
        return self._totals[product]

    @cached_property
    def partners(self) -> tuple[Partners, Partners]:
        (left, right), (ours, theirs) = self.views, self.positions
        return partners_of(left, ours, right, theirs), partners_of(right, theirs, left, ours)

    @cached_property
    def unmatched(self) -> tuple[Unmatched, Unmatched]:
        left, right = map(unmatched, self.views, self.partners, self.centres)
        return left, right

    @cached_property
    def design(self) -> Design:
        miss, same_key = self._steps[steps.MISS :, : self._count]
        lacking = self.unmatched
        repeats = [each.owners[1:] == each.owners[:-1] for each in lacking]
        firsts = [np.zeros(min(len(each.owners), 1)) for each in lacking]
        return Design(
            np.concatenate([miss, 1 - lacking[0].chances, 1 - lacking[1].chances]),
            np.concatenate([same_key, firsts[0], repeats[0], firsts[1], repeats[1]]),
        )

    def terms(self, factors: Factors) -> Floats:
        """The sampled terms of a weighted sum of products, in the order of `design`."""
        inputs = self._blank_inputs()
        products, weights = as_array(tuple(factors)), np.array(list(factors.values()))
        steps.step_terms(self._steps, products, weights, inputs[: self._count])
        return self.design.arranged(inputs)

    def unmatched_terms(self, side: int, amounts: Floats) -> tuple[float, Floats]:
        """The certain part and the sampled terms of a side's unmatched `rows` or `keys`."""
        inputs = self._blank_inputs()
        first = self._count + side * len(self.unmatched[0].chances)
        inputs[first : first + len(amounts)] = amounts
        return self.design.split(self.design.arranged(inputs))

    def _blank_inputs(self) -> Floats:
        return np.zeros(self._count + sum(len(each.chances) for each in self.unmatched))

    def variance(self, factors: Factors, *, given_sample: bool = False) -> Variance:
        """The variance of a weighted sum of products: over all samples, or given this one."""
        observed = self.design.variance(self.terms(factors))
        return observed.plus(self.unobserved(factors, given_sample=given_sample))

    def unobserved(self, factors: Factors, *, given_sample: bool = False) -> Variance:
        """The part of that variance which comes from `estimate.dropped`."""
        products, weights = as_array(tuple(factors)), np.array(list(factors.values()))
        shares = self._shares_in_error if given_sample else (1.0, 1.0)
        return Variance(0.0, *dropped.expected_variance(products, weights, self.models, *shares))

    @cached_property
    def models(self) -> Floats:
        models = np.empty((2, 3, MEASURES, MEASURES))
        for side, view in enumerate(self.views):
            dropped.side_model(view, self.unmatched[side], self.centres[side], models[side])
            models[side, dropped.ONE_MORE] *= self.recurrence**2
        return models

    @cached_property
    def _shares_in_error(self) -> tuple[float, float]:
        """For each side, the share of its expected variance that can be error in this sample.

        A heavy key's dropped partner adds much variance, nearly all from the rare samples that
        catch it and scale it up. In one that has not, the error is only the partner itself.
        """
        left, right = (
            _SHARE_PER_PARTNER * other.least_row_p * (1 + lacking.likely_partners)
            + _SHARE_PER_MATCH / (1 + self.matches)
            for lacking, other in zip(self.unmatched, self.views[::-1], strict=True)
        )
        return min(left, 1.0), min(right, 1.0)


def partners_of(view: ColumnView, own: Ints, other: ColumnView, theirs: Ints) -> Partners:
    rows, settled_p = np.zeros((2, len(view.keys)))
    held, certain = np.zeros((2, len(view.keys)), np.bool_)
    settled_p[: view.keys_below(other.least_row_p)] = other.least_row_p
    partners = Partners(rows, held, certain, settled_p)
    _copy_partners(own, theirs, summary(other).rows, summary(other).certain, partners)
    return partners


@kernel
def _copy_partners(own: Ints, theirs: Ints, rows: Floats, certain: Flags, out: Partners) -> None:
    for k in range(len(own)):
        to, source = np.uint64(own[k]), np.uint64(theirs[k])
        out.rows[to], out.held[to], out.certain[to] = rows[source], True, certain[source]
