"""What one side's keys say by *not* being in the other side's sample.

A key whose u is below the other side's least p is *settled*: if the other column had it, its
sample would too. Any other key may have a partner that sampling dropped, and a sample's own
variance cannot show what it never saw.
"""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.layer import Layers, uniform
from streamsketch.column.view import ColumnView
from streamsketch.compiled import kernel
from streamsketch.estimate.walk import KEY, MEASURES, NOTHING, N, Q, plus


@dataclass(frozen=True, slots=True)
class Unmatched:
    settled: int
    tried: int  # settled keys that the other side does not hold for certain
    found: int  # those of them that it holds all the same
    keys: float  # estimated keys without a partner, from the settled ones
    keys_variance: float
    rows: float  # likewise for rows
    rows_variance: float
    #: Over unsettled, unmatched keys held for certain: the sum of outer products of measures.
    exposed: Floats

    @property
    def partner_rate(self) -> float:
        return self.found / (self.tried + 2)

    @property
    def likely_partners(self) -> float:
        """How many of the exposed keys that matter should have a dropped partner."""
        measure = Q if self.exposed[Q, Q] > 0 else N
        total, squares = self.exposed[measure, KEY], self.exposed[measure, measure]
        return float(total * total / squares) * self.partner_rate if squares > 0 else 0.0


def unmatched(
    view: ColumnView, keys: Ints, centre: float, other: ColumnView, other_keys: Ints
) -> Unmatched:
    exposed = np.zeros((MEASURES, MEASURES))
    own = view.layers, view.starts, keys, centre
    theirs = other.layers, other.starts, other_keys, other.least_p
    return Unmatched(*_scan(*own, *theirs, exposed), exposed)


@kernel
def _scan(
    layers: Layers,
    starts: Ints,
    matched: Ints,
    centre: float,
    others: Layers,
    other_starts: Ints,
    other_matched: Ints,
    least_p: float,
    exposed: Floats,
) -> tuple[int, int, int, float, float, float, float]:
    settled = tried = found = next_match = 0
    keys = keys_variance = rows = rows_variance = 0.0
    for key in range(len(starts) - 1):
        top = layers[starts[key]]
        has_match = next_match < len(matched) and matched[next_match] == key
        next_match += has_match
        if uniform(top.id) >= least_p:
            if top.p == 1 and not has_match:
                sums = plus(NOTHING, top, centre)
                for x in range(MEASURES):
                    for y in range(MEASURES):
                        exposed[x, y] += sums[x] * sums[y]
            continue
        partner_rows, partner_p = 0.0, 0.0
        if has_match:
            partner = other_matched[next_match - 1]
            partner_p = others[other_starts[partner]].p
            for j in range(other_starts[partner], other_starts[partner + 1]):
                partner_rows += others[j].n
        settled += 1
        tried += partner_p < 1
        found += 0 < partner_p < 1
        if partner_rows > 0:
            continue
        held = keys_carried = rows_carried = 0.0
        for i in range(starts[key], starts[key + 1]):
            p = min(layers[i].p, least_p)
            key_term = (int(held + layers[i].n > 0) - int(held > 0)) / p
            row_term = layers[i].n / p
            held += layers[i].n
            keys += key_term
            rows += row_term
            keys_variance += key_term * (key_term * (1 - p) + 2 * keys_carried)
            rows_variance += row_term * (row_term * (1 - p) + 2 * rows_carried)
            keys_carried += key_term * (1 - p)
            rows_carried += row_term * (1 - p)
    return settled, tried, found, keys, keys_variance, rows, rows_variance
