import datetime as dt
import io
import random
import struct
import uuid
from decimal import Decimal

import fastavro
import pytest

from consumers.decode.binary.avro import AvroDecoder
from consumers.fields import MISSING, OTHER, look_up
from streamsketch.errors import UnavailableError
from tests.support.decoded import meanings, meanings_of, records_of, rejected
from tests.support.random_avro import random_case
from tests.support.registry import wire_header

UUID = uuid.UUID("1d053fdb-53a0-4a2b-a167-0ddbc56b9711")
NOON = dt.datetime(2013, 1, 1, 12, 0, 0, 120_000, tzinfo=dt.UTC)


def record(name="Event", **fields):
    members = [{"name": name, "type": kind} for name, kind in fields.items()]
    return {"type": "record", "name": name, "fields": members}


def logical(kind, meaning, **more):
    return {"type": kind, "logicalType": meaning, **more}


def decode(registry, messages, *paths):
    return AvroDecoder(paths, registry.client).decode(records_of(messages))


def test_random_schemas_read_as_fastavro_reads_them(registry):
    compared = 0
    for seed in range(150):
        schema, data, paths = random_case(random.Random(seed))
        messages = list(map(registry.avro_writer(schema), data))
        decoded = decode(registry, messages, *paths)
        read = [fastavro.schemaless_reader(io.BytesIO(m[5:]), schema) for m in messages]
        assert not decoded.rejections, seed
        for path in paths:
            expected = [look_up(datum, path) for datum in read]
            assert meanings(decoded.fields[path]) == meanings_of(expected), (seed, path)
            compared += sum(value is not MISSING for value in expected)
    assert compared > 3000


@pytest.mark.parametrize(
    ("kind", "written", "meant"),
    [
        ("long", -(2**63), -(2**63)),
        ("long", 2**53 + 1, 2**53 + 1),
        (logical("int", "date"), dt.date(1969, 12, 31), dt.date(1969, 12, 31)),
        (logical("long", "timestamp-millis"), NOON, NOON),
        (logical("long", "timestamp-micros"), -1, dt.datetime(1969, 12, 31, 23, 59, 59, 999_999)),
        (logical("long", "timestamp-nanos"), 1357041600_120_000_000, NOON),
        (logical("long", "local-timestamp-micros"), NOON.replace(tzinfo=None), NOON),
        (logical("int", "time-millis"), 5000, 5000),
        (logical("long", "some-day-soon"), 7, 7),
        (logical("string", "uuid"), str(UUID).upper(), UUID),
        (logical("fixed", "uuid", name="U", size=16), UUID.bytes, UUID),
        (logical("bytes", "decimal", precision=9, scale=2), Decimal("-12.30"), -12.3),
        (logical("bytes", "decimal", precision=9, scale=2), Decimal("42.00"), 42),
        (logical("bytes", "decimal", precision=30), Decimal(10**29 + 1), 10**29 + 1),
        (logical("fixed", "decimal", name="D", size=16, precision=9, scale=4), Decimal(-1), -1),
        ({"type": "long", "connect.name": "io.debezium.time.Timestamp"}, 1357041600_120, NOON),
        (
            {"type": "string", "connect.name": "io.debezium.time.ZonedTimestamp"},
            "2013-01-01T12:00:00.120000Z",
            "2013-01-01T12:00:00.12Z",
        ),
        (
            record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes"),
            {"scale": 2, "value": b"\xfb\x2e"},
            -12.34,
        ),
    ],
)
def test_a_logical_type_gives_the_key_of_its_value(registry, kind, written, meant):
    write = registry.avro_writer(record(x=["null", kind]))
    decoded = decode(registry, [write({"x": written}), write({"x": None})], "x")
    assert meanings(decoded.fields["x"]) == meanings_of([meant, None])


def test_a_float_is_the_key_of_its_shortest_digits(registry):
    write = registry.avro_writer(record(x="float"))
    decoded = decode(registry, [write({"x": 0.1}), write({"x": 7})], "x")
    assert [key for _, key, _ in meanings(decoded.fields["x"])] == [b"0.1", b"7"]


def test_an_instant_outside_the_calendar_is_no_scalar(registry):
    write = registry.avro_writer(record(x=logical("long", "timestamp-millis")))
    decoded = decode(registry, [write({"x": 2**63 - 1})], "x")
    assert meanings(decoded.fields["x"]) == [(OTHER, b"", None)]


