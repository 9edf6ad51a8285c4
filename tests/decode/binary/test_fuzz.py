"""Damaged messages through every kernel of the binary formats and of change events."""

import contextlib
import io
import json
import os
import random
import subprocess
import sys

import fastavro

from consumers.decode.binary.avro import AvroDecoder
from consumers.decode.binary.protobuf import ProtobufDecoder
from consumers.decode.debezium.decoder import DebeziumDecoder
from consumers.decode.registry import SchemaRegistry
from consumers.fields import look_up
from streamsketch.definition import ColumnSpec
from streamsketch.errors import InputError
from tests.support.changes import change, decimal, with_schema
from tests.support.decoded import meanings, meanings_of, records_of
from tests.support.needs import ROOT
from tests.support.protos import ORDERS, compiled, register
from tests.support.random_avro import random_case
from tests.support.registry import Registry


def damaged(rng, message, keep):
    data = bytearray(message)
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(keep, len(data))
        noise = [b"", rng.randbytes(1), b"\xff" * 9 + b"\x01", b"\xfe" * 8 + b"\x7f", b"\x80"]
        data[at : at + rng.choice([0, 1, 1, 10**6])] = rng.choice(noise)
    return bytes(data)


def read_all(decoder, messages):
    """Together, and some alone: only at the end of the buffer is a stray read out of bounds."""
    for batch in [*([message] for message in messages[:10]), messages]:
        decoded = decoder.decode(records_of(batch))
        assert len(decoded) + sum(map(len, decoded.rejections.values())) == len(batch)
        found = {path: meanings(field) for path, field in decoded.fields.items()}
    return decoded.records.tolist(), found


def fuzz_avro(rng, registry, client):
    agreed = 0
    for _ in range(40):
        schema, data, paths = random_case(rng)
        write = registry.avro_writer(schema)
        messages = [damaged(rng, write(rng.choice(data)), 5) for _ in range(150)]
        accepted, found = read_all(AvroDecoder(paths, client), messages)
        for row, index in enumerate(accepted):
            try:
                datum = fastavro.schemaless_reader(io.BytesIO(messages[index][5:]), schema)
            except (UnicodeDecodeError, OverflowError):  # it also reads the fields not wanted
                continue
            for path in paths:
                ours, (theirs,) = found[path][row], meanings_of([look_up(datum, path)])
                assert ours[0] == theirs[0], (schema, path, messages[index])
            agreed += 1
    assert agreed > 300


def fuzz_protobuf(rng, registry, client):
    order, header = compiled(ORDERS)[0]("shop.Order"), register(registry, ORDERS)
    values = {"text": "é", "amount": 2.5, "tags": {"a": 1}, "user": {"boss": {"id": -1}}, "f32": 1}
    good = header + b"\0" + order(**values, at={"seconds": 5}, state=5).SerializeToString()
    paths = ["text", "amount", "tags.a", "user.boss.id", "at", "state", "f32", "single"]
    for _ in range(40):
        messages = [damaged(rng, good, 5) for _ in range(150)]
        assert read_all(ProtobufDecoder(paths, client), messages)[0]


def fuzz_changes(rng):
    zoned = {"name": "io.debezium.time.ZonedTimestamp"}
    columns = {"a": decimal(2), "b": {"type": "bytes"}, "c": zoned}
    spec = ColumnSpec(name="c", key=("a",), format="debezium")

    def text():
        start = rng.choice(["", "1970-01-01", "2020-01-01T00:00:00."])
        return start + "".join(rng.choices("AZ/=0-.,9é", k=rng.randrange(9)))

    for _ in range(500):
        row = {name: text() for name in columns}
        event = change(rng.choice("cud"), row, row, lsn=10 ** rng.randrange(25), sequence=text())
        message = json.dumps(with_schema(event, **columns)).encode()
        records = records_of([rng.choice([message, damaged(rng, message, 1)])])
        with contextlib.suppress(InputError):
            decoded = DebeziumDecoder(spec, list(columns), None).decode(records)
            assert all(len(meanings(field)) == len(decoded) for field in decoded.fields.values())


def test_damaged_messages_are_read_within_bounds():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-4000:]


if __name__ == "__main__":
    with Registry() as server:
        fuzz_avro(random.Random(1), server, SchemaRegistry(server.url))
        fuzz_protobuf(random.Random(2), server, SchemaRegistry(server.url))
    fuzz_changes(random.Random(3))
