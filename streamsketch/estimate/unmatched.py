"""What one side's keys say by being absent from the other side's sample.

A key is *settled* if its hash is below the other side's least inclusion probability: had the other
column any rows of it, its sample would hold them. Settled keys with no partner give an unbiased
estimate of all the unmatched. An unsettled key held for certain is *exposed*: it may have a partner
that sampling dropped, which the variance of the sampled terms cannot show.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.column.layer import Layers
from streamsketch.column.ordering import coalesced
from streamsketch.column.view import ColumnView
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.estimate.measures import KEY, MEASURES, NOTHING, RAW, M, N, Q, S, Sums, plus
from streamsketch.estimate.summary import summary


class Partners(NamedTuple):
    """For each key of one side, what the other side holds of it."""

    rows: Floats
    held: Flags
    certain: Flags
    #: The chance that the key is settled, or 0 if it is not.
    settled_p: Floats


@dataclass(frozen=True, slots=True)
class Unmatched:
    settled: int
    tried: int  # settled keys that the other side does not hold for certain
    found: int  # those of them that it holds all the same
    #: For each layer of the settled keys that have no partner: its key's position in the view,
    #: the chance that it is seen to be unmatched, and what it adds to the rows and to the keys.
    owners: Ints
    chances: Floats
    rows: Floats
    keys: Floats
    #: Over the exposed keys with no partner in the sample: the sum of outer products of measures.
    exposed: Floats

    @property
    def partner_rate(self) -> float:
        """The chance that an exposed key has a partner. Two failures are the prior."""
        return self.found / (self.tried + 2)

    @property
    def likely_partners(self) -> float:
        """How many of the exposed keys that matter should have a dropped partner."""
        measure = Q if self.exposed[Q, Q] > 0 else N
        total, squares = self.exposed[measure, KEY], self.exposed[measure, measure]
        return float(total * total / squares) * self.partner_rate if squares > 0 else 0.0


def unmatched(view: ColumnView, partners: Partners, centre: float) -> Unmatched:
    layers, starts = view.layers, view.starts
    exposed = np.zeros((MEASURES, MEASURES))
    _sum_exposed(layers, starts, summary(view).certain, partners, centre, exposed)
    owners, amounts = np.empty(len(layers), np.int64), np.empty((3, len(layers)))
    settled, tried, found, count = _list_unmatched(layers, starts, partners, owners, amounts)
    chances, rows, keys = amounts[:, :count]
    return Unmatched(settled, tried, found, owners[:count], chances, rows, keys, exposed)


def exposed_by_key(view: ColumnView, partners: Partners, centre: float) -> Floats:
    """`Unmatched.exposed` where an id may come several times: its hash decides them together."""
    exposed = summary(view).certain & (partners.settled_p == 0) & ~partners.held
    layers = coalesced([view.layers.take(view.starts[:-1][exposed])])
    none, flags = np.zeros(len(layers)), np.zeros(len(layers), np.bool_)
    sums, starts = np.zeros((MEASURES, MEASURES)), np.arange(len(layers) + 1)
    _sum_exposed(layers, starts, ~flags, Partners(none, flags, flags, none), centre, sums)
    return sums


@kernel
def _sum_exposed(
    layers: Layers, starts: Ints, certain: Flags, partners: Partners, centre: float, exposed: Floats
) -> None:
    n = m = s = q = raw = key_row = NOTHING
    for key in range(len(certain)):
        if certain[key] & (partners.settled_p[key] == 0) & (not partners.held[key]):
            x = plus(NOTHING, layers[starts[key]], centre)
            n, m, s = _scaled(n, x[N], x), _scaled(m, x[M], x), _scaled(s, x[S], x)
            q, raw = _scaled(q, x[Q], x), _scaled(raw, x[RAW], x)
            key_row = _scaled(key_row, x[KEY], x)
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


@kernel
def _list_unmatched(
    layers: Layers, starts: Ints, partners: Partners, owners: Ints, amounts: Floats
) -> tuple[int, int, int, int]:
    """Fill the arrays of an `Unmatched`. Returns its three counts, and the arrays' length."""
    settled = tried = found = count = 0
    for key in range(len(starts) - 1):
        if partners.settled_p[key] == 0:
            continue
        settled += 1
        tried += not partners.certain[key]
        found += partners.held[key] & (not partners.certain[key])
        if partners.rows[key] > 0:
            continue
        rows = 0.0
        for i in range(starts[key], starts[key + 1]):
            owners[count] = key
            amounts[0, count] = min(layers[i].p, partners.settled_p[key])
            amounts[1, count] = layers[i].n
            amounts[2, count] = int(rows + layers[i].n > 0) - int(rows > 0)
            rows += layers[i].n
            count += 1
    return settled, tried, found, count
