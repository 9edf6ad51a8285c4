"""While every key fits, answers equal DuckDB's, or say what rounding has cost them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import ColumnSketch, join
from streamsketch.estimate.join import one_statistic
from streamsketch.estimate.many import join_size_of
from streamsketch.estimate.result import STATISTICS
from streamsketch.estimate.top import top_keys
from tests.support.sketches import exact_statistics, nullable, sketched, skewed


def assert_equal_to_duckdb(result, left, right, tolerance=1e-9):
    for name, truth in exact_statistics(left, right).items():
        estimate = getattr(result, name)
        if truth is None:
            assert (estimate.value, bool(estimate.reason)) == (None, True), name
        else:
            assert estimate.value == pytest.approx(truth, rel=tolerance, abs=1e-9), name
            assert estimate.exact, name
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("method", ["auto", "sample", "linear"])
def test_a_many_to_many_join_with_nulls(method):
    left, right = skewed(1), skewed(2, first=500)
    assert_equal_to_duckdb(join(sketched(*left), sketched(*right), method=method), left, right)


tables = st.lists(
    st.tuples(st.integers(0, 5), st.sampled_from([np.nan, 0, 1, -2.5, 0.25, 1000])), max_size=12
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(tables, tables)
def test_any_small_tables(left, right):
    left, right = ((np.array([k for k, _ in t], int), [v for _, v in t]) for t in (left, right))
    assert_equal_to_duckdb(join(sketched(*left), sketched(*right)), left, right)


def test_retractions_from_another_partition_cancel():
    (keys, values), right = skewed(1), skewed(2)
    left, other = sketched(keys, values), ColumnSketch()
    other.remove(keys[:2000], nullable(values[:2000]))
    left.merge(other)
    assert_equal_to_duckdb(join(left, sketched(*right)), (keys[2000:], values[2000:]), right)


def test_a_mean_far_larger_than_the_spread_keeps_its_second_moments():
    left, right = ((keys, np.round(values) + 1e12) for keys, values in (skewed(1), skewed(2)))
    result = join(sketched(*left), sketched(*right))
    truth = exact_statistics(*((keys, values - 1e12) for keys, values in (left, right)))
    for name in ("variance_left", "variance_right", "covariance", "correlation"):
        assert getattr(result, name).value == pytest.approx(truth[name], rel=1e-9)
        assert getattr(result, name).exact


@pytest.mark.parametrize("first", [False, True])
def test_a_retracted_outlier_is_a_stated_loss_of_precision(first):
    left, right = skewed(1), skewed(2)
    sketch = ColumnSketch()
    for keys, values in [([0], [1e12]), left][:: 1 if first else -1]:
        sketch.update(keys, nullable(values))
    sketch.remove([0], [1e12])
    result, truth = join(sketch, sketched(*right)), exact_statistics(left, right)
    assert not result.variance_left.exact
    assert 0 <= result.variance_left.low <= truth["variance_left"] <= result.variance_left.high
    assert result.correlation.value is None
    assert any("variance_left" in w and "precision" in w for w in result.warnings)
    assert result.variance_right.exact
    for name in STATISTICS:
        if (estimate := getattr(result, name)).value is not None:
            slack = 1e-9 * abs(truth[name])
            assert estimate.low - slack <= truth[name] <= estimate.high + slack, name


def test_an_outlier_under_another_key_costs_nothing():
    left, right = skewed(1), skewed(2)
    sketch = sketched(["outlier", "unmatched"], [1e12, 1e25])
    sketch.update(left[0], nullable(left[1]))
    sketch.remove(["outlier"], [1e12])
    variance = join(sketch, sketched(*right)).variance_left
    assert variance.exact
    assert variance.value == pytest.approx(exact_statistics(left, right)["variance_left"], rel=1e-9)


@pytest.mark.parametrize("size", [64, 4096])
def test_a_constant_column_has_no_correlation(size):
    keys, _ = skewed(1)
    result = join(sketched(keys, np.full(len(keys), 0.1), size=size), sketched(*skewed(2)))
    assert result.correlation.value is None
    assert "left value is constant" in result.correlation.reason
    assert result.variance_left.value == 0


@pytest.mark.parametrize("size", [64, 4096])
@pytest.mark.parametrize("scale", [1e-200, 1e-161, 1e-81, 1e29 / 30])
def test_extreme_values_give_strict_json(size, scale):
    left, right = (sketched(k, v * scale, size=size) for k, v in (skewed(1), skewed(2)))
    result = json.loads(json.dumps(join(left, right).to_dict(), allow_nan=False))
    assert result["mean_left"]["value"] / scale == pytest.approx(13, rel=0.2)


def test_no_key_in_common_describes_both_sides():
    (warning,) = join(sketched([101, 102]), sketched(["u-0101", "u-0102"])).warnings
    assert "no key in common" in warning
    assert "numeric (whole numbers), typical length 3" in warning
    assert "text, typical length 6" in warning


def test_retracting_what_was_never_added_is_flagged():
    sketch = sketched(["a", "a"])
    sketch.remove(["b"])
    assert "more rows retracted than added" in join(sketch, sketched(["a"])).warnings[0]


@pytest.mark.parametrize("size", [64, 4096])
def test_one_statistic_equals_the_full_answer(size):
    left, right = (sketched(*skewed(seed), size=size) for seed in (1, 2))
    result = join(left, right)
    for name in STATISTICS:
        found = one_statistic(left._state.view(), right._state.view(), name)
        assert found == (getattr(result, name), result.matches)


def test_three_columns_and_top_keys():
    sides = [skewed(seed)[0] for seed in range(3)]
    counts = [np.bincount(keys, minlength=3000) for keys in sides]
    views = [sketched(keys, keep_keys=i == 1)._state.view() for i, keys in enumerate(sides)]
    size = join_size_of(views)
    assert (size.value, size.exact) == (np.prod(counts, axis=0).sum(), True)
    pairs = counts[0] * counts[1]
    best = [(str(key), pairs[key], True) for key in np.argsort(-pairs)[:3]]
    assert [(key.name, key.contribution, key.exact) for key in top_keys(*views[:2], 3)] == best


def test_an_exact_side_bounds_the_shared_keys():
    for seed in range(20):
        table, stream = ColumnSketch(seed=seed), ColumnSketch(size=64, seed=seed)
        table.update(range(500))
        stream.update(range(500))
        shared = join(table, stream).shared_keys
        assert shared.low <= min(500, shared.value) and shared.high == max(500, shared.value)
