"""Section 5 of Haeupler, Manasse and Talwar (2014): error and hash count against Ioffe's method."""

import math

import numpy as np

from benchmarks.accuracy.rivals import IOFFE_HASHES, Ioffe
from benchmarks.accuracy.trials import Vector, ids_of_integers, sketches
from benchmarks.page import Run, curve_table, paragraphs, table
from streamsketch.arrays import Floats
from streamsketch.vectors.weighted_jaccard import BITS, WeightedJaccard

SIMILARITIES = [0.96, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4]
KEYS = 500
SAMPLES = 128
PAPER = ["about 0.01", *["≤ 0.035"] * (len(SIMILARITIES) - 1)]


def similarity(run: Run) -> str:
    trials = run.trials(1000)
    errors = np.mean([_errors(trial) for trial in range(trials)], axis=0)
    names = [f"`bits={bits}`, {_nbytes(bits)} bytes" for bits in reversed(BITS)]
    curves = {"Paper, whole samples": PAPER}
    for name, row in zip([*names, "Ioffe's method"], errors.T, strict=True):
        curves[name] = [f"{error:.4f}" for error in row]
    counts = (_hash_counts(keys) for keys in (100, 500, 10_000))
    return paragraphs(
        curve_table("Mean absolute error, by similarity", SIMILARITIES, curves),
        table(
            ["Keys", "Hashes, Ioffe's method", "Hashes here", "Ratio (paper: about 100)"], counts
        ),
    )


def _nbytes(bits: float) -> int:
    return math.ceil(SAMPLES * bits / 8) + (bits == 8)  # a whole code more for the third scale


def _errors(trial: int) -> Floats:
    """By similarity and then by method."""
    rng = np.random.default_rng(trial)
    ids, ioffe = ids_of_integers(KEYS), Ioffe(KEYS, SAMPLES, rng)
    a, unrelated = rng.dirichlet(np.full(KEYS, 0.7), 2) * rng.uniform(100, 200)
    sample, rows = ioffe.sample(a), []
    for target in SIMILARITIES:
        b = _at_similarity(a, unrelated, target)
        pair = Vector(ids, a), Vector(ids, b)
        both = (sketches(pair, "weighted-jaccard", _nbytes(n), trial, bits=n) for n in BITS[::-1])
        found = [left.jaccard(right).value for left, right in both]
        found.append((sample == ioffe.sample(b)).all(axis=1).mean())
        rows.append(np.abs(np.array(found) - np.minimum(a, b).sum() / np.maximum(a, b).sum()))
    return np.array(rows)


def _at_similarity(a: Floats, unrelated: Floats, target: float) -> Floats:
    """A blend of two vectors of one total. At distance d, the similarity is (1 - d) / (1 + d)."""
    distance = np.abs(a - unrelated).sum() / (2 * a.sum())
    return a + (unrelated - a) * (1 - target) / (1 + target) / distance


def _hash_counts(keys: int) -> list[object]:
    """The mean over totals that span one step of scale."""
    ids, shares = ids_of_integers(keys), np.full(keys, 1 / keys)
    counts = []
    for total in np.geomspace(1, 2, 20, endpoint=False):
        sketch = WeightedJaccard.of_ids(ids, shares * total, SAMPLES + 1, 0, bits=8)
        counts.append(sketch.least_copies(ids, shares)[1])
    ours, theirs = float(np.mean(counts)), float(IOFFE_HASHES * keys * SAMPLES)
    return [f"{keys:,}", theirs, ours, theirs / ours]
