"""The demo, as a newcomer runs it."""

import json
import re
import signal
import subprocess
import sys
import urllib.request

import duckdb
import pyarrow as pa
import pytest

from consumers.demo import joins, replay, tables
from tests.support.broker import wait_until
from tests.support.cli import run


@pytest.fixture(scope="module")
def data():
    return {table: tables.load(table) for table in tables.TABLES}


@pytest.mark.parametrize("join", joins.JOINS, ids=lambda join: join.table)
def test_the_exact_answers_are_duckdbs(data, join):
    with duckdb.connect() as database:
        database.register("l", data["flights"])
        database.register("r", data[join.table])
        a, b, key = f"l.{join.left.value}", f"r.{join.right.value}", ", ".join(join.left.key)
        expected = database.sql(
            f"select count(*), count(distinct ({key})), sum({a} * {b}), avg({a}), corr({a}, {b}) "
            f"from l join r using ({key})"
        ).fetchall()[0]
    found = joins.exact_answers(join, data)
    names = ("join_size", "shared_keys", "inner_product", "mean_left", "correlation")
    assert [found[name] for name in names] == pytest.approx(expected, rel=1e-9)


def assert_reports_an_exact_and_an_estimated_join(outcome):
    assert outcome.code == 0, outcome.err
    assert re.search(r"with a plane +([\d,]+) +exact +\1 +0\n", outcome.out)
    line = next(line for line in outcome.out.splitlines() if line.startswith("flights with a rep"))
    value, low, high, exact = (int(n.replace(",", "")) for n in re.findall(r"\d+,\d{3}", line))
    assert low < value < high
    assert abs(value - exact) < high - low < exact / 3
    assert max(map(len, outcome.out.splitlines())) <= 80
    assert "CC0" in outcome.out


def test_the_demo_needs_no_broker_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_reports_an_exact_and_an_estimated_join(run("demo"))
    assert not list(tmp_path.iterdir())


def test_the_demo_goes_through_kafka(broker):
    outcome = run("demo", "--bootstrap-servers", broker.address)
    assert_reports_an_exact_and_an_estimated_join(outcome)
    assert "through Kafka" in outcome.out
    with broker.admin() as admin:
        wait_until(lambda: "streamsketch-demo" not in str(admin.list_topics()), "its topics to go")


def test_the_replay_sends_each_row_once_a_lap_and_none_early(data):
    now, lap_ms = 1_700_000_040_000, 17 * 7 * 60_000
    stream, sent = replay.Replay(data, now), {"flights": [], "weather": []}
    for until in (now, now + 1, now + 999, now - replay.HISTORY_MS + 2 * lap_ms):
        for table, rows in stream.until(until):
            if table in sent:
                assert rows["time"].to_numpy().max() < until
                sent[table].append(rows)
    flights, weather = (pa.concat_tables(pieces) for pieces in sent.values())
    assert len(flights) == 2 * sum(h < "2013-04-30T05" for h in data["flights"][0].to_pylist())
    assert len(weather.group_by(["origin", "time_hour"]).aggregate([])) == len(weather)


@pytest.mark.parametrize("through_kafka", [False, True])
def test_the_served_replay_is_live_and_fills_every_view(request, through_kafka):
    command = [sys.executable, "-m", "streamsketch", "demo", "--serve", "--port", "0"]
    if through_kafka:
        command += ["--bootstrap-servers", request.getfixturevalue("broker").address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().split()[-1].rstrip("/")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def get(route):
                with direct.open(f"{address}/v1/{route}") as reply:
                    return json.load(reply)

            def flights():
                rows = {column["name"]: column["rows"] for column in get("columns")}
                return len(rows) == 7 and rows["flights_by_dest"]

            wait_until(lambda: flights() > 50_000, "the past hour")
            before = flights()
            wait_until(lambda: flights() > before, "more flights")
            pair = "left=flights_by_plane&right=planes"
            assert sum(p["low"] < p["high"] for p in get(f"series?{pair}")["points"]) >= 25
            assert get(f"top?{pair}")["keys"][0]["name"].startswith("N")
            assert get("search?column=airports")["results"][0]["column"] == "flights_by_dest"
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(90) == 0
