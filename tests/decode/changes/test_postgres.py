"""Real PostgreSQL, real Debezium and a real broker, against PostgreSQL's own join."""

import json
import uuid
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka import KafkaConsumer, TopicPartition

from tests.support.changes import assert_joins_as_database
from tests.support.cli import run
from tests.support.debezium import Debezium
from tests.support.postgres import Postgres

pytestmark = pytest.mark.slow

PARTITIONS = {"orders": 2, "customers": 2, "stock": 1}

# Only `customers` keeps the default replica identity, which logs no old values.
TABLES = """
CREATE TABLE customers (id int PRIMARY KEY, credit numeric NOT NULL);
CREATE TABLE orders (
  id int PRIMARY KEY, customer int, amount numeric(10, 2),
  placed timestamp NOT NULL DEFAULT '2020-01-01 10:30');
CREATE TABLE stock (customer int, units float8);
ALTER TABLE orders REPLICA IDENTITY FULL;
ALTER TABLE stock REPLICA IDENTITY FULL;
SELECT setseed(0.5);
INSERT INTO customers SELECT n, round((random() * 900)::numeric, n % 4)
  FROM generate_series(1, 200) n;
INSERT INTO orders SELECT n, nullif(n * n % 230, 4), nullif(n % 9, 0) * (random() - 0.3) * 50,
  timestamp '2020-01-01' + n * interval '1 minute' FROM generate_series(1, 800) n;
INSERT INTO stock SELECT n, n FROM generate_series(1, 30) n;
"""

CHANGES = """
SELECT setseed(0.25);
INSERT INTO orders SELECT n, n % 210, random() * 80 FROM generate_series(2001, 5500) n;
UPDATE orders SET amount = amount * 2 + 1, customer = customer + 1 WHERE id % 7 = 0;
UPDATE orders SET placed = placed + interval '3 hours' WHERE id % 5 = 0;
UPDATE orders SET id = id + 20000 WHERE id % 97 = 0;
UPDATE orders SET amount = NULL WHERE id % 31 = 0;
DELETE FROM orders WHERE id % 11 = 0;
COPY orders (id, customer, amount) FROM stdin;
9001\t1\t1.5
9002\t1\t1.5
9003\t2\t-7
\\.
BEGIN; DELETE FROM orders; ROLLBACK;
UPDATE customers SET credit = credit + 0.125 WHERE id % 3 = 0;
DELETE FROM customers WHERE id % 10 = 0;
INSERT INTO customers SELECT n, n FROM generate_series(10, 220, 30) n;
UPDATE customers SET id = 225 WHERE id = 1;
TRUNCATE stock;
COPY stock FROM stdin;
2\t4
2\t4
2\t4
3\t1
5\t2.5
\\.
UPDATE stock SET units = 6 WHERE customer = 3;
"""

STATISTICS = {
    "join_size": "count(*)",
    "inner_product": "sum(x * credit)",
    "sum_left": "sum(x)",
    "mean_right": "avg(credit)",
    "variance_left": "var_pop(x)",
    "covariance": "covar_pop(x, credit)",
    "correlation": "corr(x, credit)",
    "shared_keys": "count(DISTINCT customer)",
}


class Topics:
    """Reads the topics of one connector as they grow."""

    def __init__(self, broker, prefix):
        self.names = {table: f"{prefix}.public.{table}" for table in PARTITIONS}
        self.events = []
        self.consumer = KafkaConsumer(
            bootstrap_servers=broker.address, auto_offset_reset="earliest"
        )
        for table, name in self.names.items():
            broker.create_topic(name, PARTITIONS[table])
        self.consumer.assign(
            [
                TopicPartition(name, n)
                for t, name in self.names.items()
                for n in range(PARTITIONS[t])
            ]
        )

    def read(self):
        """The events since the last call, each with its message."""
        batches = self.consumer.poll(200, max_records=5000).values()
        new = [(m, json.loads(m.value)["payload"]) for batch in batches for m in batch if m.value]
        self.events += [(message.topic, event) for message, event in new]
        return new


