"""The compiled rank update against a plain twin, and the invariant that makes it unbiased."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch.column.layer import LAYER, joined
from streamsketch.column.ordering import coalesced, live_in_order
from streamsketch.column.sample import cap_all, grid_chances
from streamsketch.column.sampler import NO_COUNTERS, Sampler
from tests.support.sketches import sketched, skewed

seeded = settings(derandomize=True, deadline=None, max_examples=300)
runs = st.dictionaries(
    st.integers(0, 60), st.tuples(st.integers(1, 9), st.integers(-9, 9)), min_size=1, max_size=6
)
thresholds = st.tuples(*[st.floats(1e-7, 0.5)] * 4)


def on_grid(p):
    fraction, exponent = math.frexp(min(p, 1))
    return math.ldexp(math.floor(fraction * 16) / 16, exponent)


def plain_cap(run, taus, u):
    """`run` holds (p, rows, value of each row), top first. Gives (p, rows, sum) of those kept."""
    totals, chances = np.zeros(3), []
    for p, rows, value in run:
        own = np.array([rows, rows * value, rows * value**2])
        totals += own
        weights = [1, *np.maximum(own**2, totals**2)]
        chances.append(min(p, on_grid(max(t * w for t, w in zip(taus, weights, strict=True)))))
    kept = {}
    for j, (_, rows, value) in enumerate(run):
        if (p := max(chances[j:])) > u:
            kept[p] = kept.get(p, np.zeros(2)) + np.array([rows, rows * value])
    return [(p, *sums) for p, sums in kept.items()]


def compiled_cap(run, taus, u):
    layers = np.zeros(len(run), LAYER)
    layers["id"] = int(u * 2**64)
    layers["p"], layers["n"], layers["origin"] = np.transpose(run)
    layers["m"] = layers["n"]
    sampler = Sampler(100, 0, 0)
    sampler.thresholds[:] = taus
    layers = layers[: cap_all(layers, sampler.controls, NO_COUNTERS)[0]]
    return [(x["p"], x["n"], x["s"] + x["m"] * x["origin"]) for x in layers]


def listed(steps):
    return [(grid_chances(np.array([step]))[0], *steps[step]) for step in sorted(steps)]


@seeded
@given(runs, thresholds, st.floats(1e-9, 0.999))
def test_the_rank_update_equals_its_plain_twin(steps, taus, u):
    held = [layer for layer in listed(steps) if layer[0] > u] or [(1.0, 1, 1)]
    assert compiled_cap(held, taus, u) == plain_cap(held, taus, u)


@seeded
@given(runs, thresholds, st.floats(1e-9, 0.999))
def test_a_layers_p_does_not_depend_on_its_own_u(steps, taus, u):
    run = listed(steps | {0: (1, 1)})
    everything = compiled_cap(run, taus, 1e-15)
    held = compiled_cap([layer for layer in run if layer[0] > u], taus, u)
    assert held == [layer for layer in everything if layer[0] > u]


def test_held_layers_have_u_below_p_and_p_above_the_floor():
    view = sketched(*skewed(1, 30_000), size=200)._state.view()
    assert (view.layers["id"] / 2.0**64 < view.layers["p"]).all()
    assert view.layers["p"].min() == view.least_p < 0.2


def test_certain_layers_and_counters_together_hold_every_row():
    keys, values = skewed(1, 30_000)
    small, whole = (sketched(keys, values, size=size)._state.view() for size in (128, 4096))
    assert whole.exact
    assert not small.exact
    width = small.counters.shape[1]
    np.testing.assert_allclose(sum(small.linear(width)), sum(whole.linear(width)), atol=1e-7)


def test_coalescing_adds_layers_of_one_key_and_p_in_any_order():
    rng = np.random.default_rng(0)
    layers = np.zeros(500, LAYER)
    layers["id"], layers["p"] = rng.integers(0, 20, 500), 0.5 ** rng.integers(0, 5, 500)
    layers["n"] = rng.choice([-1, 1], 500)
    sums = {}
    for layer in layers:
        place = layer["id"], -layer["p"]
        sums[place] = sums.get(place, 0) + layer["n"]
    expected = [(key, -p, n) for (key, p), n in sorted(sums.items()) if n]
    assert coalesced([joined([layers])])[["id", "p", "n"]].tolist() == expected


@pytest.mark.parametrize("highest_id", [20, 2**64], ids=["ids alike", "ids apart"])
def test_live_layers_are_sorted_by_id_and_keep_their_order_within_a_key(highest_id):
    rng = np.random.default_rng(0)
    layers = np.zeros(500, LAYER)
    layers["id"] = rng.choice(rng.integers(highest_id, size=100, dtype=np.uint64), 500)
    layers["p"], layers["s"] = rng.choice([0, 0.5, 1], 500), rng.choice(3, 500)
    expected = sorted((layer for layer in layers.tolist() if layer[1]), key=lambda layer: layer[0])
    assert live_in_order(layers).tolist() == expected
