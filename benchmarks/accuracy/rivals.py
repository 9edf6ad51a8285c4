"""Methods that only the papers' comparisons need.

A corpus is a 0/1 matrix with a row for each document. Its first `queries` rows are compared with
the others, and each function returns that matrix of estimates.
"""

import numpy as np

from streamsketch.arrays import Floats

IOFFE_HASHES = 5  # uniform numbers for each key and sample


class Ioffe:
    """Improved Consistent Weighted Sampling (Ioffe, 2010) over dense positive weights."""

    def __init__(self, keys: int, samples: int, rng: np.random.Generator) -> None:
        self.step = rng.gamma(2, size=(samples, keys))
        self.log_scale = np.log(rng.gamma(2, size=(samples, keys)))
        self.offset = rng.random((samples, keys))

    def sample(self, weights: Floats) -> np.ndarray:
        """A (key, level) row for each sample."""
        levels = np.floor(np.log(weights) / self.step + self.offset)
        keys = (self.log_scale - self.step * (levels - self.offset + 1)).argmin(axis=1)
        return np.c_[keys, levels[np.arange(len(keys)), keys]]


def set_similarities(corpus: Floats, queries: int) -> dict[str, Floats]:
    shared = corpus[:queries] @ corpus[queries:].T
    left, right = corpus[:queries].sum(axis=1)[:, None], corpus[queries:].sum(axis=1)
    return {
        "jaccard": shared / np.maximum(left + right - shared, 1),
        "cosine": shared / np.sqrt(np.maximum(left * right, 1)),
        "inner_product": shared,
    }


def bcs(corpus: Floats, queries: int, bits: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Pratap, Kulkarni and Sohony (2018): the parity of each random bucket, compared as sets."""
    documents, words = np.nonzero(corpus)
    buckets = rng.integers(0, bits, corpus.shape[1])[words]
    return set_similarities(_parities(documents, buckets, len(corpus), bits), queries)


def simhash_cosine(corpus: Floats, queries: int, bits: int, rng: np.random.Generator) -> Floats:
    """Charikar (2002): signs of random projections differ with chance angle / π."""
    planes = rng.integers(0, 2, (corpus.shape[1], bits), np.int8) * np.float32(2) - 1
    signs = (corpus @ planes >= 0).astype(np.float32)
    return np.cos(np.pi * _differing(signs, queries) / bits)


def odd_sketch_jaccard(minima: np.ndarray, queries: int, bits: int) -> Floats:
    """Mitzenmacher, Pagh and Pham (2014): bucket parities of a MinHash, given as float32 ranks."""
    documents, draws = minima.shape
    elements = minima.view(np.uint32).astype(np.uint64) + (np.arange(draws, dtype=np.uint64) << 32)
    buckets = ((elements * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)) % np.uint64(bits)
    rows = np.repeat(np.arange(documents), draws)
    odd = _differing(_parities(rows, buckets.ravel().astype(np.int64), documents, bits), queries)
    return np.maximum(1 + bits / (4 * draws) * np.log(np.maximum(1 - 2 * odd / bits, 1e-9)), 0)


def _parities(rows: np.ndarray, buckets: np.ndarray, documents: int, bits: int) -> Floats:
    counts = np.bincount(rows * bits + buckets, minlength=documents * bits)
    return (counts.reshape(documents, bits) % 2).astype(np.float32)


def _differing(bitmaps: Floats, queries: int) -> Floats:
    left, right = bitmaps[:queries], bitmaps[queries:]
    return left @ (1 - right).T + (1 - left) @ right.T
