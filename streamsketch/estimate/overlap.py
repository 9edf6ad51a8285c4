"""How far two columns overlap: shared keys, Jaccard, match rates and cosine."""

import math
from dataclasses import replace

from streamsketch.estimate.doubt import Doubt
from streamsketch.estimate.intervals import at_least, normal_quantile, within
from streamsketch.estimate.moments import SIDE_NAMES
from streamsketch.estimate.outline import outline
from streamsketch.estimate.pair import Pair, Product
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.sums import sampled, sum_of
from streamsketch.estimate.walk import KEY, RAW, N


def shared_keys(pair: Pair, confidence: float) -> Estimate:
    value = pair.total((KEY, KEY))
    if pair.exact:
        return Estimate.certain(value)
    estimate = at_least(sampled(pair, (KEY, KEY)).around(value, confidence), 0.0)
    # An exact side bounds the interval. The value may pass that, or it would be biased.
    most = min((len(view.keys) for view in (pair.left, pair.right) if view.exact), default=math.inf)
    high = min(estimate.high or 0.0, max(float(most), value))
    return replace(estimate, low=min(estimate.low or 0.0, float(most)), high=high)


def jaccard(pair: Pair, confidence: float) -> Estimate:
    left, right = pair.unmatched
    step = 1 / min(pair.left.least_p, pair.right.least_p)
    doubt = _doubt_of_unmatched(pair, left.keys_variance + right.keys_variance, step)
    alone = left.keys + right.keys
    return _share(pair, (KEY, KEY), alone, doubt, "neither column has a key", confidence)


def match_rate(pair: Pair, side: int, confidence: float) -> Estimate:
    """Blends two counts of the matched rows: directly, and as all rows less the unmatched."""
    view, other = (pair.right, pair.left) if side else (pair.left, pair.right)
    product, lacking = (KEY, N) if side else (N, KEY), pair.unmatched[side]
    empty = f"the {SIDE_NAMES[side]} column has no rows"
    rest = _doubt_of_unmatched(pair, lacking.rows_variance, view.rows / (lacking.settled + 2))
    if pair.exact or (view.mode == "set" and not view.exact):
        return _share(pair, product, lacking.rows, rest, empty, confidence)
    if view.rows <= 0:
        return Estimate.undefined(empty)
    # An exposed key is unmatched for all we know, however many of the settled ones have partners.
    odds = 1 + (1 / other.least_p - 1) * (1 - lacking.partner_rate)
    rest = rest._replace(unseen=odds * float(lacking.exposed[N, N]))
    direct = sampled(pair, product)
    weight = rest.variance / (rest.variance + direct.variance) if rest.variance else 0.0
    weight = weight if pair.matches else 1.0  # no match seen is a rate of 0, not a little over
    value = weight * pair.total(product) + (1 - weight) * (view.rows - lacking.rows)
    doubt = direct.times(weight / view.rows).plus(rest.times((weight - 1) / view.rows))
    return within(doubt.around(value / view.rows, confidence), 0.0, 1.0)


def _doubt_of_unmatched(pair: Pair, variance: float, step: float) -> Doubt:
    """`step` is what one more settled key without a partner would add."""
    seen = max(variance, 0.0)
    next_one = step * step * (1 - min(pair.left.least_p, pair.right.least_p))
    return Doubt(seen, next_match=next_one, cubes=(seen + next_one) * step)


def _share(
    pair: Pair, product: Product, rest: float, rest_doubt: Doubt, empty: str, confidence: float
) -> Estimate:
    """A sum over matched keys, as a share of itself plus a sum over unmatched ones."""
    part = max(pair.total(product), 0.0)
    whole = part + max(rest, 0.0)
    if not whole:
        too_few = "too few keys are sampled; a larger size would settle it"
        return Estimate.undefined(empty if pair.exact else too_few)
    share = part / whole
    if pair.exact:
        return Estimate.certain(share)
    doubt = sampled(pair, product).times((1 - share) / whole).plus(rest_doubt.times(-share / whole))
    return within(doubt.around(share, confidence), 0.0, 1.0)


def cosine(pair: Pair, confidence: float, method: str) -> Estimate:
    sides = outline(pair.left), outline(pair.right)
    for name, side in zip(SIDE_NAMES, sides, strict=True):
        if side.squared_norm <= 0:
            return Estimate.undefined(f"every {name} key's sum is 0")
    scale = math.sqrt(sides[0].squared_norm) * math.sqrt(sides[1].squared_norm)
    product = sum_of(pair, (RAW, RAW), confidence, method)
    value, low, high = ((end or 0.0) / scale for end in (product.value, product.low, product.high))
    # The norms' errors are taken as independent of the inner product's, which errs wide.
    relative = sum(
        max(s.squared_norm_variance, 0.0) / s.squared_norm / s.squared_norm / 4 for s in sides
    )
    extra = normal_quantile(confidence) * abs(value) * math.sqrt(relative)
    low, high = value - math.hypot(value - low, extra), value + math.hypot(high - value, extra)
    return within(Estimate(value, low, high, product.exact, product.reason), -1.0, 1.0)
