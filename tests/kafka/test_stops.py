"""A column that fails or is dropped stops alone, and a stall shows. The log is in memory."""

import json
import time
from contextlib import closing

import numpy as np
import pytest

from consumers import metrics
from consumers.kafka.job import Job
from consumers.kafka.log import BROKER_DOWN, Assigned, Chunk, Fetched, Partition, Revoked, Topic
from consumers.kafka.loop import ConsumerLoop
from consumers.kafka.positions import ChangedLogError
from consumers.records import Records
from streamsketch import open_store
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError, UnavailableError
from streamsketch.keys.texts import Texts
from streamsketch.store.objects import open_objects
from tests.kafka.consuming import events, get
from tests.support.cli import run

ORDERS, SECOND = Partition("orders", 0), Partition("orders", 1)
USERS = ColumnSpec(name="users", key=("user",))
AMOUNTS = ColumnSpec(name="amounts", key=("user",), value="amount")


class MemoryLog:
    """A topic of two partitions, and a group of one."""

    joined, bootstrap_servers = True, "memory:9092"

    def __init__(self):
        self.values = {ORDERS: [], SECOND: []}
        self.leaderless, self.is_down, self.committed = set(), False, {}
        self._news, self._positions = [Assigned(ORDERS), Assigned(SECOND)], {}

    def poll(self, timeout_seconds):
        polled, self._news = self._news, []
        for partition, first in self._positions.items():
            values = self.values[partition][first:]
            if values and not self.is_down and partition not in self.leaderless:
                self._positions[partition] = end = first + len(values)
                keys, offsets = Texts.of([None] * len(values)), np.arange(first, end)
                records = Records(keys, Texts.of(values), offsets, np.zeros_like(offsets))
                polled.append(Fetched(partition, [Chunk(records, end)]))
        return polled

    def read_from(self, partition, offset):
        self._positions[partition] = offset

    def pause(self, partition):
        self._positions.pop(partition, None)

    def commit(self, next_offsets):
        self.committed |= next_offsets

    def topics(self):
        if self.is_down:
            raise UnavailableError("the brokers are away", code=BROKER_DOWN)
        return {"orders": Topic("id", 2)}

    def offsets(self, partitions):
        return {p: range(len(self.values[p])) for p in partitions if p not in self.leaderless}

    def epoch_end(self, partition, leader_epoch):
        return None


class Consumer:
    """The real loop, store and metrics listener, on a clock that only `run_for` turns."""

    def __init__(self, store, port, specs):
        self.store, self._port, self.log, self._now = store, port, MemoryLog(), time.time()
        job = Job(columns={"orders": specs}, snapshot_seconds=1)
        objects = open_objects(store, create=True)
        self.loop = ConsumerLoop(self.log, objects, job, clock=lambda: self._now)

    def read(self, messages, partition=ORDERS):
        self.log.values[partition] += [json.dumps(each).encode() for each in messages]
        self.run_for(4)

    def run_for(self, seconds):
        for _ in range(2 * seconds):
            self._now += 0.5
            self.loop.step()

    def get(self, route):
        return get(f"http://127.0.0.1:{self._port}{route}")

    def rows(self):
        return {each["name"]: each["rows"] for each in open_store(self.store).columns()}

    def warnings(self, column):
        reply = run("query", column, column, "--store", self.store, "--json").json
        return [warning for warning in reply["warnings"] if "not being read" in warning]

    def status(self):
        rows = run("status", "--store", self.store, "--json").json["partitions"]
        return {(row["name"], row["source"]): row for row in rows}


@pytest.fixture
def start(tmp_path):
    consumers = []

    def start(*specs):
        consumers.append(Consumer(tmp_path, listener.port, specs))
        return consumers[-1]

    with closing(metrics.serve_metrics(0)) as listener:
        yield start
    for consumer in consumers:
        consumer.loop.assignment.release_all()


def stopped_gauge(column):
    labels = {"topic": "orders", "column": column}
    return metrics.REGISTRY.get_sample_value("streamsketch_consumer_column_stopped", labels)


def test_a_column_whose_field_goes_bad_stops_alone_and_everything_shows_it(start):
    consumer = start(AMOUNTS, USERS)
    consumer.read(events(0, 100))
    assert consumer.get("/readyz")[0] == 200
    consumer.read([{"user": "u1", "amount": "n/a"}] * 2000)
    consumer.read(events(0, 50))
    consumer.read(events(0, 10), SECOND)

    assert consumer.rows() == {"amounts": 100, "users": 2160}
    status, why = consumer.get("/readyz")
    assert status == 503 and why.startswith("amounts has stopped reading orders: ")
    assert (stopped_gauge("amounts"), stopped_gauge("users")) == (1, None)
    (warning,) = consumer.warnings("amounts")
    assert "orders[0], orders[1]" in warning.replace(" and ", ", ") and "not_a_number" in warning
    assert consumer.warnings("users") == []
    row = consumer.status()["amounts", "orders[0]"]
    assert (row["state"], row["next_offset"]) == ("stopped", 100)
    assert "not_a_number" in row["last_error"]
    assert consumer.log.committed[ORDERS] == 100  # so lag tools show it too


