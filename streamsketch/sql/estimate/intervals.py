"""From the sampling error of a sum or a mean to its interval. Arrays have an item for each group.

A variance that is estimated from few rows is too small as often as not, and is 0 when they all
agree. So every interval also allows for `unseen` rows, the most that the sample could have missed
altogether (the "rule of three").
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from streamsketch.arrays import Floats
from streamsketch.estimate.intervals import normal_quantile
from streamsketch.sql.estimate.variance import SamplingError


@dataclass(frozen=True)
class Figure:
    """An aggregate's value and bounds. NaN stands for NULL, or for a bound that is unknown."""

    value: Floats
    low: Floats
    high: Floats

    def clipped(self, least: Floats | float, most: Floats | float) -> "Figure":
        return Figure(*(np.clip(each, least, most) for each in (self.value, self.low, self.high)))

    def reaching(self, *others: Floats) -> "Figure":
        """Widen the interval to hold other values, where those are known."""
        low, high = self.low, self.high
        for other in others:
            low, high = np.where(other < low, other, low), np.where(other > high, other, high)
        return replace(self, low=low, high=high)


def unseen_rows(step: float, confidence: float, chances: float = 1.0) -> float:
    """Return how many rows can all be missed, if each has the weight `step + 1`.

    The bound holds for all of `chances` such sets of rows at once.

    >>> round(unseen_rows(99, 0.95)), unseen_rows(0, 0.95)
    (367, 0.0)
    """
    return math.log(2 * chances / (1 - confidence)) / math.log1p(1 / step) if step > 0 else 0.0


def student_quantile(z: float, observations: Floats) -> Floats:
    """Return Student's t for a normal quantile, by the Cornish-Fisher expansion."""
    freedom = np.maximum(observations - 1, 2.0)
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def positive_total(
    value: Floats, error: SamplingError, least_step: Floats | float, z: float
) -> Figure:
    """Return the gamma interval for a sum of terms that are not negative.

    The upper bound is that of a sample with one more cluster. See Fay and Feuer, "Confidence
    intervals for directly standardized rates" (1997).
    """
    step = np.maximum(error.step, least_step)
    low = _gamma_quantile(value, error.variance, -z)
    high = _gamma_quantile(value + step, error.variance + step**2, z)
    return Figure(value, np.minimum(low, value), np.maximum(high, value))


def share_beyond_luck(observations: Floats, confidence: float, groups: int) -> Floats:
    """Return the least share of its estimated rows that each of `groups` small groups has.

    A group shows only if a row of it was sampled, so its first observation is no evidence of size.

    >>> share_beyond_luck(np.array([1.0, 2.0, 9.0]), 0.95, 1).round(2).tolist()
    [0.0, 0.01, 0.38]
    """
    z = normal_quantile(min(1 - (1 - confidence) / max(groups, 1), 1 - 1e-12))
    others = np.maximum(observations - 1, 0.0)
    return _gamma_quantile(others, others, -z) / (others + 1)


def _gamma_quantile(mean: Floats, variance: Floats, z: float) -> Floats:
    """Wilson and Hilferty's approximation."""
    ninth = np.divide(variance, 9 * mean**2, out=np.zeros_like(mean), where=mean > 0)
    return mean * np.maximum(1 - ninth + z * np.sqrt(ninth), 0.0) ** 3


def skewed(value: Floats, error: SamplingError, quantile: Floats | float) -> Figure:
    """Return a normal interval that reaches further on the side of the largest clusters."""
    half, shift = quantile * np.sqrt(error.variance), quantile**2 * error.step / 2
    longer = np.abs(shift) + np.hypot(half, shift)
    return Figure(
        value, value - np.where(shift < 0, longer, half), value + np.where(shift > 0, longer, half)
    )
