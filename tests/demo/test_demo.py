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

from consumers.demo import incident, joins, orders, query, replay, tables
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


def assert_catches_the_incident(output):
    """Only the faulty minutes fail, and the orders that are named are those that DuckDB finds."""
    steps = re.findall(r"^(12:\d\d) +[\d,]+ +([\d,]+) +[\d.]+% +(\w+)", output, re.MULTILINE)
    assert [state for _, _, state in steps] == ["holds"] * 3 + ["fails"] + ["holds"] * 2
    with duckdb.connect() as database:
        for name, rows in incident.streams().items():
            database.register(name, rows)

        def ids(rows):
            return sorted(
                key for (key,) in database.sql(f"select order_id from ({rows})").fetchall()
            )

        during = "strftime(epoch_ms(time), '%H:%M') in ('12:06', '12:07')"
        unpaid = ids(f"from orders anti join payments using (order_id) where {during}")
        faults = {
            "Lost": ids("from orders anti join orders_copy using (order_id)"),
            "Repeated": ids("select order_id from orders_copy group by 1 having count(*) > 1"),
            "Changed": ids(
                "from orders a join orders_copy b using (order_id) where a.amount != b.amount"
            ),
        }
    assert steps[3][:2] == ("12:06", str(len(unpaid)))
    assert f"{', '.join(unpaid[:5])} and {len(unpaid) - 5} more\n" in output
    for fault, keys in faults.items():
        assert f"{fault}: {', '.join(keys)}\n" in output


def assert_ends_with_sql_beside_its_exact_answer(output):
    answer = output.partition(query.QUERY)[2]
    lines = re.findall(r"^(\w+), flights +(\S+) +(\S+) to (\S+) +(\S+)", answer, re.MULTILINE)
    assert [origin for origin, *_ in lines] == ["EWR", "JFK", "LGA"]
    for _, *figures in lines:
        value, low, high, exact = (int(figure.replace(",", "")) for figure in figures)
        assert low < value < high
        # Topics with new names give a new sample in each run, so allow six standard errors.
        assert abs(value - exact) < 1.5 * (high - low)
        assert high - low < exact / 2


def assert_tells_the_whole_story(outcome):
    assert_reports_an_exact_and_an_estimated_join(outcome)
    assert_catches_the_incident(outcome.out)
    assert_ends_with_sql_beside_its_exact_answer(outcome.out)


@pytest.mark.slow
def test_the_demo_needs_no_broker_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_tells_the_whole_story(run("demo"))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_demo_goes_through_kafka(broker):
    outcome = run("demo", "--bootstrap-servers", broker.address)
    assert_tells_the_whole_story(outcome)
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


def test_the_shops_events_do_not_depend_on_how_often_they_are_asked_for():
    def events(times_ms):
        shop, sent = orders.Shop(0, orders.Incident(0, 50_000)), {}
        for until in times_ms:
            for stream, rows in shop.until(until):
                assert rows["time"].to_numpy().max() < until
                sent.setdefault(stream, []).extend(rows.to_pylist())
        return sent

    assert events([1, 999, 1000, 40_500, 100_000]) == events([100_000])


@pytest.mark.slow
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
                return len(rows) == 10 and rows["flights_by_dest"]

            wait_until(lambda: flights() > 50_000, "the past hour")
            before = flights()
            wait_until(lambda: flights() > before, "more flights")
            pair = "left=flights_by_plane&right=planes"
            assert sum(p["low"] < p["high"] for p in get(f"series?{pair}")["points"]) >= 25
            assert get(f"top?{pair}")["keys"][0]["name"].startswith("N")
            assert get("search?column=airports")["results"][0]["column"] == "flights_by_dest"

            def states():
                return [watch["state"] for watch in get("check")["watches"][:2]]

            wait_until(lambda: states() == ["fails", "fails"], "the incident to be caught")
            for watch in get("check")["watches"]:  # the dashboard opens on these pairs
                joined = get(f"join?left={watch['left']}&right={watch['right']}")
                assert joined["match_rate_left"]["value"] > 0.5
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(90) == 0
