"""Weighted rows in groups: what the estimator of every aggregate works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.sql.estimate.intervals import Figure, student_quantile
from streamsketch.sql.estimate.variance import Clusters

# With fewer rows than this, a group's own values say little of those that were not sampled.
FEW_ROWS = 10


class AggregateEstimate(NamedTuple):
    """An aggregate, and what arithmetic on it needs."""

    figure: Figure
    #: Each row's part in the error, to first order. Covariances follow from these.
    terms: Floats
    #: The value if the unseen rows had the lowest values, and if they had the highest.
    with_unseen: tuple[Floats, Floats]


@dataclass(frozen=True)
class Frame:
    """Sampled rows with their groups and Horvitz-Thompson weights.

    Rows whose weight is 0 do not count, but still show what values occur.
    """

    groups: Ints  # of each row
    group_count: int
    weights: Floats
    clusters: Clusters
    z: float  # the normal quantile of the confidence
    row_step: float  # see `Strategy.row_step`
    unseen: Floats  # the rows of each group that the sample could have missed altogether
    hidden: Floats  # more such rows, of heavy keys; they come on top of the sampling error

    def where(self, counted: Flags) -> "Frame":
        return replace(self, weights=self.weights * counted)

    def sum(self, values: Floats | Flags) -> Floats:
        """Add up one number of each row by group."""
        return np.bincount(self.groups, values, self.group_count).astype(float)

    @cached_property
    def rows(self) -> Floats:
        """The estimated rows of each group."""
        return self.sum(self.weights)

    @cached_property
    def sampled_rows(self) -> Floats:
        return self.sum(self.weights > 0)

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of its group's weight."""
        return np.nan_to_num(self.weights / self.rows[self.groups])

    def mean(self, values: Floats) -> Floats:
        return self.sum(self.weights * values) / self.rows

    def centred(self, values: Floats) -> Floats:
        return values - np.nan_to_num(self.mean(values))[self.groups]

    @cached_property
    def t(self) -> Floats:
        """Student's t for each group's mean, by its effective sample size."""
        observations = np.minimum(
            self.rows**2 / self.clusters.sampling_error(self.weights).variance, 1e9
        )
        bessel = np.sqrt(observations / np.maximum(observations - 1, observations / 2))
        return student_quantile(self.z, observations) * bessel

    def plausible(self, values: Floats, known: Floats) -> tuple[Floats, Floats]:
        """Return a low and a high value that unseen rows of each group may have.

        These lie two standard deviations from the group's mean, within the `known` values of all
        groups. A group with few rows, or only one value, takes the whole of that range.
        """
        if not len(known):
            return np.full(self.group_count, np.nan), np.full(self.group_count, np.nan)
        mean, deviation = self.mean(values), np.sqrt(self.mean(self.centred(values) ** 2))
        telling = (self.sampled_rows >= FEW_ROWS) & (deviation > 1e-9 * np.abs(mean))
        reach = np.where(telling, 2 * deviation, np.inf)
        return np.fmax(mean - reach, known.min()), np.fmin(mean + reach, known.max())
