"""Change streams and registry formats, from a real broker through `consume` to an answer."""

import datetime as dt
import json
import struct

import pytest

from streamsketch import ColumnSketch, join, open_store
from tests.support.changes import avro_envelope, change, decimal, with_schema
from tests.support.cli import run
from tests.support.needs import shared
from tests.support.protos import ORDERS, compiled, register

FIVE, SEVEN, KEY = {"id": 1, "v": 5}, {"id": 1, "v": 7}, {"id": 1}
OTHER = ({"id": 2}, change("c", None, {"id": 2, "v": 100}))
EVENT = {
    "type": "record",
    "name": "Event",
    "fields": [{"name": "id", "type": "long"}, {"name": "v", "type": "double"}],
}
KEY_SCHEMA = {"type": "record", "name": "Key", "fields": [{"name": "id", "type": "int"}]}


class Stream:
    """One topic and the column `c` that is made from it."""

    def __init__(self, broker, store, partitions=1):
        self.broker, self.store, self.topic = broker, store, broker.topic("formats", partitions)

    def send(self, *messages):
        self.broker.produce(self.topic, [m[1] for m in messages], keys=[m[0] for m in messages])

    def consume(self, *options, key="id", value="v", format="debezium"):
        source = ["--bootstrap-servers", self.broker.address, "--topic", self.topic, "--until-end"]
        column = ["--column", "c", "--key", key, "--value", value, "--format", format]
        return run("consume", *source, "--store", self.store, *column, *options)

    def totals(self, *options, **column):
        """Consume; then the count and the sum of the rows whose keys are 0 to 199."""
        outcome = self.consume(*options, **column)
        assert outcome.code == 0, outcome.err
        return totals(self.store)

    def refusal(self, *options, **column):
        outcome = self.consume(*options, **column)
        assert outcome.code == 1, outcome.err
        return " ".join(outcome.err.split())

    def warnings(self):
        return " ".join(run("query", "c", "c", "--store", self.store, "--json").json["warnings"])


def totals(store):
    keys = ColumnSketch()
    keys.update(range(200))
    result = join(open_store(str(store)).column("c"), keys)
    return result.join_size.value, result.sum_left.value


@pytest.fixture
def stream(broker, tmp_path):
    return Stream(broker, tmp_path / "store")


@pytest.mark.parametrize("mode", ["add", "set"])
def test_a_delete_and_its_tombstone_subtract_once(stream, mode):
    stream.send((KEY, change("c", None, FIVE)), (KEY, change("d", FIVE)), (KEY, None))
    stream.send(({"id": 9}, None), ({"id": 8}, {"schema": None, "payload": None}))
    assert stream.totals("--mode", mode)[0] == 0
    stream.send(OTHER)
    assert stream.totals("--mode", mode) == (1, 100)


def test_an_update_without_a_before_image_sets_or_stops(stream):
    stream.send((KEY, change("c", None, FIVE)), (KEY, change("u", None, SEVEN)))
    assert "REPLICA IDENTITY" in stream.refusal()
    assert stream.totals("--mode", "set") == (1, 7)


@pytest.mark.parametrize(("mode", "rows"), [("set", 1), ("add", 2)])
def test_a_second_snapshot_is_harmless_or_flagged(stream, mode, rows):
    stream.send((KEY, change("r", None, FIVE)))
    stream.totals("--mode", mode)
    assert "snapshot" not in stream.warnings()
    stream.send((KEY, change("r", None, FIVE)))
    assert stream.totals("--mode", mode) == (rows, 5 * rows)
    assert ("second or incremental snapshot" in stream.warnings()) == (mode == "add")


def test_decimals_are_scaled_and_an_unknown_scale_stops(stream):
    def insert(spelt):
        return change("c", None, {"id": 1, "v": spelt})

    stream.send(
        (KEY, with_schema(insert("BAg="), v=decimal(4))),
        (KEY, with_schema(insert("+y4="), v=decimal(2))),
        (KEY, insert({"scale": 0, "value": "AQ=="})),
    )
    assert stream.totals() == (3, pytest.approx(0.1032 - 12.34 + 1, rel=1e-12))
    stream.send((KEY, insert("BAg=")))
    assert "decimal.handling.mode" in stream.refusal()


@pytest.mark.parametrize("mode", ["add", "set"])
def test_resends_are_dropped_across_a_restart_of_the_consumer(stream, mode):
    log = [
        (KEY, change("c", None, FIVE, commit=1, lsn=10)),
        (KEY, change("d", FIVE, commit=11, lsn=20)),
        (KEY, None),
        (KEY, change("c", None, SEVEN, commit=21, lsn=15)),
    ]
    stream.send(*log)
    assert stream.totals("--mode", mode) == (1, 7)
    stream.send(log[0])
    assert stream.totals("--mode", mode) == (1, 7)
    stream.send(*log, OTHER)
    assert stream.totals("--mode", mode) == (2, 107)


def test_mode_set_on_another_field_than_the_primary_key_is_refused(stream):
    stream.send((KEY, change("c", None, FIVE)), OTHER)
    assert "primary key" in stream.refusal("--mode", "set", key="v")


@pytest.mark.parametrize("mode", ["add", "set"])
def test_a_truncate_clears_the_column(stream, mode):
    stream.send((KEY, change("c", None, FIVE)), (None, change("t")), OTHER)
    assert stream.totals("--mode", mode) == (1, 100)


