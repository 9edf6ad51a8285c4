"""A field of several types says what it holds, and the cast that it offers gives the truth."""

import datetime as dt
import json
import re

import pytest

from streamsketch import open_store
from streamsketch.errors import UsageError
from tests.support.cli import run

pytestmark = pytest.mark.slow

START = dt.datetime(2024, 5, 1, 12, tzinfo=dt.timezone(dt.timedelta(hours=2)))
LATE = "> '2024-05-01 10:29:30'"  # all but the first 30 of the 100 rows


def stored(folder, suffix, *options):
    """Store rows a minute apart, whose time turns from ISO text into milliseconds half-way."""
    times = [START + dt.timedelta(minutes=n) for n in range(100)]
    rows = [
        {
            "id": n,
            "amount": "n/a" if n == 7 else n / 2,
            "created": at.isoformat() if n < 50 else int(at.timestamp() * 1000),
        }
        for n, at in enumerate(times)
    ]
    cells = [",".join(map(str, row)) for row in [rows[0], *(row.values() for row in rows)]]
    file = folder / f"t.{suffix}"
    file.write_text("\n".join(cells if suffix == "csv" else map(json.dumps, rows)))
    outcome = run("ingest", file, "--table=t", "--join-key=id", *options, "--store", folder / "s")
    assert outcome.code == 0, outcome.err
    return open_store(folder / "s")


def only(store, query):
    return store.sql(query)["rows"][0]["n"]["value"]


def test_an_odd_value_among_numbers_is_named_with_a_cast_that_gives_the_sum(tmp_path):
    store = stored(tmp_path, "jsonl")
    for query in ("SELECT sum(amount) FROM t", "SELECT count(*) FROM t WHERE amount > 3"):
        with pytest.raises(UsageError, match=r"numbers in 99 .* text in 1 \(such as 'n/a'") as no:
            store.sql(query)
    cast = re.search(r"write (.*) to read", str(no.value))[1]
    assert only(store, f"SELECT sum({cast}) AS n FROM t") == (sum(range(100)) - 7) / 2


@pytest.mark.parametrize("suffix", ["jsonl", "csv"])
def test_times_of_two_forms_are_not_compared_as_text(tmp_path, suffix):
    store = stored(tmp_path, suffix)
    with pytest.raises(UsageError, match=r"numbers in 50 .* times in 50") as refusal:
        store.sql(f"SELECT count(*) FROM t WHERE created {LATE}")
    cast = re.search(r"write (.*) to read", str(refusal.value))[1]
    assert only(store, f"SELECT count(*) AS n FROM t WHERE {cast} {LATE}") == 70


@pytest.mark.parametrize("suffix", ["jsonl", "csv"])
@pytest.mark.parametrize("unit", [(), ("--time-unit=ms",)])
def test_the_time_field_is_read_as_its_buckets_read_it(tmp_path, suffix, unit):
    store = stored(tmp_path, suffix, "--time=created", "--bucket=1h", *unit)
    assert only(store, f"SELECT count(*) AS n FROM t WHERE created {LATE}") == 70
    assert not any("created" in text for text in store.tables()["warnings"])
