import datetime as dt
import random
from decimal import Decimal

import pytest

from consumers.decode.binary.protobuf import ProtobufDecoder
from consumers.fields import MISSING, look_up
from tests.support.decoded import meanings, meanings_of, records_of, rejected
from tests.support.protos import ORDERS, compiled, register
from tests.support.registry import wire_header

FIRST = b"\0"  # the short spelling of the indexes [0]


@pytest.fixture(params=["descriptors", "text"])
def registry(registry, request):
    registry.knows_formats = request.param == "descriptors"
    return registry


def decode(registry, messages, *paths):
    return ProtobufDecoder(paths, registry.client).decode(records_of(messages))


def column(registry, messages, path):
    return meanings(decode(registry, messages, path).fields[path])


def random_order(rng):
    def signed(bits):
        return rng.randint(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) >> rng.randrange(bits)

    def user():
        return {"city": rng.choice(["", "Köln"]), "id": signed(64), "boss": rng.choice([None, {}])}

    values = {
        **{name: signed(32) for name in ("i32", "s32", "sf32")},
        **{name: signed(64) for name in ("i64", "s64", "sf64")},
        **{name: signed(32) % 2**32 for name in ("u32", "f32")},
        **{name: signed(64) % 2**64 for name in ("u64", "f64")},
        "single": signed(12) / 4,
        "amount": rng.gauss(0, 100),
        "flag": True,
        "text": "é" * rng.randrange(200),
        "raw": rng.randbytes(3),
        "state": rng.choice([5, -1, 77]),
        "maybe": rng.choice([0, 3]),
        **rng.choice([{"card": ""}, {"account": 0}]),
        "counts": [1, 2],
        "lines": [{"sku": "a"}],
        "tags": {key: rng.choice([0, 9]) for key in rng.sample(["a", "b", "a.b"], 2)},
        "staff": {key: user() for key in rng.sample(["a", "b"], 1)},
        "user": user(),
        "at": {"seconds": signed(34), "nanos": rng.randrange(10**6) * 1000},
        "took": {"seconds": 3, "nanos": 250_000_000},
        "tip": {"value": rng.choice([0, 1.5])},
        "note": {"value": rng.choice(["", "n"])},
    }
    return {name: value for name, value in values.items() if rng.random() < 0.6}


def plain(value, field=None):
    """What Google's own classes hold, as nested dictionaries."""
    name = getattr(getattr(value, "DESCRIPTOR", None), "name", None)
    if name == "Timestamp":
        return value.ToDatetime()
    if name == "Duration":
        return value.ToTimedelta().total_seconds()
    if name and name.endswith("Value"):
        return value.value
    if name:
        return {
            f.name: None
            if f.has_presence and not value.HasField(f.name)
            else plain(getattr(value, f.name), f)
            for f in value.DESCRIPTOR.fields
        }
    if field and field.is_repeated:
        return {key: plain(value[key]) for key in value} if hasattr(value, "keys") else []
    if field and field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value


def test_random_messages_read_as_googles_classes_read_them(registry):
    order, rng = compiled(ORDERS)[0]("shop.Order"), random.Random(0)
    orders = [order(**random_order(rng)) for _ in range(300)]
    paths = [field.name for field in order.DESCRIPTOR.fields]
    paths += ["tags.a", "tags.a.b", "staff.b.id", "user.city", "user.boss.id", "nowhere", ""]
    header = register(registry, ORDERS) + FIRST
    decoded = decode(registry, [header + one.SerializeToString() for one in orders], *paths)
    assert not decoded.rejections
    for path in paths:
        expected = [look_up(plain(one), path) for one in orders]
        assert meanings(decoded.fields[path]) == meanings_of(expected), path


def test_a_zero_that_proto3_leaves_out_is_a_value(registry):
    fields = decode(registry, [register(registry, ORDERS) + FIRST], "i64", "amount", "maybe").fields
    assert [meanings(field)[0] for field in fields.values()] == meanings_of([0, 0.0, None])


