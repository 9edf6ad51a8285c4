"""Join size, inner product and sums: the statistics that both sample and linear sketch estimate."""

from streamsketch.arrays import Floats
from streamsketch.column.layer import ROUNDING
from streamsketch.column.linear import ROWS, SUMS, dot
from streamsketch.column.view import ColumnView
from streamsketch.compiled import kernel
from streamsketch.estimate.intervals import at_least, interval
from streamsketch.estimate.outline import outline
from streamsketch.estimate.pair import Doubt, Pair, Product
from streamsketch.estimate.precision import rounded
from streamsketch.estimate.result import Estimate
from streamsketch.estimate.walk import RAW, WORN_PRODUCT, WORN_SUM_LEFT, WORN_SUM_RIGHT, N

_WEAR = {(RAW, RAW): WORN_PRODUCT, (RAW, N): WORN_SUM_LEFT, (N, RAW): WORN_SUM_RIGHT}
_COUNTER = {N: ROWS, RAW: SUMS}


def sum_of(pair: Pair, product: Product, confidence: float, method: str) -> Estimate:
    if pair.exact:
        estimate = Estimate.certain(pair.total(product))
    else:
        estimate = interval_of(*_estimate(pair, product, method), confidence)
        if _only_adds(pair, product):
            estimate = at_least(estimate, pair.certain(product))
        elif product == (N, N):
            estimate = at_least(estimate, 0.0)
    return rounded(estimate, ROUNDING * pair.wear[_WEAR[product]]) if product in _WEAR else estimate


def interval_of(value: float, variance: float, cubes: float, confidence: float) -> Estimate:
    return interval(value, variance, confidence, cubes / variance if variance > 0 else 0.0)


def sampled(pair: Pair, product: Product) -> Doubt:
    """The doubt of one product's sum. If its terms are positive, so is the match not yet seen."""
    doubt = pair.doubt({product: 1.0})
    if _only_adds(pair, product):
        return doubt._replace(cubes=doubt.cubes + doubt.next_match**1.5)
    return doubt


def _only_adds(pair: Pair, product: Product) -> bool:
    for view, measure in zip((pair.left, pair.right), product, strict=True):
        alone = outline(view)
        if alone.retracts or (measure == RAW and alone.negative):
            return False
    return True


def _estimate(pair: Pair, product: Product, method: str) -> tuple[float, float, float]:
    """The value, its variance and its third cumulant."""
    certain = pair.certain(product)
    if method == "linear":
        rest, variance = _linear(pair, product)
        return certain + rest, variance, 0.0
    doubt = sampled(pair, product)
    if method == "sample" or not (pair.left.has_linear and pair.right.has_linear):
        return pair.total(product), doubt.variance, doubt.cubes
    rest, linear_variance = _linear(pair, product)
    if linear_variance == 0:
        return certain + rest, 0.0, 0.0
    weight = linear_variance / (linear_variance + doubt.variance)
    value, seen, cubes = _blend(pair.step_values, pair.step_shares, doubt.variance, linear_variance)
    variance = max(seen, 0.0) + weight**2 * (doubt.unseen + doubt.next_match)
    variance += (1 - weight) ** 2 * linear_variance
    cubes += weight**3 * (doubt.cubes - pair.doubt({product: 1.0}).cubes)
    return certain + value + (1 - weight) * rest, variance, cubes


@kernel
def _blend(
    values: Floats, shares: Floats, sample_variance: float, linear_variance: float
) -> tuple[float, float, float]:
    """Weigh each term by the variance of the *other* terms.

    With one weight for all, a sample that caught a large term would be trusted less just when
    it is high, and the blend would be biased low.
    """
    total = variance = cubes = 0.0
    for i in range(len(values)):
        weight = linear_variance / (linear_variance + max(sample_variance - shares[i], 0.0))
        total += weight * values[i]
        variance += weight * weight * shares[i]
        cubes += weight**3 * shares[i] ** 2 / values[i] if values[i] else 0.0
    return total, variance, cubes


def _linear(pair: Pair, product: Product) -> tuple[float, float]:
    """What the counters add to the certain part, and its variance."""
    views = pair.left, pair.right
    width = min(view.counters.shape[1] for view in views if view.counters.size)
    (a, a_rest, a_norm, a_rest_norm), (b, b_rest, b_norm, b_rest_norm) = (
        _counters(view, width, _COUNTER[measure])
        for view, measure in zip(views, product, strict=True)
    )
    value = dot(a_rest, b_rest) + dot(a, b_rest) + dot(a_rest, b)
    bulk = a_norm * b_rest_norm + a_rest_norm * b_norm + a_rest_norm * b_rest_norm
    return value, (bulk + value * value) / width


def _counters(view: ColumnView, width: int, row: int) -> tuple[Floats, Floats, float, float]:
    if (width, row) not in view.derived:
        certain, rest = (counters[row] for counters in view.linear(width))
        view.derived[width, row] = certain, rest, dot(certain, certain), dot(rest, rest)
    return view.derived[width, row]
