"""How far two columns overlap: shared keys, Jaccard, match rates and cosine."""

import math

from streamsketch.estimate.intervals import at_least, interval, within
from streamsketch.estimate.moments import SIDE_NAMES
from streamsketch.estimate.outline import outline
from streamsketch.estimate.pair import Pair
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.sums import interval_of, sampled, sum_of
from streamsketch.estimate.walk import KEY, RAW, N


def shared_keys(pair: Pair, confidence: float) -> Estimate:
    value = pair.total((KEY, KEY))
    if pair.exact:
        return Estimate.certain(value)
    doubt = sampled(pair, (KEY, KEY))
    return at_least(interval_of(value, doubt.variance, doubt.cubes, confidence), 0.0)


def jaccard(pair: Pair, confidence: float) -> Estimate:
    left, right = pair.unmatched
    alone = max(left.keys + right.keys, 0.0)
    least_p = min(pair.left.least_p, pair.right.least_p)
    missed = (1 - least_p) / least_p**2  # the variance of one more key found alone
    variance = left.keys_variance + right.keys_variance + missed
    return _share(pair, (KEY, KEY), alone, variance, "neither column has a key", confidence)


def match_rate(pair: Pair, side: int, confidence: float) -> Estimate:
    """The matched rows over all rows, or one less the unmatched over all: whichever is surer."""
    view, other = (pair.right, pair.left) if side else (pair.left, pair.right)
    product, lacking = (KEY, N) if side else (N, KEY), pair.unmatched[side]
    empty = f"the {SIDE_NAMES[side]} column has no rows"
    least_p = min(view.least_p, other.least_p)
    step = max(view.rows, 1) / (len(view.keys) * 0 + _settled(pair, side) + 2)
    missed = step * step * (1 - least_p)
    if pair.exact or (view.mode == "set" and not view.exact):
        return _share(
            pair, product, lacking.rows, lacking.rows_variance + missed, empty, confidence
        )
    if view.rows <= 0:
        return Estimate.undefined(empty)
    doubt = sampled(pair, product)
    # An exposed key is unmatched for all we know, however many of the settled ones have partners.
    odds = 1 + (1 / other.least_p - 1) * (1 - lacking.partner_rate)
    variance = max(lacking.rows_variance, 0.0) + missed + odds * float(lacking.exposed[N, N])
    weight = variance / (variance + doubt.variance) if variance else 0.0
    value = weight * pair.total(product) + (1 - weight) * (view.rows - lacking.rows)
    cubes = (
        weight**3 * doubt.cubes
        - (1 - weight) ** 3 * (max(lacking.rows_variance, 0) + missed) * step
    )
    variance = weight**2 * doubt.variance + (1 - weight) ** 2 * variance
    rate = interval_of(value / view.rows, variance / view.rows**2, cubes / view.rows**3, confidence)
    return within(rate, 0.0, 1.0)


def _settled(pair: Pair, side: int) -> int:
    return pair.unmatched[side].settled


def _share(
    pair: Pair,
    product: tuple[int, int],
    rest: float,
    rest_variance: float,
    empty: str,
    confidence: float,
) -> Estimate:
    """A sum over matched keys, as a share of itself plus a sum over unmatched ones."""
    part = max(pair.total(product), 0.0)
    whole = part + rest
    if whole <= 0:
        if pair.exact:
            return Estimate.undefined(empty)
        return Estimate.undefined("too few keys are sampled; a larger size would settle it")
    share = part / whole
    if pair.exact:
        return within(Estimate.certain(share), 0.0, 1.0)
    doubt, rest_variance = sampled(pair, product), max(rest_variance, 0.0)
    up, down = (1 - share) / whole, share / whole
    variance = up**2 * doubt.variance + down**2 * rest_variance
    rest_step = rest_variance / (rest + math.sqrt(rest_variance)) if rest_variance else 0.0
    cubes = up**3 * doubt.cubes - down**3 * rest_variance * rest_step
    return within(interval_of(share, variance, cubes, confidence), 0.0, 1.0)


def cosine(pair: Pair, confidence: float, method: str) -> Estimate:
    sides = outline(pair.left), outline(pair.right)
    for name, side in zip(SIDE_NAMES, sides, strict=True):
        if side.squared_norm <= 0:
            return Estimate.undefined(f"every {name} key's sum is 0")
    scale = math.sqrt(sides[0].squared_norm) * math.sqrt(sides[1].squared_norm)
    product = sum_of(pair, (RAW, RAW), confidence, method)
    value, low, high = ((end or 0.0) / scale for end in (product.value, product.low, product.high))
    # The norms' errors are taken as independent of the inner product's, which errs on the wide side.
    relative = sum(max(s.squared_norm_variance, 0.0) / s.squared_norm**2 / 4 for s in sides)
    extra = (interval(0.0, relative * value * value, confidence).high) or 0.0
    low, high = value - math.hypot(value - low, extra), value + math.hypot(high - value, extra)
    return within(Estimate(value, low, high, product.exact, product.reason), -1.0, 1.0)
