"""Two views walked together: sums of products over their join, and how far to trust them."""

from functools import cached_property

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.view import ColumnView, check_same
from streamsketch.compiled import kernel
from streamsketch.estimate.doubt import NO_DOUBT, Doubt
from streamsketch.estimate.outline import outline, recentre
from streamsketch.estimate.unmatched import Unmatched, unmatched
from streamsketch.estimate.walk import (
    MEASURES,
    PRODUCT,
    PRODUCTS,
    WEAR_KINDS,
    centres,
    match,
    spread,
    walk,
)

Product = tuple[int, int]

_SIDES = np.array(PRODUCTS).T.copy()


def matched_keys(left: ColumnView, right: ColumnView) -> tuple[Ints, Ints]:
    check_same("join", left, right, "seed")
    positions = np.empty((2, min(len(left.keys), len(right.keys)) + 1), np.int64)
    count = match(left.keys, right.keys, positions[0], positions[1])
    return positions[0, :count], positions[1, :count]


class Pair:
    def __init__(self, left: ColumnView, right: ColumnView) -> None:
        self.left, self.right = left, right
        self.exact = left.exact and right.exact
        self._keys = matched_keys(left, right)
        self.matches = len(self._keys[0])
        ours = left.layers, left.starts, self._keys[0]
        theirs = right.layers, right.starts, self._keys[1]
        self.centres = centres(*ours, *theirs)
        most = 0
        if not self.exact:
            most = (
                self.matches
                + len(left.layers)
                - len(left.keys)
                + len(right.layers)
                - len(right.keys)
            )
        sums, wear = np.zeros((2, len(PRODUCTS))), np.zeros(WEAR_KINDS)
        terms, chances, opens = (
            np.empty((most, len(PRODUCTS))),
            np.empty(most),
            np.empty(most, bool),
        )
        steps = walk(
            *ours,
            self.centres[0],
            *theirs,
            self.centres[1],
            sums[0],
            sums[1],
            terms,
            chances,
            opens,
            wear,
        )
        self._steps = terms, chances[:steps], opens
        self._certain, self._sampled = sums.tolist()
        self.wear: list[float] = wear.tolist()
        #: Each step's term and its share of the variance, for the last call of `doubt`.
        self.step_values, self.step_shares = np.empty(steps), np.empty(steps)

    def certain(self, product: Product) -> float:
        """The part of the sum that both sides hold for certain."""
        return self._certain[PRODUCT[product]]

    def total(self, product: Product) -> float:
        row = PRODUCT[product]
        return self._certain[row] + self._sampled[row]

    @cached_property
    def unmatched(self) -> tuple[Unmatched, Unmatched]:
        left, right = self._keys
        return (
            unmatched(self.left, left, self.centres[0], self.right, right),
            unmatched(self.right, right, self.centres[1], self.left, left),
        )

    def doubt(self, factors: dict[Product, float], *, given_sample: bool = False) -> Doubt:
        """The doubt of a weighted sum of products: over all samples, or only given this one."""
        if self.exact:
            return NO_DOUBT
        rows = np.array([PRODUCT[product] for product in factors])
        weights = np.array(list(factors.values()))
        seen, cubes, fourths = spread(
            rows, weights, *self._steps, self.step_values, self.step_shares
        )
        reaches = self._reaches if given_sample else (1.0, 1.0)
        unseen, next_match = _expected(rows, weights, _SIDES, self._models, *reaches)
        return Doubt(max(seen, 0.0), unseen, next_match, cubes, fourths)

    @cached_property
    def _models(self) -> Floats:
        """For each side: its exposed keys, its share of one more match, and its sampling noise."""
        models = np.empty((2, 3, MEASURES, MEASURES))
        for side, view in enumerate((self.left, self.right)):
            alone, lacking = outline(view), self.unmatched[side]
            _model(
                *(models[side], lacking.exposed, lacking.partner_rate, alone.bulk),
                *(1 / (lacking.tried + 2), alone.noise, alone.centre - self.centres[side]),
            )
        return models

    @cached_property
    def _reaches(self) -> tuple[float, float]:
        """For each side, the share of its expected variance that can be error in this sample.

        A heavy key's dropped partner adds much variance, nearly all from the rare samples that
        catch it and scale it up. In one that has not, the error is only the partner itself.
        """
        left, right = (
            min(6 * other.least_p * (1 + lacking.likely_partners) + 2 / (1 + self.matches), 1.0)
            for lacking, other in zip(self.unmatched, (self.right, self.left), strict=True)
        )
        return left, right


@kernel
def _model(
    model: Floats,
    exposed: Floats,
    rate: float,
    bulk: Floats,
    share: float,
    noise: Floats,
    by: float,
) -> None:
    for x in range(MEASURES):
        for y in range(MEASURES):
            model[0, x, y], model[1, x, y] = exposed[x, y] * rate, bulk[x, y] * share
            model[2, x, y] = noise[x, y]
    recentre(model[1], by)
    recentre(model[2], by)


@kernel
def _expected(
    rows: Ints, factors: Floats, sides: Ints, models: Floats, left_reach: float, right_reach: float
) -> tuple[float, float]:
    """A side's keys times the other side's noise, as if the two were independent."""
    unseen = from_left = from_right = 0.0
    for i in range(len(rows)):
        for j in range(len(rows)):
            a, b, c, d = sides[0, rows[i]], sides[0, rows[j]], sides[1, rows[i]], sides[1, rows[j]]
            left_noise = factors[i] * factors[j] * models[0, 2, a, b] * right_reach
            right_noise = factors[i] * factors[j] * models[1, 2, c, d] * left_reach
            unseen += models[0, 0, a, b] * right_noise + models[1, 0, c, d] * left_noise
            from_left += models[0, 1, a, b] * right_noise
            from_right += models[1, 1, c, d] * left_noise
    return max(unseen, 0.0), max(from_left, from_right, 0.0)
