import datetime as dt
import itertools

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.decode.arrow import decode_arrow
from consumers.extract.where import evaluate
from consumers.extract.where_syntax import parse_where
from consumers.fields import MISSING, field_of
from streamsketch.errors import UsageError

ROWS = list(
    itertools.product(
        [None, -1.5, 0.0, 2.0],
        [None, "", "DE", "DEU", "it's", "é"],
        [None, True, False],
        [None, dt.datetime(2024, 1, 31), dt.datetime(2024, 1, 31, 12)],
    )
)
TABLE = pa.table(dict(zip("nsbt", zip(*ROWS, strict=True), strict=True)))
TABLE = TABLE.append_column("i", [range(len(ROWS))])
CONSTANTS = {
    "n": ["-1.5", "0", "2", "1e0"],
    "s": ["''", "'DE'", "'it''s'", "'é'", "'F'"],
    "b": ["true", "FALSE"],
    "t": ["'2024-01-31'", "'2024-01-31T12:00:00'"],
}


@st.composite
def comparisons(draw):
    name = draw(st.sampled_from(sorted(CONSTANTS)))
    one, other = (draw(st.sampled_from(CONSTANTS[name])) for _ in range(2))
    forms = [f"{operator} {one}" for operator in ("=", "==", "!=", "<>", "<", "<=", ">", ">=")]
    forms += ["is null", "IS NOT NULL", f"in ({one}, {other})", f"not in ({one})"]
    forms += [f"in ({', '.join([one, other] * 5)})", f"not in ({', '.join([one] * 9)})"]
    forms += [f"between {one} and {other}", f"NOT BETWEEN {one} AND {other}"]
    return f"{name} {draw(st.sampled_from(forms))}"


conditions = st.recursive(
    comparisons() | st.just("b"),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "OR"]), inner)
        | st.builds(str.format, st.sampled_from(["not {}", "({})", "not ({})"]), inner)
    ),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def database():
    with duckdb.connect() as connection:
        connection.register("rows", TABLE)
        yield connection


@settings(derandomize=True, deadline=None, max_examples=300)
@given(conditions)
def test_a_filter_keeps_the_rows_that_duckdb_keeps(database, text):
    passing, undecided = evaluate(parse_where(text), decode_arrow(TABLE, "nsbt").fields)
    kept = database.execute(f"select i from rows where {text} order by i").fetchall()
    assert passing.nonzero()[0].tolist() == [i for (i,) in kept]
    assert not undecided.any()


def outcomes(text, values, path="x"):
    passing, undecided = evaluate(parse_where(text), {path: field_of(values)})
    return "".join("?" if u else "y" if p else "n" for p, u in zip(passing, undecided, strict=True))


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("x > 9", ["10", 10, "9", "", MISSING, "ten", {}], "yynnn??"),
        ("x = '7'", [7, 7.0, "7", "007"], "yyyn"),
        ('x == "DE"', ["DE", "de"], "yn"),
        ("x = 9007199254740993", [9007199254740993, 9007199254740992, "9007199254740993"], "yny"),
        ("x > 9007199254740992", [9007199254740993, 9007199254740992, 1, float("inf")], "ynny"),
        ("x", [True, "true", "False", 1, 0, None, "maybe"], "yynynn?"),
        ("x >= '2024-01-31'", ["2024-01-31T00:30+01:00", 1706702400, "soon"], "ny?"),
        ("x = 'e\u0301'", ["é", "e\u0301"], "yy"),
        ("x > 1 or x = 'many'", ["many", "few"], "y?"),
    ],
)
def test_the_constant_decides_how_a_field_is_read(text, values, expected):
    assert outcomes(text, values) == expected


@pytest.mark.parametrize("path", ["user.id", "@key.id", "größe", "event-type"])
def test_usual_names_need_no_quotes(path):
    assert outcomes(f"{path}>=1", [1, 0], path) == "yn"


def test_any_name_can_be_quoted():
    assert outcomes('`unit price` = 1 or "unit price" = 2', [1, 2, 3], "unit price") == "yyn"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("country = DE", "character 11: expected a number, true, false, or text in quotes"),
        ("x = null", "IS NULL"),
        ("x > 1 && y < 2", "expected AND, OR or the end, found '&'"),
        ("(x > 1", "expected '\\)', found the end"),
        ("x = 'open", "text in quotes"),
        ("x like 'a%'", "expected one of ="),
        ("len(x) > 1", "expected one of ="),
        ("x or " * 20_000, "the limit is 65,536"),
        ("", "a field's name"),
        ("(" * 5000 + "x" + ")" * 5000, "at most 64 levels"),
    ],
    ids=lambda item: item[:20],
)
def test_a_mistake_is_refused_with_its_place(text, message):
    with pytest.raises(UsageError, match=message):
        parse_where(text)