def test_a_truncate_that_reaches_one_partition_of_several_stops(broker, tmp_path):
    stream = Stream(broker, tmp_path / "store", partitions=2)
    stream.send((KEY, change("c", None, FIVE)), OTHER, (None, change("t")))
    assert "truncated" in stream.refusal()


def test_a_retraction_goes_to_the_bucket_of_its_row(stream):
    ten = int(dt.datetime(2020, 1, 1, 10, tzinfo=dt.UTC).timestamp()) * 10**6
    early, stays = {**FIVE, "at": ten}, {"id": 2, "v": 1, "at": ten}
    moved = {**SEVEN, "at": ten + 3600 * 10**6}
    events = [change("c", None, early), change("c", None, stays), change("u", early, moved)]
    micros = {"type": "int64", "name": "io.debezium.time.MicroTimestamp"}
    stream.send(*((KEY, with_schema(event, at=micros)) for event in events))
    assert stream.totals("--time", "at", "--bucket", "1h") == (2, 8)
    for hour, total in ((10, 1), (11, 7)):
        span = ["--from", f"2020-01-01T{hour}:00Z", "--to", f"2020-01-01T{hour + 1}:00Z"]
        reply = run("query", "c", "c", "--store", stream.store, *span, "--json").json
        assert (reply["join_size"]["value"], reply["sum_left"]["value"]) == (1, total)


def test_json_among_avro_is_rejected_and_an_outage_is_waited_out(stream, registry, tmp_path):
    write, letters = registry.avro_writer(EVENT), tmp_path / "letters.jsonl"
    stream.send((None, write(FIVE)), (None, FIVE), (None, write(SEVEN)))
    registry.failures += [503, 503]
    options = ["--schema-registry", registry.url, "--dead-letter-file", letters]
    assert stream.totals(*options, format="avro") == (2, 12)
    assert not registry.failures
    (letter,) = map(json.loads, letters.read_text().splitlines())
    assert (letter["offset"], letter["reason"]) == (1, "wrong_format")


@pytest.mark.parametrize(
    ("schema", "datum", "options"),
    [
        ("string", "1", ["@key"]),
        ("long", 1, ["@key"]),
        (KEY_SCHEMA, KEY, ["@key.id"]),
        (None, b"1", ["@key"]),
        (None, struct.pack(">q", 1), ["@key", "--key-type", "long"]),
    ],
)
def test_the_message_key_may_be_avro_or_plain(stream, registry, schema, datum, options):
    key = registry.avro_writer(schema)(datum) if schema else datum
    stream.send((key, registry.avro_writer(EVENT)({"id": 999, "v": 5})))
    more = ["--schema-registry", registry.url, *options[1:]]
    assert stream.totals(*more, key=options[0], format="avro") == (1, 5)


@pytest.mark.parametrize("mode", ["add", "set"])
def test_change_events_in_avro(stream, registry, mode):
    key, write = map(registry.avro_writer, (KEY_SCHEMA, avro_envelope(id="int", v="long")))
    update = (key(KEY), write(change("u", FIVE, SEVEN, commit=3, lsn=4)))
    stream.send(
        (key(KEY), write(change("r", None, FIVE))), (key(OTHER[0]), write(OTHER[1])), update
    )
    stream.send(
        update, (key(OTHER[0]), write(change("d", OTHER[1]["after"]))), (key(OTHER[0]), None)
    )
    options = ["--schema-registry", registry.url, "--mode", mode]
    assert stream.totals(*options, format="debezium-avro") == (1, 7)


def test_protobuf_with_credentials_from_the_environment(stream, registry, monkeypatch):
    order, header = compiled(ORDERS)[0]("shop.Order"), register(registry, ORDERS) + b"\0"
    orders = [order(user={"id": 0}, amount=2.5), order(user={"id": 3}), order(amount=9)]
    stream.send(*((None, header + one.SerializeToString()) for one in orders))
    options = ["--schema-registry", registry.url]
    column = {"key": "user.id", "value": "amount", "format": "protobuf"}
    registry.authorization = "Bearer opensesame"
    assert "needs credentials" in stream.refusal(*options, **column)
    monkeypatch.setenv("STREAMSKETCH_SCHEMA_REGISTRY_TOKEN", "opensesame")
    assert stream.totals(*options, **column) == (2, 2.5)
    files = [path for path in stream.store.rglob("*") if path.is_file()]
    assert not any(b"opensesame" in path.read_bytes() for path in files)


def test_a_wrong_field_name_lists_those_of_the_schema(stream, registry):
    stream.send((None, registry.avro_writer(EVENT)(FIVE)))
    refusal = stream.refusal("--schema-registry", registry.url, key="user", format="avro")
    assert "'user'" in refusal
    assert "'id'" in refusal or " id" in refusal


@pytest.mark.parametrize("mode", ["add", "set"])
def test_a_file_of_change_events(tmp_path, mode):
    path = shared("formats/debezium/flink-products-no-schema.jsonl")
    column = ["--column", "c", "--key", "id", "--value", "weight", "--format", "debezium"]
    outcome = run("ingest", path, *column, "--mode", mode, "--store", tmp_path)
    assert outcome.code == 0, outcome.err
    assert totals(tmp_path) == (10, pytest.approx(42.56500116735697, rel=1e-12))
