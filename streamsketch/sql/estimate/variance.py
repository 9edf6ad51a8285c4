"""The sampling variance of sums over joined rows, for each group.

Rows that rest on one coin are seen or missed together. The variance of a weighted sum is therefore
about the sum, over coins, of (1 - chance) times the square of all the weight on that coin. Rows
that share two coins would count twice, so the same sum over each row's consecutive pairs of coins
is taken off. That is exact for up to two coins a row, and errs on the large side for more (Hunter,
"An upper bound for the probability of a union", 1976).
"""

from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.sql.estimate.joined import Joined

_GROUP_MIX = np.uint64(0x9E3779B97F4A7C15)
_PAIR_MIX = np.uint64(0xD6E8FEB86659FD93)


class SamplingError(NamedTuple):
    """The sampling error of one sum. Both have an item for each group."""

    variance: Floats
    #: The third moment over the variance: the signed size of the clusters that make the error.
    step: Floats


class Clusters:
    """The joined rows of each group, gathered by the coins that they rest on."""

    def __init__(self, joined: Joined, groups: Ints, group_count: int) -> None:
        self._group_count, self._most_coins = group_count, max(len(joined.tosses), 1)
        rows, names, roots, signs = [groups[:0]], [np.empty(0, np.uint64)], [np.empty(0)], []
        last_name, last_root = np.zeros(len(joined), np.uint64), np.zeros(len(joined))
        for toss in joined.tosses:
            name, root = toss.clusters.view(np.uint64), np.sqrt(1 - toss.chances)
            for sign, each_name, each_root in (
                (1.0, name, root),
                (-1.0, (name + last_name) * _PAIR_MIX, root * last_root),
            ):
                at = np.flatnonzero(each_root)
                rows.append(at)
                names.append(each_name[at])
                roots.append(each_root[at])
                signs.append(np.full(len(at), sign))
            last_name = np.where(root > 0, name, last_name)
            last_root = np.where(root > 0, root, last_root)
        self._rows, self._roots = np.concatenate(rows), np.concatenate(roots)
        in_group = np.concatenate(names) + groups[self._rows].astype(np.uint64) * _GROUP_MIX
        distinct, self._clusters = np.unique(in_group, return_inverse=True)
        self._groups, self._signs = np.zeros(len(distinct), np.int64), np.zeros(len(distinct))
        self._groups[self._clusters] = groups[self._rows]
        self._signs[self._clusters] = np.concatenate([np.empty(0), *signs])
        self._cluster_roots = np.zeros(len(distinct))
        self._cluster_roots[self._clusters] = self._roots

    def totals(self, terms: Floats) -> Floats:
        """Add up each cluster's terms of a sum, scaled by the root of (1 - chance)."""
        sums = np.bincount(self._clusters, terms[self._rows] * self._roots, len(self._signs))
        return sums.astype(np.float64, copy=False)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """Return the covariance of two sums in each group, from their `totals`."""
        return self._by_group(self._signs * first * second)

    def sampling_error(self, terms: Floats) -> SamplingError:
        totals = self.totals(terms)
        squares = np.where(self._signs > 0, totals * totals, 0.0)
        upper = self._by_group(squares)
        # Terms of mixed sign can make the correction too large; no row counts more often than this.
        variance = np.maximum(self.covariance(totals, totals), upper / self._most_coins)
        third = self._by_group(squares * totals * self._cluster_roots)
        return SamplingError(
            variance, np.divide(third, upper, out=np.zeros_like(upper), where=upper > 0)
        )

    def _by_group(self, values: Floats) -> Floats:
        return np.bincount(self._groups, values, self._group_count).astype(float)
