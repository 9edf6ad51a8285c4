"""What one side's keys say by *not* being in the other side's sample.

A key whose u is below the other side's least p is *settled*: if the other column had it, its
sample would too. Any other key may have a partner that sampling dropped, and a sample's own
variance cannot show what it never saw.
"""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.layer import Layers
from streamsketch.column.view import ColumnView
from streamsketch.compiled import inline_kernel, kernel, summing_kernel
from streamsketch.estimate.outline import BOTTOM_P, ROWS, TOP_P, outline
from streamsketch.estimate.walk import KEY, MEASURES, NOTHING, RAW, M, N, Q, S, Sums, plus
from streamsketch.keys.hashing import U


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
    alone, least_p = outline(view), other.least_p
    settled = view.keys_below(least_p)
    partners, exposed = np.zeros((2, len(view.keys))), np.zeros((MEASURES, MEASURES))
    _note_partners(keys, other_keys, outline(other).keys, partners)
    _expose(view.layers, view.starts, alone.certain_keys, settled, partners, centre, exposed)
    counts = _count_settled(view.layers, view.starts, alone.keys, settled, partners, least_p)
    return Unmatched(settled, *counts, exposed)


@kernel
def _note_partners(keys: Ints, other_keys: Ints, others: Floats, partners: Floats) -> None:
    for k in range(len(keys)):
        partners[ROWS, U(keys[k])] = others[ROWS, U(other_keys[k])]
        partners[TOP_P, U(keys[k])] = others[TOP_P, U(other_keys[k])]


@kernel
def _expose(
    layers: Layers,
    starts: Ints,
    certain_keys: Ints,
    settled: int,
    partners: Floats,
    centre: float,
    exposed: Floats,
) -> None:
    n = m = s = q = raw = key_row = NOTHING
    for key in certain_keys:
        if key >= settled and partners[TOP_P, key] == 0:
            x = plus(NOTHING, layers[starts[key]], centre)
            n, m, s = _scaled(n, x[N], x), _scaled(m, x[M], x), _scaled(s, x[S], x)
            q, raw, key_row = (
                _scaled(q, x[Q], x),
                _scaled(raw, x[RAW], x),
                _scaled(key_row, x[KEY], x),
            )
    for row, sums in enumerate((n, m, s, q, raw, key_row)):
        for column in range(MEASURES):
            exposed[row, column] = sums[column]


@inline_kernel
def _scaled(sums: Sums, factor: float, x: Sums) -> Sums:
    """`sums + factor * x`, spelled out so that it stays in registers."""
    return (
        *(sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2]),
        *(sums[3] + factor * x[3], sums[4] + factor * x[4], sums[5] + factor * x[5]),
    )


@summing_kernel
def _count_settled(
    layers: Layers, starts: Ints, own: Floats, settled: int, partners: Floats, least_p: float
) -> tuple[int, int, float, float, float, float]:
    """A layer counts at the lower of its p and `least_p`: mostly the same for a key's layers."""
    tried = found = 0
    keys = keys_variance = rows = rows_variance = 0.0
    for key in range(settled):
        tried += partners[TOP_P, key] < 1
        found += (partners[TOP_P, key] > 0) & (partners[TOP_P, key] < 1)
        p = min(own[TOP_P, key], least_p)
        scale = ((partners[ROWS, key] <= 0) & (own[BOTTOM_P, key] >= p)) / p
        key_term, row_term = scale * (own[ROWS, key] > 0), scale * own[ROWS, key]
        keys += key_term
        rows += row_term
        keys_variance += key_term * key_term * (1 - p)
        rows_variance += row_term * row_term * (1 - p)
    for key in range(settled):
        if (partners[ROWS, key] > 0) | (own[BOTTOM_P, key] >= min(own[TOP_P, key], least_p)):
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
    return tried, found, keys, keys_variance, rows, rows_variance
