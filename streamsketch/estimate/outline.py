"""What estimates need to know about one column alone. It is worked out once for each view."""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.layer import Layers, raw_sum
from streamsketch.column.view import ColumnView
from streamsketch.compiled import kernel
from streamsketch.estimate.walk import MEASURES, NOTHING, RAW, M, Q, S, plus

ROWS, TOP_P, BOTTOM_P = range(3)


@dataclass(frozen=True, slots=True)
class Outline:
    centre: float
    #: The sum over all keys of the outer product of their measures, about `centre`.
    bulk: Floats
    #: The covariance that sampling adds to the measures of an average key not held for certain.
    noise: Floats
    squared_norm: float  # of the vector of sums
    squared_norm_variance: float
    retracts: bool  # whether some layer takes rows away
    negative: bool  # whether some layer's sum is below 0
    #: For each key: its rows, and its highest and lowest p.
    keys: Floats
    certain_keys: Ints

    def only_adds(self, measure: int) -> bool:
        return not (self.retracts or (measure == RAW and self.negative))


def outline(view: ColumnView) -> Outline:
    if "outline" not in view.derived:
        layers = view.layers
        values = np.abs(layers["m"]) / layers["p"]
        centre = float((layers["origin"] * values).sum() / max(values.sum(), 1.0))
        bulk, noise = np.zeros((2, MEASURES, MEASURES))
        norm, variance, negative = _survey(
            layers, view.starts, centre, bulk, noise, np.empty(MEASURES)
        )
        starts, chances = view.starts, layers["p"]
        keys = np.stack(
            [
                np.add.reduceat(layers["n"], starts[:-1]),
                chances[starts[:-1]],
                chances[starts[1:] - 1],
            ]
        )
        retracts = bool((layers["n"] < 0).any())
        view.derived["outline"] = Outline(
            centre,
            bulk,
            noise,
            norm,
            variance,
            retracts,
            negative,
            keys,
            np.flatnonzero(keys[TOP_P] == 1),
        )
    return view.derived["outline"]


@kernel
def recentre(moments: Floats, by: float) -> None:
    """Turn a matrix over measures about some centre into the one about that centre less `by`."""
    for i in range(MEASURES):
        moments[Q, i] += by * (2 * moments[S, i] + by * moments[M, i])
        moments[S, i] += by * moments[M, i]
    for i in range(MEASURES):
        moments[i, Q] += by * (2 * moments[i, S] + by * moments[i, M])
        moments[i, S] += by * moments[i, M]


@kernel
def _survey(
    layers: Layers, starts: Ints, centre: float, bulk: Floats, noise: Floats, carried: Floats
) -> tuple[float, float, bool]:
    norm = variance = uncertain_keys = 0.0
    negative = False
    for key in range(len(starts) - 1):
        sums, norm_carried, top = NOTHING, 0.0, layers[starts[key]].p
        uncertain_keys += 0.0 if top == 1 else 1 / top
        for x in range(MEASURES):
            carried[x] = 0.0
        for i in range(starts[key], starts[key + 1]):
            before, sums, p = sums, plus(sums, layers[i], centre), layers[i].p
            negative |= raw_sum(layers[i]) < 0
            term = (sums[RAW] ** 2 - before[RAW] ** 2) / p
            norm += term
            variance += term * (term * (1 - p) + 2 * norm_carried)
            norm_carried += term * (1 - p)
            for x in range(MEASURES):
                for y in range(MEASURES):
                    bulk[x, y] += (sums[x] * sums[y] - before[x] * before[y]) / p
                    if top < 1:
                        dx, dy = (sums[x] - before[x]) / p, (sums[y] - before[y]) / p
                        noise[x, y] += dx * dy * (1 - p) + dx * carried[y] + carried[x] * dy
            for x in range(MEASURES):
                carried[x] += (sums[x] - before[x]) / p * (1 - p)
    for x in range(MEASURES):
        for y in range(MEASURES):
            noise[x, y] /= max(uncertain_keys, 1.0)
    return norm, variance, negative
