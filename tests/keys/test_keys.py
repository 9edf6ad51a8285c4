import datetime as dt
import sys
import unicodedata
import uuid
from decimal import Decimal

import mmh3
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import StreamsketchError
from streamsketch.keys.canonical import canonical_key
from streamsketch.keys.columns import key_texts
from streamsketch.keys.compose import composite, integer_texts, normalised, show_key
from streamsketch.keys.hashing import key_ids
from streamsketch.keys.key_types import read_key, read_keys
from streamsketch.keys.texts import Texts

seeded = settings(derandomize=True, deadline=None, max_examples=100)
ID = uuid.UUID("123e4567-e89b-12d3-a456-426614174000")
TEN = dt.datetime(2013, 1, 1, 10)


def listed(texts):
    return [texts[i] for i in range(len(texts))]


@seeded
@given(st.lists(st.binary(max_size=70), max_size=20))
def test_ids_equal_mmh3(keys):
    assert key_ids(Texts.of(keys)).tolist() == [mmh3.hash64(k, signed=False)[0] for k in keys]


@seeded
@given(st.lists(st.integers(-(2**63), 2**63 - 1)))
def test_integers_become_their_digits(numbers):
    numbers = [*numbers, -(2**63), 2**63 - 1, 0, 10, -10]
    assert listed(integer_texts(np.array(numbers))) == [str(n).encode() for n in numbers]


@seeded
@given(st.lists(st.tuples(st.binary(max_size=5), st.binary(max_size=300)), min_size=1))
def test_composite_batches_equal_single_keys(pairs):
    parts = [Texts.of(side) for side in zip(*pairs, strict=True)]
    assert listed(composite(parts)) == [canonical_key(pair) or b"" for pair in pairs]


def test_composite_keys_are_unambiguous_and_readable():
    assert canonical_key(("a", "bc")) != canonical_key(("ab", "c"))
    assert show_key(canonical_key(("a", 7))) == "(a, 7)"
    assert show_key(b"\xff\x00") == "0xff00"


def test_every_character_is_normalised_as_unicodedata_does():
    points = [p for p in range(0x80, 0x20000) if not 0xD800 <= p < 0xE000]
    texts = [f"e{chr(p)}" for p in points] + ["и\u0306", "\u1100\u1161"]
    found = normalised(Texts.of(text.encode() for text in texts))
    assert listed(found) == [unicodedata.normalize("NFC", text).encode() for text in texts]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("007", b"007"),
        (0, b"0"),
        (-0.0, b"0"),
        (1e22, b"1" + b"0" * 22),
        (1e-7, b"0.0000001"),
        (np.float32(0.1), b"0.1"),
        (Decimal("100.00"), b"100"),
        (Decimal("1.50"), b"1.5"),
        (2**64, b"18446744073709551616"),
        (True, b"true"),
        (ID, b"123e4567-e89b-12d3-a456-426614174000"),
        (dt.date(2013, 1, 1), b"2013-01-01"),
        (dt.datetime.fromisoformat("2013-01-01T11:00:00.250+01:00"), b"2013-01-01T10:00:00.25Z"),
        (pd.Timestamp("2013-01-01 10:00:00.000000001"), b"2013-01-01T10:00:00.000000001Z"),
        ("e\u0301", "é".encode()),
        *[(nothing, None) for nothing in (None, "", b"", np.nan, pd.NA, pd.NaT, ("a", None))],
    ],
)
def test_canonical_text(value, text):
    assert canonical_key(value) == text


@pytest.mark.parametrize("value", [np.inf, {"a": 1}, "\ud800", np.timedelta64(1, "s"), object()])
def test_what_cannot_be_a_key_is_refused(value):
    with pytest.raises(StreamsketchError):
        canonical_key(value)


