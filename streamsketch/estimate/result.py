"""What an estimate and a join's statistics look like to users."""

from dataclasses import dataclass, field
from typing import Any

STATISTICS = (
    "join_size",
    "inner_product",
    "sum_left",
    "sum_right",
    "mean_left",
    "mean_right",
    "variance_left",
    "variance_right",
    "covariance",
    "correlation",
    "match_rate_left",
    "match_rate_right",
    "shared_keys",
    "jaccard",
    "cosine",
)


@dataclass(frozen=True, slots=True, repr=False)
class Estimate:
    """A value and its interval, or None and the reason why there is none.

    >>> Estimate(12.0, 10.0, 15.0)
    12 [10, 15]
    >>> Estimate.certain(3.0).to_dict()
    {'value': 3.0, 'low': 3.0, 'high': 3.0, 'exact': True}
    """

    value: float | None
    low: float | None
    high: float | None
    exact: bool = False
    reason: str | None = None

    @classmethod
    def certain(cls, value: float) -> "Estimate":
        return cls(value, value, value, exact=True)

    @classmethod
    def undefined(cls, reason: str) -> "Estimate":
        return cls(None, None, None, reason=reason)

    def to_dict(self) -> dict[str, Any]:
        members = {"value": self.value, "low": self.low, "high": self.high, "exact": self.exact}
        return members if self.reason is None else {**members, "reason": self.reason}

    def __repr__(self) -> str:
        if self.value is None:
            return f"undefined ({self.reason})"
        if self.exact:
            return f"{self.value:.12g} (exact)"
        if self.low is None or self.high is None:
            return f"{self.value:.6g}"
        return f"{self.value:.6g} [{self.low:.6g}, {self.high:.6g}]"


@dataclass(frozen=True, slots=True, repr=False)
class JoinResult:
    """The statistics of `left JOIN right USING (key)`, each an `Estimate`."""

    join_size: Estimate
    inner_product: Estimate
    sum_left: Estimate
    sum_right: Estimate
    mean_left: Estimate
    mean_right: Estimate
    variance_left: Estimate
    variance_right: Estimate
    covariance: Estimate
    correlation: Estimate
    match_rate_left: Estimate
    match_rate_right: Estimate
    shared_keys: Estimate
    jaccard: Estimate
    cosine: Estimate
    confidence: float
    matches: int  # keys found in both sketches: what the estimates rest on
    warnings: tuple[str, ...] = ()
    key_sets: dict[str, Estimate] = field(default_factory=dict)  # if both keep a BinSketch

    def to_dict(self) -> dict[str, Any]:
        members: dict[str, Any] = {"confidence": self.confidence}
        members |= {name: getattr(self, name).to_dict() for name in STATISTICS}
        if self.key_sets:
            members["key_sets"] = {name: e.to_dict() for name, e in self.key_sets.items()}
        return members | {"matches": self.matches, "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        lines = [f"JoinResult at {self.confidence * 100:g}% confidence"]
        lines += [f"  {name:<17}{getattr(self, name)!r}" for name in STATISTICS]
        lines += [f"  key sets, {name}: {e!r}" for name, e in self.key_sets.items()]
        return "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])
