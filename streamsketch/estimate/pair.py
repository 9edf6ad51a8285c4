"""Two views walked together: sums of products over their join, and how far to trust them."""

from functools import cache, cached_property

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.view import ColumnView, check_same
from streamsketch.compiled import kernel
from streamsketch.estimate.doubt import NO_DOUBT, Doubt
from streamsketch.estimate.outline import outline, recentre
from streamsketch.estimate.steps import spread, total
from streamsketch.estimate.unmatched import Unmatched, unmatched
from streamsketch.estimate.walk import MEASURES, STEP_ROWS, WEAR_KINDS, centres, match, walk

Product = tuple[int, int]

# A centre only has to be near the mean, and beside sampling error a few keys' mean is.
_CENTRING_KEYS = 128


@cache
def _listed(products: tuple[Product, ...]) -> Ints:
    return np.array(products)


def matched_keys(left: ColumnView, right: ColumnView) -> tuple[Ints, Ints]:
    check_same("join", left, right, "seed")
    positions = np.empty((2, min(len(left.keys), len(right.keys)) + 1), np.int64)
    count = match(left.keys, right.keys, positions[0], positions[1])
    return positions[0, :count], positions[1, :count]


class Pair:
    def __init__(self, left: ColumnView, right: ColumnView) -> None:
        self.left, self.right = left, right
        self.exact = left.exact and right.exact
        self._keys = left_keys, right_keys = matched_keys(left, right)
        self.matches = len(left_keys)
        ours, theirs = (left.layers, left.starts), (right.layers, right.starts)
        some = self.matches if self.exact else _CENTRING_KEYS
        self.centres = centres(*ours, left_keys[:some], *theirs, right_keys[:some])
        lower_layers = len(left.layers) - len(left.keys) + len(right.layers) - len(right.keys)
        self._steps = np.empty((STEP_ROWS, 1 + self.matches + lower_layers))
        wear = np.zeros(WEAR_KINDS)
        self._count = walk(
            *(*ours, left_keys, self.centres[0]),
            *(*theirs, right_keys, self.centres[1]),
            *(self._steps, wear),
        )
        self.wear: list[float] = wear.tolist()
        self._totals: dict[Product, tuple[float, float]] = {}
        #: Each step's term and its share of the variance, for the last call of `doubt`.
        self.step_values, self.step_shares = np.empty(self._count), np.empty(self._count)

    def certain(self, product: Product) -> float:
        """The part of the sum that both sides hold for certain."""
        return self._parts(product)[0]

    def total(self, product: Product) -> float:
        certain, sampled = self._parts(product)
        return certain + sampled

    def _parts(self, product: Product) -> tuple[float, float]:
        if product not in self._totals:
            self._totals[product] = total(self._steps, self._count, *product)
        return self._totals[product]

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
        products, weights = _listed(tuple(factors)), np.array(list(factors.values()))
        outputs = self.step_values, self.step_shares
        seen, cubes, fourths = spread(self._steps, products, weights, *outputs)
        reaches = self._reaches if given_sample else (1.0, 1.0)
        unseen, next_match = _expected(products, weights, self._models, *reaches)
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
    products: Ints, factors: Floats, models: Floats, left_reach: float, right_reach: float
) -> tuple[float, float]:
    """A side's keys times the other side's noise, as if the two were independent."""
    unseen = from_left = from_right = 0.0
    for i in range(len(factors)):
        for j in range(len(factors)):
            a, b, c, d = products[i, 0], products[j, 0], products[i, 1], products[j, 1]
            left_noise = factors[i] * factors[j] * models[0, 2, a, b] * right_reach
            right_noise = factors[i] * factors[j] * models[1, 2, c, d] * left_reach
            unseen += models[0, 0, a, b] * right_noise + models[1, 0, c, d] * left_noise
            from_left += models[0, 1, a, b] * right_noise
            from_right += models[1, 1, c, d] * left_noise
    return max(unseen, 0.0), max(from_left, from_right, 0.0)
