import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from consumers.decode.arrow import decode_arrow
from consumers.extract.keys import texts_of
from consumers.fields import field_of
from streamsketch.errors import InputError

MOMENT = dt.datetime(1969, 12, 31, 23, 59, 58, 500_000)
COLUMNS = [
    (["a", "e\u0301", ""], pa.string()),
    (["a", "b"], pa.string_view()),
    (["a", "b", "a"], pa.dictionary(pa.int8(), pa.string())),
    ([b"\xff\0", "e\u0301".encode()], pa.binary()),
    ([b"abcd"], pa.binary(4)),
    ([0, -7], pa.int32()),
    ([2**64 - 1], pa.uint64()),
    ([42.0, 0.1, float("inf"), float("nan")], pa.float64()),
    ([42.0, 0.5, float("inf")], pa.float32()),
    ([True, False], pa.bool_()),
    ([Decimal("0.1032"), Decimal("42.0000")], pa.decimal128(20, 4)),
    ([dt.date(2013, 1, 1)], pa.date32()),
    ([dt.date(2013, 1, 1)], pa.date64()),
    ([MOMENT.replace(microsecond=0)], pa.timestamp("s")),
    ([MOMENT], pa.timestamp("ns")),
    ([MOMENT.replace(tzinfo=dt.UTC)], pa.timestamp("us", "Asia/Tokyo")),
    ([uuid.UUID(int=7)], pa.uuid()),
    ([[1]], pa.list_(pa.int8())),
    ([], pa.null()),
]


@pytest.mark.parametrize(("values", "kind"), COLUMNS, ids=lambda item: str(item)[:24])
def test_a_column_holds_what_its_python_values_would(values, kind):
    values = [*values, None, *values]
    table = pa.table({"x": pa.chunked_array([pa.array([None, *values], kind)[1:]] * 2)})
    field, twin = decode_arrow(table, ["x"]).fields["x"], field_of(values * 2)
    assert field.kinds.tolist() == twin.kinds.tolist()
    assert np.array_equal(field.numbers, twin.numbers, equal_nan=True)
    (texts, bad), (twin_texts, twin_bad) = texts_of(field), texts_of(twin)
    assert [texts[i] for i in range(len(field))] == [twin_texts[i] for i in range(len(twin))]
    assert bad.tolist() == twin_bad.tolist()


def test_paths_reach_into_structs_and_a_null_struct_has_null_members():
    batch = pa.record_batch({"user": [{"home": {"id": 1}}, None], "user.name": ["a", "b"]})
    decoded = decode_arrow(batch, ["user.home.id", "user.name"])
    assert [decoded.fields["user.home.id"].texts[row] for row in (0, 1)] == [b"1", b""]
    assert decoded.fields["user.name"].texts[1] == b"b"


def test_a_missing_column_is_refused_with_those_that_exist():
    with pytest.raises(InputError, match=r"'user\.ID'.*'user\.id', 'n'; did you mean 'user\.id'"):
        decode_arrow(pa.record_batch({"user": [{"id": 1}], "n": [1]}), ["user.ID"])
