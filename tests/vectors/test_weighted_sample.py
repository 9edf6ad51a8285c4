import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import sketch_vector
from streamsketch.vectors import fingerprints
from streamsketch.vectors.base import present_rows
from streamsketch.vectors.matches import Sample, sampled_product
from streamsketch.vectors.priority import PrioritySample
from streamsketch.vectors.sums import key_sums
from streamsketch.vectors.threshold import ThresholdSample, adaptive_threshold, expected_count
from streamsketch.vectors.weighted_sample import WEIGHTS, lowest_ranks

SEEDED = settings(derandomize=True, deadline=None, max_examples=100)
BOTH = pytest.mark.parametrize("method", ["priority", "threshold"])

# Daliri et al., Figure 1.
A = {3: 2.5, 6: 2.3, 8: 4, 11: 0.5, 13: 3, 16: -3.7}
B = {3: -3.1, 7: 0.4, 8: -4.2, 10: 1.5, 11: 1, 13: -2.6, 14: -5.9}


@BOTH
@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_vector_that_fits_is_exact(method, weight):
    a, b = (sketch_vector(list(v), list(v.values()), method=method, weight=weight) for v in (A, B))
    product, correlation = a.inner_product(b), a.correlation(b)
    assert (product.value, product.exact) == (pytest.approx(-31.85), True)
    expected = np.corrcoef([2.5, 4, 0.5, 3], [-3.1, -4.2, 1, -2.6])[0, 1]
    assert (correlation.value, correlation.exact) == (pytest.approx(expected), True)


def test_the_estimator_divides_each_match_by_the_smaller_chance():
    a = Sample(np.array([3, 8, 13], np.uint64), np.array([2.0, 4, 3]), np.array([0.5, 1, 0.7]))
    b = Sample(np.array([3, 8, 14], np.uint64), np.array([-3.0, 5, 6]), np.array([0.6, 0.8, 1]))
    assert sampled_product(a, b, 0.95)[0] == pytest.approx(-6 / 0.5 + 20 / 0.8)


@BOTH
def test_exactness_ends_one_key_past_the_capacity(method):
    full, over = (sketch_vector(range(keys), method=method, nbytes=1225) for keys in (100, 101))
    assert full.inner_product(full).exact
    assert not over.inner_product(over).exact


@pytest.mark.parametrize(("kind", "nbytes"), [(PrioritySample, 64), (ThresholdSample, 128)])
def test_tiny_self_joins_are_unbiased(kind, nbytes):
    # Taking the m-th rank for the threshold would be 25% too high here.
    ids, values, _ = present_rows(range(200), None)
    sketches = (kind.of_ids(ids, values, nbytes, seed) for seed in range(2000))
    assert np.mean([s.inner_product(s).value for s in sketches]) == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize("count", [5, 100, 999])
@pytest.mark.parametrize("probe_misleads", [False, True])
def test_the_threshold_is_the_first_rank_left_out(count, probe_misleads):
    ranks = np.random.default_rng(0).random(1000)
    if probe_misleads:
        ranks[::16] /= 1000
    kept, threshold = lowest_ranks(ranks, count, math.inf)
    assert threshold == sorted(ranks)[count]
    assert sorted(ranks[kept]) == sorted(ranks)[:count]


def test_threshold_sampling_keeps_its_expected_count_despite_heavy_keys():
    ids, values, _ = present_rows(range(3000), 1 / np.arange(1, 3001))
    counts = [len(ThresholdSample.of_ids(ids, values, 1225, seed)._keys) for seed in range(300)]
    assert np.mean(counts) == pytest.approx(expected_count(100), abs=1.5)
    assert max(counts) <= 100


@SEEDED
@given(st.lists(st.floats(1e-6, 1e6), min_size=2, max_size=40), st.data())
def test_the_adaptive_threshold_gives_the_wanted_expected_count(weights, data):
    count = data.draw(st.integers(1, len(weights) - 1))
    threshold = adaptive_threshold(np.array(weights), count)
    assert sum(min(1, threshold * weight) for weight in weights) == pytest.approx(count)


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 30), st.floats(-9, 9))))
def test_key_sums_agree_with_a_dict_when_ids_collide_in_the_table(events):
    expected = {}
    for key, value in events:
        expected[key << 40 | 255] = expected.get(key << 40 | 255, 0.0) + value
    ids = np.array([key << 40 | 255 for key, _ in events], np.uint64)
    found = key_sums(ids, np.array([value for _, value in events], np.float64))
    assert list(zip(*(column.tolist() for column in found), strict=True)) == list(expected.items())


@SEEDED
@given(st.lists(st.integers(0, 2**64 - 1), max_size=50), st.integers(1, 70))
def test_fingerprints_come_back_and_fit_their_share(ids, room):
    capacity = len(ids) + room
    kept = np.sort(np.array(ids, np.uint64)) >> np.uint64(64 - fingerprints.width(capacity))
    stored = fingerprints.pack(kept, capacity)
    assert len(stored) <= math.ceil(capacity * fingerprints.STORED_BITS / 8)
    assert fingerprints.unpack(memoryview(stored), len(ids), capacity).tolist() == kept.tolist()


def test_large_disjoint_vectors_have_no_false_match():
    # With 32-bit fingerprints there would be about nine.
    a, b = (sketch_vector(np.arange(200_000) + at, nbytes=2_500_000) for at in (0, 200_000))
    assert a.inner_product(b).to_dict() == {"value": 0, "low": 0, "high": 0, "exact": True}


@pytest.mark.parametrize("kind", [PrioritySample, ThresholdSample])
@pytest.mark.parametrize("target", [-0.9, 0.0, 0.5])
def test_join_correlation_is_close_and_covered(kind, target):
    rng = np.random.default_rng(3)
    x, noise = rng.standard_t(6, (2, 3000))
    y = np.r_[(target * x + math.sqrt(1 - target**2) * noise)[:1000], noise[1000:]]
    truth = np.corrcoef(x[:1000], y[:1000])[0, 1]
    sides = [
        present_rows(keys, values)[:2]
        for keys, values in ((np.arange(3000), x), (np.r_[0:1000, 5000:7000], y))
    ]
    estimates = []
    for seed in range(200):
        a, b = (kind.of_ids(*side, 6000, seed, weight="correlation") for side in sides)
        estimates.append(a.correlation(b))
    assert np.mean([e.value for e in estimates]) == pytest.approx(truth, abs=0.03)
    assert np.mean([e.low <= truth <= e.high for e in estimates]) >= 0.9
    assert np.mean([e.high - e.low for e in estimates]) < 0.5


def test_correlation_survives_a_mean_far_above_the_spread():
    x = np.array([1.0, 2, 4, 3])
    a, b = (sketch_vector(range(4), v, weight="correlation") for v in (x + 1e12, -x))
    assert a.correlation(b).value == pytest.approx(-1)


@pytest.mark.parametrize(
    ("values", "weight", "reason"),
    [
        ([5, 5, 5], "correlation", "constant"),
        ([0, 0, 0], "correlation", "constant"),
        ([1, None, None], "correlation", "fewer than two"),
        ([0, 1, 2], "l2", "weight='correlation'"),
    ],
)
def test_an_undefined_correlation_says_why(values, weight, reason):
    a, b = (sketch_vector(range(3), v, weight=weight) for v in (values, [1, 2, 4]))
    assert a.correlation(b).value is None
    assert reason in a.correlation(b).reason
