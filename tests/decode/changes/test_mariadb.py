"""Real MariaDB, real Debezium and a real broker, against MariaDB's own join.

Two connectors read the database: one sends change events, and one flattens them, with its shards
routed to one topic. Kafka Connect is killed on the way, so both send events again.
"""

import json
import uuid
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka import KafkaConsumer, TopicPartition

from tests.support.changes import assert_joins_as_database
from tests.support.cli import run
from tests.support.debezium import Debezium
from tests.support.mariadb import MariaDB

pytestmark = pytest.mark.slow

PARTITIONS = 2

TABLES = """
CREATE TABLE customers (id int PRIMARY KEY, credit decimal(12, 3) NOT NULL);
CREATE TABLE orders (
  id int PRIMARY KEY, customer int, amount decimal(10, 2), weight float DEFAULT 0.1,
  placed datetime NOT NULL DEFAULT '2020-01-01 10:30');
INSERT INTO customers SELECT seq, rand(seq) * 900 FROM seq_1_to_200;
INSERT INTO orders SELECT seq, nullif(seq * seq % 230, 4),
  nullif(seq % 9, 0) * (rand(seq) - 0.3) * 50, rand(seq + 1) * 7,
  '2020-01-01' + INTERVAL seq MINUTE FROM seq_1_to_800;
"""

CHANGES = """
INSERT INTO orders (id, customer, amount) SELECT seq, seq % 210, rand(seq) * 80
  FROM seq_2001_to_5500;
UPDATE orders SET amount = amount * 2 + 1, customer = customer + 1 WHERE id % 7 = 0;
FLUSH BINARY LOGS;
ALTER TABLE orders ADD COLUMN note text;
UPDATE orders SET placed = placed + INTERVAL 3 HOUR WHERE id % 5 = 0;
UPDATE orders SET id = id + 20000 WHERE id % 97 = 0 AND id < 20000;
UPDATE orders SET amount = NULL WHERE id % 31 = 0;
DELETE FROM orders WHERE id % 11 = 0;
BEGIN; DELETE FROM orders; ROLLBACK;
UPDATE customers SET credit = credit + 0.125 WHERE id % 3 = 0;
DELETE FROM customers WHERE id % 10 = 0;
INSERT INTO customers SELECT seq, seq FROM seq_10_to_220_step_30;
UPDATE customers SET id = 225 WHERE id = 1;
"""

STATISTICS = {
    "join_size": "count(*)",
    "inner_product": "sum(x * credit)",
    "sum_left": "sum(x)",
    "sum_right": "sum(credit)",
    "shared_keys": "count(DISTINCT customer)",
}


def flattening(prefix):
    return {
        "table.include.list": "shop.customers",
        "transforms": "route,flatten",
        "transforms.route.type": "io.debezium.transforms.ByLogicalTableRouter",
        "transforms.route.topic.regex": f"{prefix}.shop.customers.*",
        "transforms.route.topic.replacement": f"{prefix}.all",
        "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
        "transforms.flatten.delete.tombstone.handling.mode": "rewrite",
    }


def catch_up(database, debezium, reader, mark, seen):
    """Each partition is in order, so it is complete once it holds one of the newest rows."""
    new = f"FROM seq_{mark}_to_{mark + 39}"
    database.run(
        f"INSERT INTO orders (id) SELECT seq {new}; INSERT INTO customers SELECT seq, 1 {new}"
    )
    topics = {place.topic for place in reader.assignment()}
    missing, complete = {(topic, mark + n) for topic in topics for n in range(40)}, set()

    def arrived():
        for place, messages in reader.poll(200, max_records=5000).items():
            for event in (json.loads(each.value)["payload"] for each in messages if each.value):
                row = event.get("after", event) or {}
                seen[place.topic, event.get("op"), row.get("id")] += 1
                if (place.topic, row.get("id")) in missing:
                    missing.remove((place.topic, row["id"]))
                    complete.add(place)
        return not missing

    debezium.wait_until(arrived, f"the rows from {mark}")
    assert complete == reader.assignment()


@pytest.fixture(scope="module")
def captured(broker, tmp_path_factory):
    prefix, folder = f"shop{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("mariadb")
    topics = {table: f"{prefix}.shop.{table}" for table in ("orders", "customers")}
    topics["flattened"], others = (
        f"{prefix}flat.all",
        {f"{prefix}flat": flattening(f"{prefix}flat")},
    )
    for topic in topics.values():
        broker.create_topic(topic, PARTITIONS)
    reader = KafkaConsumer(bootstrap_servers=broker.address, auto_offset_reset="earliest")
    reader.assign([TopicPartition(t, n) for t in topics.values() for n in range(PARTITIONS)])
    seen = Counter()
    with closing(reader), MariaDB(folder) as database:
        database.run(TABLES)
        with Debezium(folder, broker, database, prefix, others) as debezium:
            catch_up(database, debezium, reader, 400_000, seen)
            catch_up(database, debezium, reader, 500_000, seen)  # these come after the snapshot
            debezium.stop()
            debezium.start()
            database.run(CHANGES)
            catch_up(database, debezium, reader, 600_000, seen)
            debezium.kill()
            database.run("UPDATE orders SET amount = 3 WHERE id < 50")
            debezium.start()
            catch_up(database, debezium, reader, 700_000, seen)

        def consume(topic, column, *options):
            source = ["--bootstrap-servers", broker.address, "--topic", topics[topic]]
            where = ["--until-end", "--store", folder / "store", "--column", column]
            outcome = run("consume", *source, *where, *options)
            assert outcome.code == 0, outcome.err

        debezium_format = ["--format", "debezium"]
        consume("orders", "orders", *debezium_format, "--key", "customer", "--value", "amount")
        upserts = ["--key", "id", "--value", "credit", "--mode", "set"]
        consume("customers", "customers", *debezium_format, *upserts)
        consume("flattened", "flattened", *upserts)
        yield SimpleNamespace(database=database, seen=seen, consume=consume, store=folder / "store")


def assert_joins_as_mariadb(captured, left, right, rows, *window):
    query = left, right, "--store", captured.store, *window
    warnings = assert_joins_as_database(captured.database.numbers, STATISTICS, rows, *query)
    assert not [text for text in warnings if " from shop" in text or "rejected" in text]


def test_the_killed_connector_sent_events_again(captured):
    inserts = [count for (_, op, _), count in captured.seen.items() if op == "c"]
    assert inserts.count(2) > 3000


@pytest.mark.parametrize("right", ["customers", "flattened"])
def test_retractions_and_upserts_give_the_join_that_mariadb_gives(captured, right):
    assert_joins_as_mariadb(captured, "orders", right, "SELECT customer, amount AS x FROM orders")


def test_a_window_holds_the_rows_that_mariadb_has_in_it(captured):
    column = ["--key", "customer", "--value", "amount", "--time", "placed", "--bucket", "1h"]
    captured.consume("orders", "hourly", "--format", "debezium", *column, "--where", "weight < 9")
    rows = "SELECT customer, amount AS x FROM orders WHERE hour(placed) IN (9, 10, 11)"
    window = ["--from", "2020-01-01T09:00Z", "--to", "2020-01-01T12:00Z"]
    assert_joins_as_mariadb(captured, "hourly", "customers", rows, *window)
