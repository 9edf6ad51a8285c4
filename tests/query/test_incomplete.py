"""An answer that lacks a partition, or whose consumer is not reading, says so. So does `status`."""

import time

import pytest
from msgspec.structs import replace

from consumers.state.partition import PartitionState
from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.states import FILE, ORDERS, TOPIC, events, written

QUESTIONS = [
    ("query", "orders", "users"),
    ("query", "users", "orders", "--top", "3"),
    ("query", "orders", "users", "users"),
    ("status",),
]


def store_partition(folder, number, of, *, ago=0, lag=0, **said):
    source, now = replace(TOPIC, partition=number), time.time() - ago
    state = PartitionState.open(open_objects(folder), ORDERS, source, clock=lambda: now)
    for name, value in {"partitions": of, "consumer": "host:7", **said}.items():
        setattr(state.source_state, name, value)
    state.add(events(range(10)))
    state.advance((state.next_offset or 0) + 10)
    state.snapshot(lag)


@pytest.fixture
def ask(tmp_path):
    written(open_objects(tmp_path), 10, spec=replace(ORDERS, name="users"), source=FILE)
    return lambda *words: run(*words, "--store", tmp_path)


@pytest.mark.parametrize("question", QUESTIONS)
def test_half_the_partitions_is_said_until_all_are_there(tmp_path, ask, question):
    for number in (0, 2, 4):
        store_partition(tmp_path, number, of=6)
    assert "3 of 6 partitions" in ask(*question).err
    assert ask(*question, "--json").json["freshness"]["complete"] is False
    for number in (1, 3, 5):
        store_partition(tmp_path, number, of=6)
    reply = ask(*question, "--json").json
    assert reply["freshness"]["complete"] is True
    assert "partitions" not in " ".join(reply["warnings"])


def test_a_search_says_so_too(tmp_path, ask):
    store_partition(tmp_path, 0, of=2)
    assert "1 of 2 partitions" in ask("search", "orders").err
    assert "1 of 2 partitions" in ask("search", "users").err


def test_an_added_partition_is_missed_at_once(tmp_path, ask):
    store_partition(tmp_path, 0, of=1, grown_to=2)
    assert "1 of 2 partitions" in ask("query", "orders", "users").err


def test_a_topic_with_no_snapshot_is_named(tmp_path, ask):
    store_partition(tmp_path, 0, of=1, topics=("events", "events-us"))
    assert "no snapshot of events-us" in ask("query", "orders", "users").err


def test_a_consumer_that_is_not_reading_is_said_until_it_reads(tmp_path, ask):
    store_partition(tmp_path, 0, of=1, stopped="the partition has no leader")
    assert "not being read from events[0]: the partition has no" in ask(*QUESTIONS[0]).err
    store_partition(tmp_path, 0, of=1, stopped=None)
    assert ask(*QUESTIONS[0]).err == ""


def test_status_shows_each_partitions_consumer_position_lag_and_last_error(tmp_path, ask):
    error = {"last_error": "no leader \x1b[2J", "last_error_ms": 1_700_000_000_000}
    store_partition(tmp_path, 0, of=4, lag=25, **error)
    store_partition(tmp_path, 1, of=4, stopped="no leader", **error)
    store_partition(tmp_path, 2, of=4, ago=3600)
    members = ("source", "state", "consumer", "next_offset", "lag", "last_error")
    rows = ask("status", "--json").json["partitions"]
    assert [tuple(map(row.get, members)) for row in rows] == [
        ("events[0]", "fresh", "host:7", 10, 25, error["last_error"]),
        ("events[1]", "stopped", "host:7", 10, 0, error["last_error"]),
        ("events[2]", "stale", "host:7", 10, 0, None),
        ("events[3]", "missing", None, None, None, None),
        (FILE.name, "loaded", None, 10, None, None),
    ]
    shown = ask("status").out
    assert "host:7" in shown and "2023-11-14" in shown and "\x1b" not in shown
