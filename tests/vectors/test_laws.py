"""What every vector method must do."""

import json
import math
import zlib

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamsketch import ColumnSketch, StreamsketchError, sketch_from_bytes, sketch_vector
from streamsketch.column.framing import frame, unframe
from streamsketch.errors import CorruptError, IncompatibleError, InputError, UsageError
from streamsketch.vectors.base import present_rows
from streamsketch.vectors.methods import METHODS, method_class

VARIANTS = [
    *({"method": method} for method in METHODS),
    *(
        {"method": method, "weight": weight}
        for method in ("priority", "threshold")
        for weight in ("l1", "uniform", "correlation")
    ),
    {"method": "countsketch", "rows": 5},
    {"method": "weighted-minhash", "L": 10**8},
    *({"method": "weighted-jaccard", "bits": bits} for bits in (0.5, 1, 8)),
]
STREAMING = [v for v in VARIANTS if method_class(v["method"]).why_not_streaming is None]
BATCH = [v for v in VARIANTS if v not in STREAMING]
PRODUCTS = [v for v in VARIANTS if v["method"] != "weighted-jaccard"]


def over(variants):
    names = ["-".join(map(str, variant.values())) for variant in variants]
    return pytest.mark.parametrize("variant", variants, ids=names)


def rows(seed, count=6000, keys=2500, first=0):
    rng = np.random.default_rng(seed)
    return rng.integers(first, first + keys, count), rng.lognormal(0, 0.7, count)


def sketch(variant, keys, values=None, **settings):
    return sketch_vector(keys, values, **{"nbytes": 2048} | variant | settings)


def answers(a, b):
    return [getattr(a, question)(b) for question in a.answers]


@over(VARIANTS)
def test_a_restored_sketch_has_the_same_bytes_and_answers(variant):
    a, b = sketch(variant, *rows(1)), sketch(variant, *rows(2, first=1000))
    restored = sketch_from_bytes(a.to_bytes())
    assert restored.to_bytes() == a.to_bytes()
    assert restored.to_dict() == a.to_dict()
    assert answers(restored, b) == answers(a, b)


@over(VARIANTS)
@pytest.mark.parametrize("nbytes", [400, 1001, 16384])
def test_the_stored_form_fits_the_budget_and_uses_it(variant, nbytes):
    full = sketch(variant, *rows(1, 20_000, 10_000), nbytes=nbytes, seed=2**64 - 1)
    full.events = full.skipped = 2**63
    least = 0.45 * nbytes if nbytes < 2000 else 0.8 * nbytes
    assert least <= len(full.to_bytes()) <= nbytes + 256


@over(VARIANTS)
def test_a_flipped_bit_or_a_cut_is_refused(variant):
    stored = sketch(variant, *rows(1), nbytes=400).to_bytes()
    for at in range(len(stored)):
        flipped = bytearray(stored)
        flipped[at] ^= 1 << at % 8
        for damaged in (flipped, stored[:at]):
            with pytest.raises(CorruptError):
                sketch_from_bytes(damaged)


@over(VARIANTS)
def test_a_short_or_long_state_under_a_good_checksum_is_refused(variant):
    payload = bytes(unframe(b"VECT", sketch(variant, *rows(1), nbytes=400).to_bytes()))
    for damaged in (b"", payload[:5], payload[: 1 + payload[0]], payload[:-1], payload + b"\1"):
        with pytest.raises(CorruptError):
            sketch_from_bytes(frame(b"VECT", damaged))


@over(VARIANTS)
def test_every_container_and_spelling_of_a_key_gives_one_sketch(variant):
    keys, values = rows(1, 500)
    expected = sketch(variant, keys, values).to_bytes()
    for same_keys, same_values in [
        (keys.tolist(), values.tolist()),
        ([str(key) for key in keys], values),
        (keys.astype(float), np.repeat(values, 2)[::2]),
        (pa.chunked_array([keys[:9], keys[9:]]), pa.array(values)),
        (pd.Series(keys, dtype="int32"), pd.Series(values)),
        (pl.Series(keys), pl.Series(values)),
    ]:
        assert sketch(variant, same_keys, same_values).to_bytes() == expected


@over(VARIANTS)
def test_rows_without_a_key_or_a_value_are_skipped_and_counted(variant):
    gappy = sketch(variant, ["a", None, "", "b", "c"], [1.0, 2.0, 3.0, None, 4.0])
    clean = sketch(variant, ["a", "c"], [1.0, 4.0])
    assert (gappy.events, gappy.skipped) == (2, 3)
    assert answers(gappy, clean) == answers(clean, clean)


@over(VARIANTS)
def test_repeated_keys_add_up(variant):
    split = sketch(variant, ["a", "b", "a", "a"], [1.0, 2.0, 3.0, 4.0])
    whole = sketch(variant, ["a", "b"], [8.0, 2.0])
    assert answers(split, whole) == answers(whole, whole)


@over(VARIANTS)
@pytest.mark.parametrize("value", [math.nan, math.inf, 1e200, "abc"])
def test_a_bad_value_is_refused(variant, value):
    with pytest.raises(InputError, match="row 1"):
        sketch(variant, ["a", "b"], [1.0, value])


