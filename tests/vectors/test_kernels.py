"""Each method's kernel against a plain statement of its algorithm."""

import math

import numpy as np
import pytest

from streamsketch.keys.hashing import salt
from streamsketch.vectors import jl, kmv, minhash, weighted_jaccard, weighted_minhash
from streamsketch.vectors.base import present_rows
from streamsketch.vectors.countsketch import CountSketch

RNG = np.random.default_rng(0)
IDS, VALUES, _ = present_rows(RNG.integers(0, 400, 900), RNG.integers(1, 9, 900))
SUMS = {key: VALUES[key == IDS].sum() for key in IDS.tolist()}


def mix(x):
    x %= 2**64
    x = (x ^ x >> 33) * 0xFF51AFD7ED558CCD % 2**64
    x = (x ^ x >> 33) * 0xC4CEB9FE1A85EC53 % 2**64
    return x ^ x >> 33


def hashed(key, module):
    return mix(key ^ int(salt(0, module._PURPOSE)))


def test_jl_is_a_dense_matrix_of_signs():
    def sign(key, row):
        return 1 if mix(hashed(key, jl) + row // 64 * int(jl._STRIDE)) >> row % 64 & 1 else -1

    expected = [sum(sign(key, row) * value for key, value in SUMS.items()) for row in range(70)]
    assert jl.DenseProjection.of_ids(IDS, VALUES, 8 * 70, 0)._counters.tolist() == expected


def test_countsketch_is_the_sum_of_one_signed_counter_a_key_in_each_row():
    expected = np.zeros((3, 20))
    for key, value in SUMS.items():
        one = CountSketch.of_ids(np.array([key], np.uint64), np.ones(1), 480, 0, rows=3)._counters
        assert np.abs(one).sum(axis=1).tolist() == [1, 1, 1]
        expected += value * one
    assert (CountSketch.of_ids(IDS, VALUES, 480, 0, rows=3)._counters == expected).all()
    assert (expected[0] != expected[1]).any()


def test_kmv_holds_the_sums_of_the_smallest_hashes():
    smallest = sorted(SUMS, key=lambda key: hashed(key, kmv))[:20]
    sample = kmv.MinimumValues.of_ids(IDS, VALUES, 16 * 20, 0)._sample()
    assert sample.values.tolist() == [SUMS[key] for key in smallest]


def test_minhash_holds_the_sum_of_each_functions_least_key():
    salts = [mix(int(salt(0, minhash._PURPOSE)) + draw) for draw in range(30)]
    expected = [SUMS[min(SUMS, key=lambda key, s=s: mix(key ^ s))] for s in salts]
    assert minhash.MinHash.of_ids(IDS, VALUES, 12 * 30, 0)._minima.values.tolist() == expected


def test_rounding_keeps_a_unit_vector_and_favours_the_largest_entry():
    unit = np.sqrt([0.26, 0.55, 0.19]) * [1, -1, 1]
    assert weighted_minhash.rounded_squares(unit, 10).tolist() == [0.2, 0.7, 0.1]


def test_darts_behave_as_minhash_of_the_repeated_keys():
    # Bessa et al., Fact 5: a draw matches on key j with chance min(a_j, b_j) / Σ max(a, b).
    ids = np.unique(IDS)[:4]
    a, b = np.array([0.6, 0.3, 0.1, 0.0]), np.array([0.2, 0.3, 0.0001, 0.4999])
    draws = 40_000
    (ranks_a, keys_a), (ranks_b, keys_b) = (
        weighted_minhash.first_darts(ids, weights, draws, 0) for weights in (a, b)
    )
    matched = ranks_a == ranks_b
    assert (keys_a[matched] == keys_b[matched]).all()
    assert np.bincount(keys_a, minlength=4) / draws == pytest.approx(a, abs=0.01)
    expected = np.minimum(a, b) / np.maximum(a, b).sum()
    assert np.bincount(keys_a[matched], minlength=4) / draws == pytest.approx(expected, abs=0.01)
    assert (ranks_a.mean(), ranks_a.std()) == pytest.approx((1, 1), abs=0.03)


def test_darts_are_the_first_of_a_much_longer_throw():
    ids, weights = np.unique(IDS)[:50], np.full(50, 1 / 50)
    strips = 8 * (math.log(8) + 4)
    retried = 0
    for seed in range(300):
        best, winners = np.zeros(8), np.zeros(8, np.int64)
        key_salt = salt(seed, weighted_minhash._PURPOSE)
        weighted_minhash._throw(ids, weights, key_salt, strips, math.exp(-20), best, winners)
        retried += best.min() < math.exp(-1)
        assert (weighted_minhash.first_darts(ids, weights, 8, seed)[1] == winners).all()
    assert retried


def test_weighted_jaccard_bins_the_rounded_copies():
    ids = np.array(list(SUMS), np.uint64)
    shares = np.array(list(SUMS.values())) / VALUES.sum()
    totals, salts = np.array([90.0, 700.0]), np.array([5, 6 << 40], np.uint64)
    expected = np.full((2, 16), 2**64 - 1, np.uint64)
    hashes = len(ids)
    for key, share in zip(SUMS, shares, strict=True):
        key = hashed(key, weighted_jaccard)
        for scale, weight in enumerate(share * totals):
            for copy in range(int(weight) + (key / 2**64 < weight % 1)):
                high, low = divmod(mix((key ^ int(salts[scale])) + copy), 2**32)
                expected[scale, high >> 28] = min(int(expected[scale, high >> 28]), low)
                hashes += 1
    least = np.full((2, 16), 2**64 - 1, np.uint64)
    key_salt = salt(0, weighted_jaccard._PURPOSE)
    assert weighted_jaccard._bin_copies(ids, shares, totals, key_salt, salts, least) == hashes
    assert (least == expected).all()
