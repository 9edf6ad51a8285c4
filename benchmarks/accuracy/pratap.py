"""Section IV of Pratap, Bera and Revanuru (2019): squared error and ranking by sketch length."""

from collections import defaultdict

import numpy as np

from benchmarks.accuracy import rivals
from benchmarks.accuracy.trials import ids_of_integers, sample_bytes
from benchmarks.page import Run, curve_table, paragraphs
from streamsketch.arrays import Floats
from streamsketch.estimate.key_sets import similarities
from streamsketch.vectors.binsketch import BinSketch
from streamsketch.vectors.minhash import MinHash

LENGTHS = [128, 256, 512, 1024, 2048]
VOCABULARY = 28_000
QUERIES = 20
RELATIVES = 9
THRESHOLD = 0.6
TITLES = {"jaccard": "Jaccard", "cosine": "cosine", "inner_product": "inner product"}


def sketch_length(run: Run) -> str:
    trials = run.trials(12) - run.quick
    squared = defaultdict(lambda: defaultdict(lambda: np.zeros(len(LENGTHS))))
    ranking = defaultdict(lambda: np.zeros(len(LENGTHS)))
    for trial in range(trials):
        corpus = _corpus(np.random.default_rng(trial))
        truth = rivals.set_similarities(corpus, QUERIES)
        for at, length in enumerate(LENGTHS):
            for (measure, method), found in _estimates(corpus, length, trial).items():
                similar = truth["cosine" if measure == "cosine" else "jaccard"] >= THRESHOLD
                error = np.mean((found - truth[measure])[similar] ** 2)
                squared[TITLES[measure]][method][at] += error / trials
                if measure != "inner_product":
                    chosen = found >= THRESHOLD
                    accuracy = (chosen & similar).sum() / (chosen | similar).sum()
                    ranking[f"{TITLES[measure]}, {method}"][at] += accuracy / trials
    errors = {
        f"{title}, {method}": [f"{error:.2g}" if error < 10 else f"{error:.0f}" for error in curve]
        for title, curves in squared.items()
        for method, curve in curves.items()
    }
    return paragraphs(
        curve_table("Mean squared error, by length", LENGTHS, errors),
        run.plot("binsketch", squared, LENGTHS, "sketch length", "mean squared error"),
        curve_table("Ranking accuracy, by length", LENGTHS, ranking),
    )


def _corpus(rng: np.random.Generator) -> Floats:
    """Bags of Zipf-distributed words: the queries, and then copies with up to half rewritten."""
    frequencies = 1 / np.arange(1, VOCABULARY + 1)
    words = rng.choice(VOCABULARY, (RELATIVES + 1, QUERIES, 150), p=frequencies / frequencies.sum())
    kept = rng.random(words.shape) > rng.uniform(0, 0.5, (RELATIVES + 1, QUERIES, 1))
    documents = np.where(kept, words[0], words).reshape(-1, words.shape[2])
    used, columns = np.unique(documents, return_inverse=True)
    corpus = np.zeros((len(documents), len(used)), np.float32)
    corpus[np.arange(len(documents))[:, None], columns] = 1
    return corpus


def _estimates(corpus: Floats, length: int, seed: int) -> dict[tuple[str, str], Floats]:
    rng = np.random.default_rng([seed, length])
    binsketch, bcs = _binsketch(corpus, length, seed), rivals.bcs(corpus, QUERIES, length, rng)
    minima = _minima(corpus, length, seed)
    jaccard = (minima[:QUERIES, None] == minima[QUERIES:]).mean(axis=2)
    left, right = corpus[:QUERIES].sum(axis=1)[:, None], corpus[QUERIES:].sum(axis=1)
    shared = jaccard / (1 + jaccard) * (left + right)
    odd = _minima(corpus, round(length / (4 * (1 - THRESHOLD))), seed)
    return {
        ("jaccard", "BinSketch"): binsketch["jaccard"],
        ("jaccard", "MinHash"): jaccard,
        ("jaccard", "BCS"): bcs["jaccard"],
        ("jaccard", "OddSketch"): rivals.odd_sketch_jaccard(odd, QUERIES, length),
        ("cosine", "BinSketch"): binsketch["cosine"],
        ("cosine", "MinHash"): shared / np.sqrt(left * right),
        ("cosine", "SimHash"): rivals.simhash_cosine(corpus, QUERIES, length, rng),
        ("inner_product", "BinSketch"): binsketch["inner_product"],
        ("inner_product", "BCS"): bcs["inner_product"],
    }


def _sketch_all(kind: type, corpus: Floats, nbytes: int, seed: int) -> list:
    ids = ids_of_integers(VOCABULARY)[: corpus.shape[1]]
    return [kind.of_ids(ids[row > 0], np.ones(int(row.sum())), nbytes, seed) for row in corpus]


def _minima(corpus: Floats, draws: int, seed: int) -> np.ndarray:
    built = _sketch_all(MinHash, corpus, sample_bytes("minhash", draws), seed)
    return np.array([sketch._minima.ranks for sketch in built])


def _binsketch(corpus: Floats, bits: int, seed: int) -> dict[str, Floats]:
    sets = [sketch._keys for sketch in _sketch_all(BinSketch, corpus, bits // 8, seed)]
    found = [[similarities(a, b) for b in sets[QUERIES:]] for a in sets[:QUERIES]]
    return {m: np.array([[pair[m].value or 0.0 for pair in row] for row in found]) for m in TITLES}
