"""The sampling error of an estimate, in the parts from which its interval is made."""

from typing import NamedTuple

from streamsketch.estimate.intervals import interval, normal_quantile
from streamsketch.estimate.result import Estimate


class Doubt(NamedTuple):
    seen: float  # the variance that the sampled terms show
    unseen: float = 0.0  # the variance expected from partners that sampling dropped
    next_match: float = 0.0  # the variance that one more typical match would bring
    cubes: float = 0.0  # the sum of the terms' cubes, which gives the interval its lean
    fourths: float = 0.0  # and of their fourth powers, which says how few of them matter

    @property
    def variance(self) -> float:
        return self.seen + self.unseen + self.next_match

    def times(self, factor: float) -> "Doubt":
        """The doubt of the estimate times `factor`."""
        square = factor * factor
        seen, unseen, next_match, cubes, fourths = self
        return Doubt(
            seen * square,
            unseen * square,
            next_match * square,
            cubes * square * factor,
            fourths * square * square,
        )

    def plus(self, other: "Doubt") -> "Doubt":
        """The doubt of the sum of two independent estimates."""
        return Doubt(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def around(self, value: float, confidence: float) -> Estimate:
        """A variance that rests on few terms is itself unsure, so widen as Student's t does."""
        variance = self.variance
        if not variance > 0:
            return Estimate(value, value, value)
        z, fewness = normal_quantile(confidence), min(self.fourths / variance / variance, 1.0)
        widening = 1 + (z * z + 1) * fewness / 4
        return interval(value, variance * widening**2, confidence, self.cubes / variance)


NO_DOUBT = Doubt(0.0)