def test_a_column_that_was_stopped_reads_on_after_a_restart_and_keeps_its_last_error(start):
    first = start(AMOUNTS, USERS)
    first.read(events(0, 100))
    first.read([{"user": "u1", "amount": "n/a"}] * 2000)
    second = start(AMOUNTS, USERS)
    second.log.values = first.log.values
    second.read(events(0, 2000))
    assert second.rows() == {"amounts": 2100, "users": 4100}
    assert second.get("/readyz")[0] == 200 and second.warnings("amounts") == []
    row = second.status()["amounts", "orders[0]"]
    assert row["state"] == "fresh" and "not_a_number" in row["last_error"]


def test_a_dropped_column_stops_alone_and_stays_dropped(start):
    consumer = start(AMOUNTS, USERS)
    consumer.read(events(0, 100))
    assert run("drop", "amounts", "--store", consumer.store).code == 0
    consumer.read(events(100, 200))
    consumer.read(events(200, 300))
    assert consumer.rows() == {"users": 300}
    assert "was dropped" in consumer.get("/readyz")[1] and stopped_gauge("amounts") == 1


def test_a_changed_definition_stops_only_its_column(start):
    first = start(AMOUNTS, USERS)
    first.read(events(0, 100))
    second = start(ColumnSpec(name="amounts", key=("amount",)), USERS)
    second.log.values = first.log.values
    second.read(events(100, 200))
    assert second.rows() == {"amounts": 100, "users": 200}
    assert "has changed" in second.get("/readyz")[1]
    assert second.warnings("amounts") == []  # a consumer with the stored definition may be reading


def test_the_consumer_ends_with_the_error_of_its_last_column(start):
    consumer = start(ColumnSpec(name="typo", key=("usr",)))
    with pytest.raises(InputError, match="usr"):
        consumer.read(events(0, 100))


def test_a_partition_with_no_leader_is_marked_after_some_seconds_and_until_it_is_back(start):
    consumer = start(USERS)
    consumer.read(events(0, 100))
    consumer.log.leaderless.add(SECOND)
    consumer.read(events(0, 10), SECOND)
    assert consumer.get("/readyz")[0] == 503 and consumer.warnings("users") == []
    consumer.read(events(100, 200))
    (warning,) = consumer.warnings("users")
    assert warning.endswith("from orders[1]: orders[1] has no leader that answers")
    assert 'partition_stalled{partition="1",topic="orders"} 1' in consumer.get("/metrics")[1]
    reading, stalled = (consumer.status()["users", f"orders[{n}]"] for n in range(2))
    assert (reading["state"], reading["next_offset"], reading["lag"]) == ("fresh", 200, 0)
    assert (stalled["state"], stalled["lag"]) == ("stopped", None)
    assert reading["consumer"] == stalled["consumer"] is not None

    consumer.log.leaderless.clear()
    consumer.run_for(4)
    assert consumer.rows() == {"users": 210}
    assert consumer.get("/readyz")[0] == 200 and consumer.warnings("users") == []


def test_while_the_brokers_are_away_no_heartbeat_makes_an_answer_look_fresh(start):
    consumer = start(USERS)
    consumer.read(events(0, 100))
    consumer.log.is_down = True
    consumer.run_for(12)
    marked = consumer.status()["users", "orders[0]"]
    assert marked["stopped"] == "the brokers are away"
    consumer.run_for(30)
    assert consumer.status()["users", "orders[0]"]["time"] == marked["time"]


@pytest.mark.parametrize("revoked_first", [False, True])
def test_answers_show_a_deleted_topic_whether_or_not_the_group_noticed_first(start, revoked_first):
    consumer = start(USERS)
    consumer.read(events(0, 100))
    if revoked_first:
        consumer.log._news = [Revoked(ORDERS), Revoked(SECOND)]
        consumer.run_for(1)
    consumer.log.topics = dict
    with pytest.raises(ChangedLogError, match="was deleted"):
        consumer.run_for(4)
    (warning,) = consumer.warnings("users")
    assert "the topic 'orders' was deleted" in warning
