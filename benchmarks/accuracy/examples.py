"""The worked examples in Figure 1 of Bessa et al. and Figure 1 of Daliri et al."""

import numpy as np

from benchmarks.page import Run, table
from streamsketch import sketch_vector
from streamsketch.vectors.matches import Sample, sampled_product
from streamsketch.vectors.threshold import adaptive_threshold

BESSA_A = {1: 6.0, 3: 2.0, 4: 6.0, 5: 1.0, 6: 4.0, 7: 2.0, 8: 2.0, 9: 8.0, 11: 3.0}
BESSA_B = {2: 1.0, 4: 5.0, 5: 1.0, 8: 2.0, 10: 4.0, 11: 2.5, 12: 6.0, 15: 6.0, 16: 3.7}
DALIRI_A = {3: 2.5, 6: 2.3, 8: 4.0, 11: 0.5, 13: 3.0, 16: -3.7}
DALIRI_B = {3: -3.1, 7: 0.4, 8: -4.2, 10: 1.5, 11: 1.0, 13: -2.6, 14: -5.9}
HASHES = {3: 0.11, 6: 0.39, 7: 0.92, 8: 0.14, 10: 0.42, 11: 0.8, 13: 0.43, 14: 0.07, 16: 0.23}
SAMPLES = 4


def worked_examples(_: Run) -> str:
    keys_a, keys_b = dict.fromkeys(BESSA_A, 1.0), dict.fromkeys(BESSA_B, 1.0)
    size, total = _product(keys_a, keys_b), _product(BESSA_A, keys_b)
    plain = [_sample(vector, adaptive=False) for vector in (DALIRI_A, DALIRI_B)]
    adaptive = [_sample(vector, adaptive=True) for vector in (DALIRI_A, DALIRI_B)]
    figures = [
        ("Bessa: join size", 4, size),
        ("Bessa: sum of the left values", 12, total),
        ("Bessa: sum of the right values", 10.5, _product(keys_a, BESSA_B)),
        ("Bessa: mean of the left values", 3, total / size),
        ("Daliri: true inner product", -31.85, _product(DALIRI_A, DALIRI_B)),
        ("Daliri: chance of key 3 in a", 0.495, plain[0].chances[0]),
        ("Daliri: chance of key 3 in b", 0.532, plain[1].chances[0]),
        ("Daliri: keys sampled from a", 4, len(plain[0].keys)),
        ("Daliri: estimate with its hashes, m = 4", -32.85, sampled_product(*plain, 0.95)[0]),
        ("The same with the adaptive threshold", "", sampled_product(*adaptive, 0.95)[0]),
    ]
    rows = ([name, str(paper), f"{ours:.4g}"] for name, paper, ours in figures)
    return table(["Figure 1", "Paper", "Here"], rows)


def _product(*vectors: dict[int, float]) -> float:
    a, b = (sketch_vector(list(vector), list(vector.values())) for vector in vectors)
    return a.inner_product(b).value


def _sample(vector: dict[int, float], adaptive: bool) -> Sample:
    keys, values = np.array(list(vector), np.uint64), np.array(list(vector.values()))
    weights = values**2
    threshold = adaptive_threshold(weights, SAMPLES) if adaptive else SAMPLES / weights.sum()
    chances = np.minimum(threshold * weights, 1)
    kept = np.array([HASHES[key] for key in vector]) <= chances
    return Sample(keys[kept], values[kept], chances[kept])
