"""Finding the pairs of keys that share values, without comparing every pair in full.

A key's *probe* is its lowest ids: a uniform sample of its values, and the same sample in every key
that has them (a bottom-k sketch). The share of a probe that another key has estimates how much of
the one is contained in the other.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from consumers.inspection.profiles import CandidateKey

# Enough to see a key that is contained in a source of which a fiftieth was read.
_PROBE_IDS = 256


class Overlap(NamedTuple):
    """How many of the probed values of `left` the sample of `right` has."""

    left: CandidateKey
    right: CandidateKey
    found: int
    probed: int

    @classmethod
    def of(cls, left: CandidateKey, right: CandidateKey) -> "Overlap":
        probe = left.distinct[:_PROBE_IDS]
        places = np.minimum(right.distinct.searchsorted(probe), len(right.distinct) - 1)
        return cls(left, right, int((right.distinct[places] == probe).sum()), len(probe))

    @property
    def seen(self) -> float:
        """The share of the values of `left` that were seen in `right`."""
        return self.found / max(self.probed, 1)

    @property
    def containment(self) -> float:
        """The same share, allowing for the rows of `right` that were not read."""
        return min(self.seen / self.right.sample.share, 1.0)


def overlaps(keys: Sequence[CandidateKey]) -> Iterator[Overlap]:
    """Yield each ordered pair of keys, of different sources, that was seen to share a value."""
    if not keys:
        return
    probes = [key.distinct[:_PROBE_IDS] for key in keys]
    ids = np.concatenate(probes)
    order = np.argsort(ids)
    ids, owners = ids[order], np.repeat(np.arange(len(keys)), list(map(len, probes)))[order]
    for right in keys:
        firsts = ids.searchsorted(right.distinct)
        counts = ids.searchsorted(right.distinct, "right") - firsts
        places = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        found = np.bincount(owners[places])
        for number in np.flatnonzero(found).tolist():
            if keys[number].sample is not right.sample:
                yield Overlap(keys[number], right, int(found[number]), len(probes[number]))
