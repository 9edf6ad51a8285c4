"""Figure 3 of Bessa et al. (2023): Weighted MinHash against linear sketches, by overlap."""

from functools import partial

import numpy as np

from benchmarks.accuracy.page import Run, curve_table, paragraphs
from benchmarks.accuracy.trials import Contenders, Pair, overlapping, scaled_errors

NON_ZEROS = 2000
OVERLAPS = [1, 5, 10, 50, 100]
CONTENDERS: Contenders = {
    "weighted-minhash": ("weighted-minhash", {}),
    "jl": ("jl", {}),
    "countsketch, 5 rows": ("countsketch", {"rows": 5}),
    "minhash": ("minhash", {}),
    "kmv": ("kmv", {}),
}


def overlap(run: Run) -> str:
    found = [
        scaled_errors(partial(_pair, percent / 100), CONTENDERS, [400], run.trials(300))
        for percent in OVERLAPS
    ]
    curves = {label: [float(errors[label].mean()) for errors in found] for label in CONTENDERS}
    return paragraphs(
        curve_table("Mean scaled error, by overlap", (f"{p}%" for p in OVERLAPS), curves),
        run.plot("weighted-minhash", {"": curves}, OVERLAPS, "overlap, %", "mean scaled error"),
    )


def _pair(overlap: float, rng: np.random.Generator) -> Pair:
    normal = rng.normal(size=4 * NON_ZEROS)
    values = normal[np.abs(normal) <= 1][: 2 * NON_ZEROS].reshape(2, -1)
    outliers = rng.random(values.shape) < 0.1
    values[outliers] = rng.uniform(20, 30, outliers.sum())
    return overlapping(*values, overlap)