def catch_up(postgres, debezium, topics, mark):
    """Each partition is in order, so it is complete once it holds one of the newest rows."""
    new = f"SELECT n FROM generate_series({mark}, {mark + 39}) n"
    postgres.run(
        f"INSERT INTO orders (id) {new}; INSERT INTO stock (customer) {new};"
        f"INSERT INTO customers SELECT n, 1 FROM ({new}) marks"
    )
    missing = {(name, n) for name in topics.names.values() for n in range(mark, mark + 40)}
    complete = set()

    def arrived():
        for message, event in topics.read():
            row = event["after"] or {}
            if (place := (message.topic, row.get("id", row.get("customer")))) in missing:
                missing.remove(place)
                complete.add((message.topic, message.partition))
        return not missing

    debezium.wait_until(arrived, f"the rows from {mark}")
    assert len(complete) == sum(PARTITIONS.values())


@pytest.fixture(scope="module")
def captured(broker, tmp_path_factory):
    prefix, folder = f"shop{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("debezium")
    with Postgres() as postgres:
        postgres.run(TABLES)
        topics = Topics(broker, prefix)
        with closing(topics.consumer), Debezium(folder, broker, postgres, prefix) as debezium:
            debezium.wait_until(topics.read, "the snapshot to start")
            catch_up(postgres, debezium, topics, 500_000)
            debezium.stop()
            debezium.start()
            with postgres.session() as slow:
                slow.run("BEGIN; INSERT INTO orders VALUES (1601, 2, 1000), (1602, 3, -500)")
                postgres.run(CHANGES)
                slow.run("UPDATE orders SET amount = 999 WHERE id = 1601; COMMIT")
            catch_up(postgres, debezium, topics, 600_000)
            debezium.kill()
            postgres.run("UPDATE orders SET amount = 3 WHERE id < 50")
            debezium.start()
            catch_up(postgres, debezium, topics, 700_000)

        def consume(table, *options):
            source = ["--bootstrap-servers", broker.address, "--topic", topics.names[table]]
            where = ["--until-end", "--format", "debezium", "--store", folder / "store"]
            return run("consume", *source, *where, *options)

        column = ["--column", "customers", "--key", "id", "--value", "credit", "--mode", "set"]
        outcome = consume("customers", *column)
        assert outcome.code == 0, outcome.err
        yield SimpleNamespace(
            postgres=postgres, events=topics.events, consume=consume, store=folder / "store"
        )


def assert_joins_as_postgres(captured, left, rows, *window):
    query = left, "customers", "--store", captured.store, *window
    warnings = assert_joins_as_database(captured.postgres.row, STATISTICS, rows, *query)
    assert not [text for text in warnings if "Debezium" in text or "image" in text]


def test_the_capture_holds_resends_and_positions_that_go_back(captured):
    inserts = [
        (event["after"]["id"], event["source"]["lsn"])
        for topic, event in captured.events
        if topic.endswith("orders") and event["op"] == "c"
    ]
    lsn = dict(inserts)
    assert len(inserts) > 7000 > len(lsn)
    assert lsn[1601] < lsn[2001]
    assert lsn[9001] == lsn[9002]


def test_retractions_and_upserts_give_the_join_that_postgres_gives(captured):
    outcome = captured.consume(
        "orders", "--column", "orders", "--key", "customer", "--value", "amount"
    )
    assert outcome.code == 0, outcome.err
    assert_joins_as_postgres(captured, "orders", "SELECT customer, amount AS x FROM orders")


def test_a_window_holds_the_rows_that_postgres_has_in_it(captured):
    column = ["--column", "hourly", "--key", "customer", "--value", "amount"]
    outcome = captured.consume("orders", *column, "--time", "placed", "--bucket", "1h")
    assert outcome.code == 0, outcome.err
    start, end = "2020-01-01T09:00Z", "2020-01-01T12:00Z"
    rows = (
        f"SELECT customer, amount AS x FROM orders WHERE placed >= '{start}' AND placed < '{end}'"
    )
    assert_joins_as_postgres(captured, "hourly", rows, "--from", start, "--to", end)


def test_a_truncated_table_with_equal_rows_and_no_primary_key(captured):
    outcome = captured.consume(
        "stock", "--column", "stock", "--key", "customer", "--value", "units"
    )
    assert outcome.code == 0, outcome.err
    assert_joins_as_postgres(captured, "stock", "SELECT customer, units AS x FROM stock")


def test_mode_add_refuses_a_table_that_logs_no_old_values(captured):
    outcome = captured.consume("customers", "--column", "x", "--key", "id", "--value", "credit")
    assert outcome.code == 1
    assert "REPLICA IDENTITY" in " ".join(outcome.err.split())
