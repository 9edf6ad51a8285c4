"""The keys that contribute most to a join."""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Floats, Ints
from streamsketch.column.view import ColumnView
from streamsketch.errors import UsageError
from streamsketch.estimate.pair import matched_keys
from streamsketch.keys.compose import show_key


@dataclass(frozen=True, slots=True)
class TopKey:
    """Counts are of the rows that the sketches hold, so unless `exact` some may be missing."""

    id: str  # the same for a key in all columns of one seed
    name: str | None
    left_rows: float
    right_rows: float
    contribution: float
    exact: bool


def top_keys(
    left: ColumnView, right: ColumnView, top: int = 10, by: str = "join_size"
) -> list[TopKey]:
    """Ranked by what is held, not scaled up: a light key sampled by luck stands for many others."""
    if by not in ("join_size", "inner_product"):
        raise UsageError(f"top keys rank by join_size or inner_product; found {by!r}")
    ours, theirs = matched_keys(left, right)
    if not len(ours):
        return []
    (left_rows, left_sums), (right_rows, right_sums) = _totals(left, ours), _totals(right, theirs)
    shares = left_rows * right_rows if by == "join_size" else left_sums * right_sums
    found = []
    for i in np.argsort(-np.abs(shares), kind="stable")[:top].tolist():
        key = int(left.keys[ours[i]])
        name = (left.names or {}).get(key) or (right.names or {}).get(key)
        exact = key < min(left.least_p, right.least_p) * 2**64
        counts = float(left_rows[i]), float(right_rows[i]), float(shares[i])
        if shares[i]:
            found.append(TopKey(f"{key:016x}", show_key(name) if name else None, *counts, exact))
    return found


def _totals(view: ColumnView, keys: Ints) -> tuple[Floats, Floats]:
    layers, starts = view.layers, view.starts[:-1]
    sums = layers["s"] + layers["m"] * layers["origin"]
    return np.add.reduceat(layers["n"], starts)[keys], np.add.reduceat(sums, starts)[keys]