@over(VARIANTS)
@pytest.mark.parametrize("scale", [0.0, 1e-300, 1e-30, 1e28])
def test_extreme_values_give_strict_json(variant, scale):
    keys, values = rows(1)
    values[::7] *= 1e-200
    a, b = sketch(variant, keys, values * scale), sketch(variant, *rows(2))
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        found = answers(a, a) + answers(a, b) + answers(b, a)
    for estimate in found:
        json.dumps(estimate.to_dict(), allow_nan=False)
        assert estimate.reason or estimate.low <= estimate.value <= estimate.high


@over(VARIANTS)
def test_an_empty_vector_shares_nothing(variant):
    empty = sketch_from_bytes(sketch(variant, [], []).to_bytes())
    full = sketch(variant, *rows(1))
    for first in (answers(empty, full)[0], answers(full, empty)[0]):
        assert (first.value, first.exact) == (0, True)
    assert all(e.value == 0 or e.reason for e in answers(empty, empty))


@over(VARIANTS)
def test_another_seed_or_method_is_refused_by_name(variant):
    a = sketch(variant, *rows(1))
    other_method = {"method": "kmv" if variant["method"] == "jl" else "jl"}
    for name, other in [
        ("seed", sketch(variant, *rows(1), seed=1)),
        ("method", sketch(other_method, [1])),
        ("sketch_vector", ColumnSketch()),
    ]:
        before = a.to_bytes()
        for question in (*a.answers, *(["merge"] if a.streams else [])):
            with pytest.raises(IncompatibleError, match=name):
                getattr(a, question)(other)
        assert a.to_bytes() == before


@over([v for v in VARIANTS if len(v) > 1])
def test_another_option_is_refused_by_name(variant):
    plain = sketch({"method": variant["method"]}, [1])
    with pytest.raises(IncompatibleError, match=list(variant)[1]):
        answers(sketch(variant, [1]), plain)


@over(VARIANTS)
def test_another_size_works_or_is_refused_by_name(variant):
    keys = np.arange(3000)
    a, b = sketch(variant, keys), sketch(variant, keys, nbytes=9000)
    if a.mixes_sizes:
        assert a.inner_product(b).value == pytest.approx(3000, rel=0.35)
    else:
        with pytest.raises(IncompatibleError, match="nbytes"):
            answers(a, b)


@over(VARIANTS)
def test_wrong_settings_are_refused_by_name(variant):
    for name, value in [
        ("nbytes", 0),
        ("nbytes", 2**40),
        ("nbytes", "1k"),
        ("seed", 0.5),
        ("k", 1),
    ]:
        with pytest.raises(UsageError, match=name):
            sketch(variant, [1], **{name: value})
    for option in method_class(variant["method"]).defaults:
        for value in (-1, "other", None, [1]):
            with pytest.raises(UsageError, match=option):
                sketch(variant, [1], **{option: value})
    a = sketch(variant, [1])
    for question in a.answers:
        with pytest.raises(UsageError, match="confidence"):
            getattr(a, question)(a, confidence=95)


@over(VARIANTS)
def test_the_smallest_size_works(variant):
    nbytes = method_class(variant["method"]).min_nbytes * variant.get("rows", 1)
    a = sketch(variant, *rows(1), nbytes=nbytes)
    for estimate in answers(a, sketch_from_bytes(a.to_bytes())):
        assert estimate.reason or estimate.low <= estimate.value <= estimate.high


@over(VARIANTS)
def test_a_sketch_describes_itself(variant):
    a = sketch(variant, ["a", "b", None], seed=np.int64(7))
    described = json.loads(json.dumps(a.to_dict()))
    assert described.items() >= (variant | {"seed": 7, "events": 2, "skipped": 1}).items()
    assert variant["method"] in repr(a)


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(UsageError, match="weighted-minhash"):
        sketch_vector([1], method="hyperloglog")


def test_a_column_is_not_taken_for_a_vector():
    with pytest.raises(StreamsketchError, match=r"ColumnSketch\.from_bytes"):
        sketch_from_bytes(ColumnSketch().to_bytes())


@over(BATCH)
def test_a_batch_method_says_why_it_cannot_stream(variant):
    a = sketch(variant, [1, 2])
    for change in (lambda: a.update([3]), lambda: a.merge(a)):
        with pytest.raises(UsageError, match=r"final .*streaming-priority"):
            change()


@over(STREAMING)
@pytest.mark.parametrize("batch", [1, 7, 256, 1499])
def test_batch_size_is_irrelevant(variant, batch):
    keys, values = rows(1, 1500, 600)
    values[::3] *= -1
    pieces = sketch(variant, [])
    for at in range(0, len(keys), batch):
        pieces.update(keys[at : at + batch], values[at : at + batch])
    assert pieces.to_bytes() == sketch(variant, keys, values).to_bytes()