@pytest.mark.parametrize(
    "values",
    [
        [1, None, -3, 1],
        ["a", None, "e\u0301", ""],
        [1.0, None, 0.5, 1e22],
        [True, None, False, True],
        [b"\xff", None, b"a", b""],
        [dt.date(2013, 1, 1), None, dt.date(1960, 2, 3), dt.date(2013, 1, 1)],
        [TEN, None, TEN.replace(microsecond=500), TEN],
        [TEN.replace(tzinfo=dt.timezone(dt.timedelta(hours=2))), None],
        [Decimal("1.50"), None, Decimal("42.00"), Decimal("-0.01")],
        [None, None],
    ],
    ids=lambda values: type(values[0]).__name__,
)
def test_every_container_gives_the_same_keys(values):
    array = pa.array(values)
    containers = [
        values,
        iter(values),
        np.array(values, object),
        array,
        pa.array(values[:1] + values).slice(1),
        pa.chunked_array([array[:1], array[1:1], array[1:]]),
        array.dictionary_encode(),
        pd.Series(values),
        pd.Series(values).convert_dtypes(),
        pd.Series(values, dtype="category"),
        array.to_pandas(types_mapper=pd.ArrowDtype),
        pl.Series(values),
    ]
    expected = [canonical_key(value) or b"" for value in values]
    for container in containers:
        assert listed(key_texts(container)) == expected, repr(container)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (np.array([1, 2], np.int8), [1, 2]),
        (np.array([1, 2**64 - 1], np.uint64), [1, 2**64 - 1]),
        (np.array([1, 0.1], np.float32), [1, 0.1]),
        (np.array(["a", "b"]), ["a", "b"]),
        (np.array(["2013-01-01T10"], "M8[ns]"), [TEN]),
        (np.ma.array([1, 2], mask=[False, True]), [1, None]),
        (pa.array(["a", None], pa.string_view()), ["a", None]),
        (pa.array([ID.bytes], pa.uuid()), [ID]),
        (pa.array([TEN.date()], pa.date64()), [TEN.date()]),
        (pa.array([Decimal("1.50")], pa.decimal64(9, 2)), [1.5]),
        (pl.Series(["a", "b"], dtype=pl.Categorical), ["a", "b"]),
        (pd.Index([4, 5]), [4, 5]),
        (pd.MultiIndex.from_tuples([("a", 1)]), [("a", 1)]),
        (pd.DataFrame({"x": ["a"], "y": [1]}), [("a", 1)]),
        (pl.DataFrame({"x": ["a"], "y": [1]}), [("a", 1)]),
        (pa.table({"x": ["a"], "y": [1]}), [("a", 1)]),
        (pa.array([{"x": "a", "y": 1}, None]), [("a", 1), None]),
        (np.array([[1, 2]]), [(1, 2)]),
        (range(2), [0, 1]),
    ],
)
def test_typed_columns_give_their_values_keys(keys, expected):
    assert listed(key_texts(keys)) == [canonical_key(value) or b"" for value in expected]


@pytest.mark.parametrize("keys", ["abc", 7, {"a": 1}, np.array(3)])
def test_one_key_is_not_taken_for_a_column_of_them(keys):
    with pytest.raises(StreamsketchError, match="put a single one in a list"):
        key_texts(keys)


@pytest.mark.parametrize(
    ("key_type", "raw", "text"),
    [
        ("int", b"1.0", b"1"),
        ("int", b"007", b"7"),
        ("int", b"-1e3", b"-1000"),
        ("int", b"12345678", b"12345678"),
        ("int", (42).to_bytes(8), b"42"),
        ("int", b"1.5", None),
        ("int", b"abcd", None),
        ("number", b"1.50", b"1.5"),
        ("long", (-42).to_bytes(8, signed=True), b"-42"),
        ("long", b"42", None),
        ("int32", (sys.maxunicode).to_bytes(4), b"1114111"),
        ("date", b"2013/1/2", b"2013-01-02"),
        ("date", b"01/02/2013", None),
        ("timestamp", b"2013-01-01 10:00:00.500", b"2013-01-01T10:00:00.5Z"),
        ("uuid", ID.bytes, str(ID).encode()),
        ("uuid", ID.hex.upper().encode(), str(ID).encode()),
        ("bool", b"TRUE", b"true"),
        ("bool", b"maybe", None),
    ],
)
def test_key_types_read_one_key_and_a_batch_alike(key_type, raw, text):
    keys, bad = read_keys(Texts.of([raw, None]), key_type)
    assert (listed(keys), bad.tolist()) == ([text or b"", b""], [text is None, False])
    if text is None:
        with pytest.raises(StreamsketchError, match=key_type):
            read_key(raw, key_type)
    else:
        assert read_key(raw, key_type) == text
