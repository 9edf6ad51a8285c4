from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamsketch import ColumnSketch, StreamsketchError, join
from tests.support.sketches import sketched

KEYS = ["a", "b", "c"]
VALUES = [1.5, None, 0.0]
DECIMALS = [Decimal("1.50"), None, Decimal(0)]


def stored(values):
    sketch = ColumnSketch()
    sketch.update(KEYS, values)
    return sketch.to_bytes()


@pytest.mark.parametrize(
    "values",
    [
        DECIMALS,
        ["1.5", None, "0"],
        np.array(VALUES, object),
        np.ma.array([1.5, np.inf, 0], mask=[False, True, False]),
        pa.array(VALUES, pa.float32()),
        pa.array(DECIMALS),
        pa.array(VALUES).dictionary_encode(),
        pa.chunked_array([VALUES[:1], VALUES[1:]]),
        pd.Series(VALUES),
        pd.Series(VALUES, dtype="Float64"),
        pd.Series([1.5, np.nan, 0], dtype=object),
        pl.Series(VALUES),
        pl.Series(DECIMALS),
    ],
)
def test_every_container_gives_the_same_values(values):
    assert stored(values) == stored(VALUES)


@pytest.mark.parametrize("bad", [np.nan, np.inf, "abc", 1e200, -1e31, 10**400, [1]])
def test_a_bad_value_refuses_the_call_and_names_its_row(bad):
    sketch = ColumnSketch()
    with pytest.raises(StreamsketchError, match="row 1"):
        sketch.update(KEYS, [1, bad, 3])
    assert sketch.to_bytes() == ColumnSketch().to_bytes()


@pytest.mark.parametrize("container", [list, np.array, pa.array, pd.Series, pl.Series])
def test_a_long_call_counts_whole_or_not_at_all(container):
    keys, values = np.arange(100_000), np.ones(100_000)
    sketch, reference = ColumnSketch(64), ColumnSketch(64)
    sketch.update(container(keys), container(values))
    reference.update(iter(keys.tolist()), values)
    values[90_000] = np.inf
    with pytest.raises(StreamsketchError, match="row 90000"):
        sketch.update(container(keys), container(values))
    assert sketch.to_bytes() == reference.to_bytes()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ColumnSketch().update(KEYS, [1]), "3 keys but 1 values"),
        (lambda: ColumnSketch().update(KEYS, 1), "sequence"),
        (lambda: ColumnSketch().update(["x" * 70_000]), "limit is 65536"),
        (lambda: ColumnSketch().merge(b""), "expected a ColumnSketch"),
        (lambda: ColumnSketch(size=0), "size must be"),
        (lambda: ColumnSketch(size=10.5), "size must be"),
        (lambda: ColumnSketch(seed="a"), "seed must be"),
        (lambda: ColumnSketch(mode="upsert"), "mode must be"),
        (lambda: ColumnSketch.from_bytes("text"), "expected the bytes"),
        (lambda: join(ColumnSketch(), KEYS), "two ColumnSketch"),
        (lambda: join(ColumnSketch(), ColumnSketch(), confidence=95), "between 0 and 1"),
        (lambda: join(ColumnSketch(), ColumnSketch(), method="best"), "auto, sample, linear"),
        (lambda: join(ColumnSketch(), ColumnSketch(seed=1)), "differ in seed"),
    ],
)
def test_misuse_gets_a_clear_refusal(call, message):
    with pytest.raises(StreamsketchError, match=message):
        call()


def test_a_table_of_values_is_refused_as_one():
    with pytest.raises(StreamsketchError, match="one column"):
        ColumnSketch().update(["a"], pd.DataFrame({"7": [1]}))


def test_missing_keys_join_nothing_and_are_counted():
    left, right = (sketched([nothing] * 1000 + ["real"]) for nothing in (None, ""))
    assert join(left, right).join_size.value == 1
    assert (left.rows, left.skipped, right.skipped) == (1, 1000, 1000)


def test_whole_numbers_of_any_type_are_one_key():
    numbers = sketched(list(range(1, 101)))
    for keys in (np.arange(1, 101, dtype=np.int32), np.arange(1.0, 101), map(str, range(1, 101))):
        assert join(numbers, sketched(keys)).shared_keys.value == 100


def test_text_stays_as_typed_and_zero_is_ordinary():
    sketch = sketched(["007", "7", "NA", "null", "a,b", 0], [1, 1, 1, 1, 1, 0])
    result = join(sketch, sketch)
    assert (result.join_size.value, result.mean_left.value) == (6, pytest.approx(5 / 6))
