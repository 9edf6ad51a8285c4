"""The correlation after a join, from one sample of each vector (Daliri et al., section 4).

A sampled (key, value) pair gives that key's entry in all of 1, a and a², so the six inner products
of the paper's equation 9 come from the same matches. They are taken about the means, which is the
same formula and survives a mean far larger than the spread.
"""

import math

import numpy as np

from streamsketch.arrays import Floats
from streamsketch.estimate.intervals import normal_quantile
from streamsketch.estimate.result import Estimate
from streamsketch.vectors.matches import Sample, match

_FEWEST_FOR_INTERVAL = 5


def sampled_correlation(a: Sample, b: Sample, exact: bool, confidence: float) -> Estimate:
    in_a, in_b, chances = match(a, b)
    x, y = a.values[in_a], b.values[in_b]
    where = "the vectors" if exact else "the samples"
    if len(x) < 2:
        return Estimate.undefined(f"{where} share fewer than two keys")
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return Estimate.undefined(f"one side is constant over the keys that {where} share")
    shares = (1 / chances) / (1 / chances).sum()
    x, y = _standardised(x, shares), _standardised(y, shares)
    value = float(np.clip(shares @ (x * y), -1, 1))
    if exact:
        return Estimate.certain(value)
    if len(x) < _FEWEST_FOR_INTERVAL:
        return Estimate(value, -1.0, 1.0)

    # The jackknife, on Fisher's scale. Keys kept for certain add no variance.
    centre = _fisher(np.array(value))
    variance = ((1 - chances) * (_fisher(_without_each(x, y, shares)) - centre) ** 2).sum()
    z = normal_quantile(confidence)
    half = z * math.sqrt(variance + (z / len(x)) ** 2)
    low, high = math.tanh(centre - half), math.tanh(centre + half)
    return Estimate(value, min(low, value), max(high, value))


def _standardised(values: Floats, shares: Floats) -> Floats:
    centred = values - shares @ values
    centred /= np.abs(centred).max()  # so that squares do not underflow
    return centred / math.sqrt(shares @ centred**2)


def _without_each(x: Floats, y: Floats, shares: Floats) -> Floats:
    """The correlation of standardised values with each key left out in turn."""
    pull = shares / np.maximum(1 - shares, 1e-12)
    spreads = np.maximum(1 - pull * x * x, 1e-12) * np.maximum(1 - pull * y * y, 1e-12)
    return (shares @ (x * y) - pull * x * y) / np.sqrt(spreads)


def _fisher(correlations: Floats) -> Floats:
    return np.arctanh(np.clip(correlations, -1 + 1e-12, 1 - 1e-12))
