"""Figure 3 of Bessa et al. (2023): Weighted MinHash against linear sketches, by overlap."""

from functools import partial

import numpy as np

from benchmarks.accuracy.trials import Contenders, Pair, overlapping, scaled_errors
from benchmarks.page import Run, curve_table, paragraphs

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
    panels = {}
    for title, coincide in (("Outliers coincide", True), ("Outliers independent", False)):
        found = [
            scaled_errors(partial(_pair, p / 100, coincide), CONTENDERS, [400], run.trials(300))
            for p in OVERLAPS
        ]
        panels[title] = {label: [errors[label].mean() for errors in found] for label in CONTENDERS}
    overlaps = [f"{percent}% overlap" for percent in OVERLAPS]
    return paragraphs(
        *(curve_table(title, overlaps, curves) for title, curves in panels.items()),
        run.plot("weighted-minhash", panels, OVERLAPS, "overlap, %", "mean scaled error"),
    )


def _pair(overlap: float, coincide: bool, rng: np.random.Generator) -> Pair:
    normal = rng.normal(size=4 * NON_ZEROS)
    values = normal[np.abs(normal) <= 1][: 2 * NON_ZEROS].reshape(2, -1)
    outliers = rng.random(values.shape) < 0.1
    if coincide:
        outliers[1] = outliers[0]
    values[outliers] = rng.uniform(20, 30, outliers.sum())
    return overlapping(*values, overlap)
