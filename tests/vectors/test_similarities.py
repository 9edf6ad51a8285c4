import math

import numpy as np
import pytest

from streamsketch import sketch_vector
from streamsketch.column.key_set import KeySet
from streamsketch.errors import CorruptError, IncompatibleError, InputError, UsageError
from streamsketch.estimate.key_sets import similarities
from streamsketch.vectors.base import present_rows
from streamsketch.vectors.methods import method_class


def estimates(method, question, left, right, nbytes, seeds=300, **options):
    sides = [present_rows(*side)[:2] for side in (left, right)]
    kind = method_class(method)
    pairs = ([kind.of_ids(*s, nbytes, seed, **options) for s in sides] for seed in range(seeds))
    return [getattr(a, question)(b) for a, b in pairs]


def assert_centred_and_covered(found, truth, slack=0.0):
    values = np.array([e.value for e in found])
    assert abs(values.mean() - truth) <= 4 * values.std() / math.sqrt(len(values)) + slack
    assert np.mean([e.low <= truth <= e.high for e in found]) >= 0.91


@pytest.mark.parametrize(
    ("method", "question", "truth"),
    [
        ("kmv", "shared_keys", 600),
        ("minhash", "jaccard", 600 / 2000),
        ("binsketch", "inner_product", 600),
        ("binsketch", "hamming", 1400),
        ("binsketch", "jaccard", 600 / 2000),
        ("binsketch", "cosine", 600 / math.sqrt(1000 * 1600)),
    ],
)
@pytest.mark.parametrize("nbytes", [160, 4096])
def test_key_set_answers_are_centred_and_covered(method, question, truth, nbytes):
    found = estimates(method, question, (range(1000), None), (range(400, 2000), None), nbytes)
    assert_centred_and_covered(found, truth)
    error = math.sqrt(np.mean([(e.value - truth) ** 2 for e in found]))
    assert np.mean([e.high - e.low for e in found]) / 2 < 3.5 * error


def test_binsketch_covers_a_difference_of_one_key():
    found = estimates("binsketch", "hamming", (range(500), None), (range(501), None), 64)
    assert np.mean([e.low <= 1 <= e.high for e in found]) >= 0.95


def test_binsketch_takes_a_zero_as_an_unset_entry():
    dense = sketch_vector(range(4), [1, 0, 1, 0], method="binsketch")
    assert dense.hamming(sketch_vector([0, 2], method="binsketch")).value == 0


def test_a_saturated_binsketch_has_no_estimate():
    a = sketch_vector(range(5000), method="binsketch", nbytes=16)
    for question in (*a.answers, "differing_categories"):
        assert getattr(a, question)(a).value is None
        assert "saturated" in getattr(a, question)(a).reason


def test_a_key_set_of_any_length_is_stored_copied_and_merged():
    ids = present_rows(range(300), None)[0]
    whole, part = KeySet(1001, seed=3), KeySet(1001, seed=3)
    whole.add(ids)
    part.add(ids[:100])
    rest = KeySet.from_bytes(part.copy().to_bytes())
    rest.add(ids[100:])
    assert part.to_bytes() != whole.to_bytes()
    part.merge(rest)
    assert part.to_bytes() == whole.to_bytes()
    for damaged in (b"", whole.to_bytes()[:-1]):
        with pytest.raises(CorruptError):
            KeySet.from_bytes(damaged)


@pytest.mark.parametrize(("other", "name"), [(KeySet(72, 0), "bits"), (KeySet(64, 1), "seed")])
def test_key_sets_that_differ_are_refused(other, name):
    for combine in (KeySet.merge, similarities):
        with pytest.raises(IncompatibleError, match=name):
            combine(KeySet(64, 0), other)


@pytest.mark.parametrize("bits", [0.5, 1, 2, 8])
@pytest.mark.parametrize(("noise", "scale"), [(0.05, 1), (0.6, 1), (0.1, 1.7)])
@pytest.mark.parametrize("keys", [3, 3000])
def test_weighted_jaccard_is_centred_and_covered(bits, noise, scale, keys):
    rng = np.random.default_rng(5)
    a = rng.lognormal(0, 1, keys)
    b = a * scale * rng.lognormal(0, noise, keys)
    truth = np.minimum(a, b).sum() / np.maximum(a, b).sum()
    found = estimates(
        "weighted-jaccard", "jaccard", (range(keys), a), (range(keys), b), 192, 200, bits=bits
    )
    assert_centred_and_covered(found, truth, slack=0.004)


def test_weighted_jaccard_says_below_alpha_only_when_it_is():
    def sketch(weight):
        return sketch_vector(["x"], [weight], method="weighted-jaccard", nbytes=256, alpha=0.7)

    found = {ratio: sketch(3.0).jaccard(sketch(3 * ratio)) for ratio in np.geomspace(0.05, 1, 60)}
    below = [ratio for ratio, estimate in found.items() if estimate.value is None]
    assert 0.7**3 * 0.9 < max(below) < 0.7
    assert all("below alpha" in found[r].reason and found[r].high < 0.7 for r in below)


def test_weighted_jaccard_refuses_negative_sums_and_inner_products():
    with pytest.raises(InputError, match="sums to -1"):
        sketch_vector(["x", "x"], [1, -2], method="weighted-jaccard")
    a = sketch_vector(["x", "x"], [3, -2], method="weighted-jaccard")
    with pytest.raises(UsageError, match="only jaccard"):
        a.inner_product(a)


def test_a_question_that_the_method_does_not_answer_is_refused():
    a = sketch_vector([1], method="countsketch")
    assert not hasattr(a, "jaccard")
    with pytest.raises(UsageError, match="only inner_product"):
        a.jaccard(a)
