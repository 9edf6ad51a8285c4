"""Every statistic of a join of two columns."""

from collections.abc import Callable

from streamsketch.column.sketch import ColumnSketch
from streamsketch.column.view import ColumnView
from streamsketch.errors import UsageError
from streamsketch.estimate import moments, overlap
from streamsketch.estimate.intervals import check_confidence
from streamsketch.estimate.key_sets import similarities
from streamsketch.estimate.notes import warnings_for
from streamsketch.estimate.pair import Pair
from streamsketch.estimate.result import Estimate, JoinResult
from streamsketch.estimate.sums import sum_of
from streamsketch.estimate.walk import RAW, N

METHODS = ("auto", "sample", "linear")

_ESTIMATORS: dict[str, Callable[[Pair, float, str], Estimate]] = {
    "join_size": lambda pair, confidence, method: sum_of(pair, (N, N), confidence, method),
    "inner_product": lambda pair, confidence, method: sum_of(pair, (RAW, RAW), confidence, method),
    "sum_left": lambda pair, confidence, method: sum_of(pair, (RAW, N), confidence, method),
    "sum_right": lambda pair, confidence, method: sum_of(pair, (N, RAW), confidence, method),
    "mean_left": lambda pair, confidence, _: moments.mean(pair, 0, confidence),
    "mean_right": lambda pair, confidence, _: moments.mean(pair, 1, confidence),
    "variance_left": lambda pair, confidence, _: moments.variance(pair, 0, confidence),
    "variance_right": lambda pair, confidence, _: moments.variance(pair, 1, confidence),
    "covariance": lambda pair, confidence, _: moments.covariance(pair, confidence),
    "correlation": lambda pair, confidence, _: moments.correlation(pair, confidence),
    "match_rate_left": lambda pair, confidence, _: overlap.match_rate(pair, 0, confidence),
    "match_rate_right": lambda pair, confidence, _: overlap.match_rate(pair, 1, confidence),
    "shared_keys": lambda pair, confidence, _: overlap.shared_keys(pair, confidence),
    "jaccard": lambda pair, confidence, _: overlap.jaccard(pair, confidence),
    "cosine": overlap.cosine,
}


def join(
    left: ColumnSketch, right: ColumnSketch, confidence: float = 0.95, method: str = "auto"
) -> JoinResult:
    """Estimate the statistics of `left JOIN right USING (key)`, each with its interval.

    `method` says where the join size, the inner product and the two sums come from: "sample",
    "linear", or "auto", which weighs both by their variance. The rest come from the sample.

    >>> orders, refunds = ColumnSketch(), ColumnSketch()
    >>> orders.update(["ann", "ann", "bob", "cat"], [10, 20, 40, 5])
    >>> refunds.update(["ann", "bob"], [1, 4])
    >>> result = join(orders, refunds)
    >>> result.join_size, result.inner_product, result.match_rate_left
    (3 (exact), 190 (exact), 0.75 (exact))
    """
    for sketch in (left, right):
        if not isinstance(sketch, ColumnSketch):
            raise UsageError(
                f"join takes two ColumnSketch objects, not a {type(sketch).__name__}; "
                "sketches from sketch_vector have their own inner_product"
            )
    return join_views(left._state.view(), right._state.view(), confidence, method)


def join_views(
    left: ColumnView, right: ColumnView, confidence: float = 0.95, method: str = "auto"
) -> JoinResult:
    check_confidence(confidence)
    if method not in METHODS:
        raise UsageError(f"method must be one of {', '.join(METHODS)}; found {method!r}")
    if method == "linear" and not (left.has_linear and right.has_linear):
        raise UsageError("a column in mode 'set' keeps no linear sketch; use method 'auto'")
    pair = Pair(left, right)
    estimates = {name: find(pair, confidence, method) for name, find in _ESTIMATORS.items()}
    warnings, key_sets = warnings_for(pair, estimates), {}
    if left.key_set and right.key_set:
        if left.key_set.bits == right.key_set.bits:
            key_sets = similarities(left.key_set, right.key_set, confidence)
        else:
            warnings += ("the columns' BinSketches differ in bits, so they are not compared",)
    return JoinResult(
        **estimates,
        confidence=confidence,
        matches=pair.matches,
        warnings=warnings,
        key_sets=key_sets,
    )


def one_statistic(
    left: ColumnView, right: ColumnView, name: str, confidence: float = 0.95
) -> tuple[Estimate, int]:
    """One statistic, as `join_views` gives it, and the number of keys that it rests on."""
    check_confidence(confidence)
    pair = Pair(left, right)
    return _ESTIMATORS[name](pair, confidence, "auto"), pair.matches