def test_indexes_pick_the_message(registry):
    header = register(registry, ORDERS)
    refund, part, absent = b"\x02\x02", b"\x06\0\0\0", b"\x02\x08"
    messages = [header + indexes + b"\x08\x07" for indexes in (FIRST, refund, part, absent)]
    decoded = decode(registry, messages, "i32", "order", "count")
    assert meanings(decoded.fields["i32"]) == meanings_of([7, MISSING, MISSING])
    assert meanings(decoded.fields["order"]) == meanings_of([MISSING, 7, MISSING])
    assert meanings(decoded.fields["count"]) == meanings_of([MISSING, MISSING, 7])
    assert rejected(decoded) == {"bad_schema": [3]}


def test_versions_on_one_topic_are_each_read_with_their_own_schema(registry):
    old = register(registry, 'syntax = "proto3"; message M { int32 k = 1; }')
    new = register(registry, 'syntax = "proto3"; message M { reserved 1; string k = 2; }')
    messages = [old + FIRST + b"\x08\x07", new + FIRST + b"\x08\x01\x12\x01a"]
    assert column(registry, messages, "k") == meanings_of([7, "a"])


def test_proto2_and_editions_tell_unset_from_zero(registry):
    texts = [
        "message M { optional group G = 2 { optional int32 x = 1; } optional int32 k = 1; }",
        'edition = "2023"; message M { int32 k = 1; }',
        'edition = "2023"; message M { int32 k = 1 [features.field_presence = IMPLICIT]; }',
        'edition = "2023"; option features.field_presence = IMPLICIT; message M { int32 k = 1; }',
    ]
    messages = [register(registry, text) + FIRST + b"\x13\x08\x05\x14" for text in texts]
    assert column(registry, messages, "k") == meanings_of([None, None, 0, 0])


def test_types_that_a_registry_has_built_in_need_no_reference(registry):
    text = """syntax = "proto3";
        import "confluent/meta.proto"; import "confluent/type/decimal.proto";
        import "google/type/date.proto"; import "google/type/money.proto"; import "other.proto";
        message M {
          confluent.type.Decimal price = 1 [(confluent.field_meta) = { doc: "net" }];
          google.type.Date day = 2; google.type.Money paid = 3; other.Thing thing = 4;
        }"""
    body = b"\x0a\x06\x0a\x02\xfb\x2e\x18\x02" + b"\x12\x07\x08\xdd\x0f\x10\x02\x18\x1c"
    body += b"\x1a\x0d\x0a\x03EUR\x10\x02\x18\x80\xca\xb5\xee\x01" + b"\x22\x00"
    message = wire_header(registry.register(text, "PROTOBUF")) + FIRST + body
    fields = decode(
        registry, [message], "price", "day", "paid", "paid.currency_code", "thing"
    ).fields
    expected = [Decimal("-12.34"), dt.date(2013, 2, 28), 2.5, "EUR", {}]
    assert [meanings(field)[0] for field in fields.values()] == meanings_of(expected)


def test_each_bad_message_is_rejected_alone_with_its_reason(registry):
    header = register(registry, ORDERS)
    bodies = [b"\x72\x01a", b"\x72\x05a", b"\x72\x01\xff", b"\x70\x01", b"\0\0", b"\x0c", b"\x0b"]
    messages = [header + FIRST + body for body in [*bodies, b"\x0b" * 200]]
    messages += [header, b"{}", wire_header(registry.register('"int"')) + FIRST]
    messages += [wire_header(registry.register("message M { int32 = ; }", "PROTOBUF")) + FIRST]
    decoded = decode(registry, messages, "text")
    assert meanings(decoded.fields["text"]) == meanings_of(["a"])
    assert rejected(decoded) == {
        "malformed": [1, 2, 3, 4, 5, 6],
        "too_deep": [7],
        "wrong_format": [8, 9, 10],
        "bad_schema": [11],
    }


def test_field_names_come_from_the_schema(registry):
    records = records_of([register(registry, ORDERS) + FIRST])
    names = ProtobufDecoder(["x"], registry.client).field_names(records)
    assert {"i32", "user.city", "user.boss", "at", "tags"} <= set(names)