@over(STREAMING)
@pytest.mark.parametrize("stop", [0, 1, 127, 128, 129, 130, 3000])
def test_a_restored_sketch_goes_on_as_if_it_never_stopped(variant, stop):
    keys, values = rows(1, 10_000)
    keys[:200] = np.arange(200)
    resumed = sketch_from_bytes(sketch(variant, keys[:stop], values[:stop]).to_bytes())
    resumed.update(keys[stop:], values[stop:])
    assert resumed.to_bytes() == sketch(variant, keys, values).to_bytes()


@over(STREAMING)
def test_a_refused_update_changes_nothing(variant):
    a = sketch(variant, *rows(1))
    before = a.to_bytes()
    with pytest.raises(InputError):
        a.update([1, 2], [1.0, math.inf])
    assert a.to_bytes() == before


@over(STREAMING)
def test_a_merge_answers_as_the_whole_stream_does(variant):
    # The streaming sample depends on the order of its rows once it has to drop some.
    keys, values = rows(1, keys=20 if variant["method"] == "streaming-priority" else 2500)
    whole, merged = sketch(variant, keys, values), sketch(variant, [])
    for part in (sketch(variant, keys[at::3], values[at::3]) for at in range(3)):
        before = part.to_bytes()
        merged.merge(part)
        assert part.to_bytes() == before
    assert merged.events == whole.events
    for found, expected in zip(answers(merged, whole), answers(whole, whole), strict=True):
        assert found.value == pytest.approx(expected.value, rel=1e-6)


@over(STREAMING)
def test_merging_a_sketch_into_itself_equals_merging_its_copy(variant):
    a = sketch(variant, *rows(1))
    b = a.copy()
    b.merge(a)
    a.merge(a)
    assert a.to_bytes() == b.to_bytes()


def pair(shape):
    rng = np.random.default_rng(zlib.crc32(shape.encode()))
    if shape == "counts":
        return [(rng.integers(first, first + 1500, 3000), np.ones(3000)) for first in (0, 700)]
    if shape == "signed":
        return [(rng.integers(0, 1200, 3000), rng.normal(0.5, 1, 3000)) for _ in range(2)]
    if shape == "few-shared":
        return [(np.arange(2000) + first, rng.uniform(0.5, 2, 2000)) for first in (0, 1980)]
    skewed = [(rng.zipf(1.2, 4000) % 5000, np.ones(4000)) for _ in range(2)]
    if shape == "skewed":
        return skewed
    assert shape == "foreign-key"
    return skewed[0], (np.arange(0, 5000, 2), np.ones(2500))


def trials(variant, shape, parts=1, seeds=300):
    """The true inner product, and an estimate of it for each seed."""
    streams = pair(shape)
    a, b = (np.bincount(keys, values, 5000) for keys, values in streams)
    truth = float((a != 0) @ (b != 0).astype(float) if variant["method"] == "binsketch" else a @ b)
    hashed = [present_rows(*stream)[:2] for stream in streams]
    options = dict(variant)
    kind = method_class(options.pop("method"))

    def build(ids, values, seed):
        first, *others = (
            kind.of_ids(ids[at::parts].copy(), values[at::parts].copy(), 2400, seed, **options)
            for at in range(parts)
        )
        for other in others:
            first.merge(other)
        return first

    return truth, [
        build(*hashed[0], seed).inner_product(build(*hashed[1], seed)) for seed in range(seeds)
    ]


def assert_unbiased(truth, estimates):
    values = np.array([estimate.value for estimate in estimates])
    assert abs(values.mean() - truth) < 4 * values.std() / math.sqrt(len(values))


def coverage(truth, estimates):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


@over(PRODUCTS)
@pytest.mark.parametrize("shape", ["counts", "signed"])
def test_inner_products_are_unbiased_and_intervals_are_neither_narrow_nor_wide(variant, shape):
    truth, estimates = trials(variant, shape)
    assert_unbiased(truth, estimates)
    assert coverage(truth, estimates) >= 0.9
    error = math.sqrt(np.mean([(estimate.value - truth) ** 2 for estimate in estimates]))
    assert np.median([(estimate.high - estimate.low) / 2 for estimate in estimates]) < 4 * error


@over(PRODUCTS)
@pytest.mark.parametrize("shape", ["few-shared", "skewed", "foreign-key"])
def test_intervals_cover_where_the_sample_says_little(variant, shape):
    assert coverage(*trials(variant, shape, seeds=200)) >= 0.89


@over(STREAMING)
def test_merged_parts_are_unbiased_and_covered(variant):
    truth, estimates = trials(variant, "counts", parts=3, seeds=200)
    assert_unbiased(truth, estimates)
    assert coverage(truth, estimates) >= 0.9


@over(PRODUCTS)
def test_large_vectors_with_no_match_get_an_interval_wider_than_a_point(variant):
    a, b = (sketch(variant, np.arange(5000) + first) for first in (0, 5000))
    estimate = a.inner_product(b)
    assert estimate.high > estimate.low
    assert not estimate.exact


@over(PRODUCTS)
def test_more_confidence_widens_the_interval(variant):
    a, b = sketch(variant, *rows(1)), sketch(variant, *rows(2))
    narrow, wide = a.inner_product(b, confidence=0.5), a.inner_product(b, confidence=0.99)
    assert wide.low < narrow.low < narrow.value == wide.value < narrow.high < wide.high