def test_versions_on_one_topic_are_each_read_with_their_own_schema(registry):
    renamed = record(note="string", amount="double", customer="string")
    renamed["fields"][2]["aliases"] = ["user"]
    first = registry.avro_writer(record(user="int"))
    second = registry.avro_writer(record(amount=["null", "long"], user="long"))
    third = registry.avro_writer(renamed)
    messages = [
        second({"user": 2, "amount": 5}),
        first({"user": 1}),
        third({"note": "n", "customer": "c", "amount": 0.5}),
        second({"user": 4, "amount": None}),
    ]
    fields = decode(registry, messages, "user", "amount", "customer").fields
    assert meanings(fields["user"]) == meanings_of([2, 1, "c", 4])
    assert meanings(fields["amount"]) == meanings_of([5, MISSING, 0.5, None])
    assert meanings(fields["customer"]) == meanings_of([MISSING, MISSING, "c", MISSING])


def test_referenced_types_are_fetched(registry):
    registry.register(record("shop.Id", digits="long"), subject="shop/id")
    registry.register(record("shop.User", id="Id"), subject="user", references=["shop/id"])
    schema_id = registry.register(record(user="shop.User"), references=["user"])
    decoded = decode(registry, [wire_header(schema_id) + b"\x54"], "user.id.digits")
    assert meanings(decoded.fields["user.id.digits"]) == meanings_of([42])


def test_the_empty_path_is_a_whole_scalar_message(registry):
    messages = [registry.avro_writer("string")("u1"), registry.avro_writer("long")(7)]
    assert meanings(decode(registry, messages, "").fields[""]) == meanings_of(["u1", 7])


def test_blocks_that_state_their_size_are_read(registry):
    schema_id = registry.register(record(xs={"type": "array", "items": "int"}, k="int"))
    body = b"\x03\x04\x02\x04" + b"\x02\x06" + b"\x00" + b"\x0e"
    decoded = decode(registry, [wire_header(schema_id) + body], "k")
    assert meanings(decoded.fields["k"]) == meanings_of([7])


def test_each_bad_message_is_rejected_alone_with_its_reason(registry):
    good = registry.avro_writer(record(k="string"))({"k": "é"})
    chain = registry.register(record("Link", next=["null", "Link"]))
    nulls = registry.register(record(xs={"type": "array", "items": "null"}))
    messages = [
        good,
        b'{"k": "a"}',
        good[:-1],
        good + b"\0",
        good[:-2] + b"\xc3\x28",
        wire_header(999) + b"\0",
        wire_header(registry.register("message M {}", "PROTOBUF")) + b"\0",
        wire_header(registry.register({"type": "Undefined"})) + b"\0",
        wire_header(chain) + b"\x02" * 200 + b"\0",
        wire_header(nulls) + b"\xfe" + b"\xff" * 7 + b"\x7f\0",
        b"\0\0",
        struct.pack(">bi", 0, -5),
        good,
    ]
    decoded = decode(registry, messages, "k")
    assert decoded.records.tolist() == [0, 12]
    assert meanings(decoded.fields["k"]) == meanings_of(["é", "é"])
    assert rejected(decoded) == {
        "wrong_format": [1, 6, 10],
        "malformed": [2, 3, 4, 9],
        "unknown_schema": [5, 11],
        "bad_schema": [7],
        "too_deep": [8],
    }
    assert "999" in decoded.details[5]
    assert "'Undefined'" in decoded.details[7]


def test_an_outage_rejects_nothing_and_the_same_batch_then_decodes(registry):
    records = records_of([registry.avro_writer(record(k="int"))({"k": 1})])
    decoder = AvroDecoder(["k"], registry.client)
    registry.failures.append(503)
    with pytest.raises(UnavailableError):
        decoder.decode(records)
    assert meanings(decoder.decode(records).fields["k"]) == meanings_of([1])


def test_field_names_come_from_the_schema(registry):
    schema = record("Link", id="int", next=["null", "Link"], user=record("User", city="string"))
    records = records_of([b"junk", wire_header(registry.register(schema))])
    assert AvroDecoder(["x"], registry.client).field_names(records) == ["id", "next", "user.city"]
