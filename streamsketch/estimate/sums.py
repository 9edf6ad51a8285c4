"""Join size, inner product and sums: the statistics that both sample and linear sketch estimate."""

from streamsketch.arrays import Floats
from streamsketch.column.layer import ROUNDING
from streamsketch.column.linear import ROWS, SUMS, dot
from streamsketch.column.view import ColumnView
from streamsketch.compiled import summing_kernel
from streamsketch.estimate.doubt import NO_DOUBT, Doubt
from streamsketch.estimate.intervals import at_least
from streamsketch.estimate.outline import outline
from streamsketch.estimate.pair import Pair, Product
from streamsketch.estimate.precision import rounded
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.walk import RAW, WORN_PRODUCT, WORN_SUM_LEFT, WORN_SUM_RIGHT, N

_WEAR = {(RAW, RAW): WORN_PRODUCT, (RAW, N): WORN_SUM_LEFT, (N, RAW): WORN_SUM_RIGHT}
_COUNTER = {N: ROWS, RAW: SUMS}


def sum_of(pair: Pair, product: Product, confidence: float, method: str) -> Estimate:
    if pair.exact:
        estimate = Estimate.certain(pair.total(product))
    else:
        value, doubt = _estimate(pair, product, method)
        estimate = doubt.around(value, confidence)
        if _only_adds(pair, product):
            estimate = at_least(estimate, pair.certain(product))
        elif product == (N, N):
            estimate = at_least(estimate, 0.0)
    return rounded(estimate, ROUNDING * pair.wear[_WEAR[product]]) if product in _WEAR else estimate


def sampled(pair: Pair, product: Product) -> Doubt:
    return _leaning(pair, product, pair.doubt({product: 1.0}))


def _leaning(pair: Pair, product: Product, doubt: Doubt) -> Doubt:
    """If a sum's terms are all positive, so is the match not yet seen."""
    if _only_adds(pair, product):
        return doubt._replace(cubes=doubt.cubes + doubt.next_match**1.5)
    return doubt


def _only_adds(pair: Pair, product: Product) -> bool:
    return outline(pair.left).only_adds(product[0]) and outline(pair.right).only_adds(product[1])


def _estimate(pair: Pair, product: Product, method: str) -> tuple[float, Doubt]:
    certain = pair.certain(product)
    if method == "linear":
        rest, variance = _linear(pair, product)
        return certain + rest, NO_DOUBT._replace(seen=variance)
    doubt = sampled(pair, product)
    if method == "sample" or not (pair.left.has_linear and pair.right.has_linear):
        return pair.total(product), doubt
    rest, variance = _linear(pair, product)
    if variance == 0:
        return certain + rest, NO_DOUBT
    weight = variance / (variance + doubt.variance)
    value, seen, cubes, fourths = _blend(
        pair.step_values, pair.step_shares, doubt.variance, variance
    )
    seen = max(seen, 0.0) + (1 - weight) ** 2 * variance
    blended = Doubt(seen, weight**2 * doubt.unseen, weight**2 * doubt.next_match, cubes, fourths)
    return certain + value + (1 - weight) * rest, _leaning(pair, product, blended)


@summing_kernel
def _blend(
    values: Floats, shares: Floats, sample_variance: float, linear_variance: float
) -> tuple[float, float, float, float]:
    """Weigh each term by the variance of the *other* terms.

    With one weight for all, a sample that caught a large term would be trusted less just when
    it is high, and the blend would be biased low.
    """
    total = variance = cubes = fourths = 0.0
    for i in range(len(values)):
        weight = linear_variance / (linear_variance + max(sample_variance - shares[i], 0.0))
        term, share = weight * values[i], weight * weight * shares[i]
        total += term
        variance += share
        cubes += term * abs(share)
        fourths += share * share
    return total, variance, cubes, fourths


def _linear(pair: Pair, product: Product) -> tuple[float, float]:
    """What the counters add to the certain part, and its variance."""
    width = min(view.counters.shape[1] for view in (pair.left, pair.right) if view.counters.size)
    a, a_rest, aa, a_mixed, a_rests = _counters(pair.left, width, _COUNTER[product[0]])
    b, b_rest, bb, b_mixed, b_rests = _counters(pair.right, width, _COUNTER[product[1]])
    rests, a_with_rest, rest_with_b = dot(a_rest, b_rest), dot(a, b_rest), dot(a_rest, b)
    # Two keys in one bucket err by the product of their parts, unless both parts are certain.
    apart = (
        a_rests * (bb + 2 * b_mixed + b_rests) + aa * b_rests + 2 * a_mixed * (b_mixed + b_rests)
    )
    crossed = (rests + rest_with_b) ** 2 + a_with_rest**2
    crossed += 2 * rests * (pair.certain(product) + a_with_rest)
    return rests + a_with_rest + rest_with_b, max(apart + crossed, apart / 2, 0.0) / width


def _counters(view: ColumnView, width: int, row: int) -> tuple[Floats, Floats, float, float, float]:
    """The certain and the other counters, and their three inner products."""
    if (width, row) not in view.derived:
        certain, rest = (counters[row] for counters in view.linear(width))
        products = dot(certain, certain), dot(certain, rest), dot(rest, rest)
        view.derived[width, row] = certain, rest, *products
    return view.derived[width, row]
