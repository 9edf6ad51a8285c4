"""Each method's answer at equal bytes, and its error over several seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from consumers.comparison.sides import Side
from streamsketch.errors import StreamsketchError
from streamsketch.estimate.result import Estimate
from streamsketch.vectors.methods import method_class

# The question put to the methods that cannot estimate the inner product of the sums.
_QUESTIONS = {"weighted-jaccard": "weighted_jaccard", "binsketch": "shared_keys"}
# Its state depends on the order of the rows. Any other is the same when given the sums.
_ORDER_MATTERS = "streaming-priority"


@dataclass(frozen=True)
class Entry:
    method: str
    statistic: str
    estimate: Estimate  # with the first seed
    rms_error: float | None  # over all seeds
    nbytes: int | None  # of the larger of the two stored sketches


def exact_answers(left: Side, right: Side) -> dict[str, float | None]:
    shared, at_left, at_right = np.intersect1d(left.keys, right.keys, True, return_indices=True)
    a, b = left.sums[at_left], right.sums[at_right]
    smaller = float(np.minimum(a, b).sum())
    larger = float(left.sums.sum() + right.sums.sum()) - smaller
    is_defined = min(left.sums.min(), right.sums.min()) >= 0 and larger > 0
    return {
        "inner_product": math.fsum(a * b),
        "join_size": float(left.counts[at_left] @ right.counts[at_right]),
        "shared_keys": float(len(shared)),
        "weighted_jaccard": smaller / larger if is_defined else None,
    }


def run_method(
    method: str, sides: Sequence[Side], exact: dict[str, float | None], nbytes: int, trials: int
) -> Entry:
    statistic = _QUESTIONS.get(method, "inner_product")
    estimates: list[Estimate] = []
    stored = 0
    try:
        for seed in range(trials):
            a, b = (_sketch(method, side, nbytes, seed) for side in sides)
            estimates.append(
                a.jaccard(b) if statistic == "weighted_jaccard" else a.inner_product(b)
            )
            stored = max(stored, len(a.to_bytes()), len(b.to_bytes()))
    except StreamsketchError as refusal:
        return Entry(method, statistic, Estimate.undefined(str(refusal)), None, None)
    return Entry(method, statistic, estimates[0], rms_error(estimates, exact[statistic]), stored)


def rms_error(estimates: Sequence[Estimate], exact: float | None) -> float | None:
    """None unless every seed gave an answer."""
    values = [estimate.value for estimate in estimates if estimate.value is not None]
    if exact is None or len(values) < len(estimates):
        return None
    return math.hypot(*(value - exact for value in values)) / math.sqrt(len(values))


def _sketch(method: str, side: Side, nbytes: int, seed: int) -> Any:
    kind = method_class(method)
    if method == _ORDER_MATTERS:
        sketch = kind(nbytes, seed)
        for ids, values in side.steps():
            present = ~np.isnan(values)
            sketch._count(ids[present], values[present], 0)
        return sketch
    values = np.ones(len(side.keys)) if _QUESTIONS.get(method) == "shared_keys" else side.sums
    return kind.of_ids(side.keys, values, nbytes, seed)
