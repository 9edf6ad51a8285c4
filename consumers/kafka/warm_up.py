"""Compiles or loads the kernels that a job needs, before the consumer says that it is ready.

Numba does that on a kernel's first call, so this takes made-up events through a small column for
each feature that the job uses. It goes round `Pipeline`, and so leaves no trace in metrics or logs.
"""

import json
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from typing import Any
from uuid import UUID

from consumers.decode.json.scan import FIRST_WAIT_DOCUMENTS
from consumers.decode.registry import Schema
from consumers.extract.extractor import paths_of
from consumers.extract.headers import in_header
from consumers.kafka.batches.chunks import read_chunks
from consumers.kafka.batches.headers import batch_table
from consumers.kafka.client.private import record_batch
from consumers.pipeline.operators import Operator, connect
from consumers.pipeline.validation import Validator
from consumers.records import Records
from consumers.state.partition import PartitionState
from streamsketch.definition import CHANGE_FORMATS, ColumnSpec, SourceId
from streamsketch.errors import StreamsketchError
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.store.memory import Memory

_SOURCE = SourceId(kind="kafka", name="warm-up")
_EVENT_COUNT = 400  # enough to fill a column below
_TIMED: dict[str, Any] = {"time": "at", "bucket_seconds": 600, "retain_seconds": 604_800}

_AVRO_FIELDS = {
    "user": {"type": "string", "logicalType": "uuid"},
    "amount": {"type": "bytes", "logicalType": "decimal", "scale": 2},
    "items": {"type": "array", "items": "long"},
}
_AVRO_SCHEMA = {
    "type": "record",
    "name": "Event",
    "fields": [{"name": name, "type": kind} for name, kind in _AVRO_FIELDS.items()],
}
_PROTOBUF_SCHEMA = "message Event { string user = 1; int64 amount = 2; repeated int64 items = 3; }"
_SCHEMAS = (
    Schema("AVRO", json.dumps(_AVRO_SCHEMA)),
    Schema("PROTOBUF", f'syntax = "proto3"; {_PROTOBUF_SCHEMA}'),
)
# Each is a zero byte and its schema's number, then its fields in order.
_AVRO_EVENT = b"\0\0\0\0\0" + b"\x48" + str(UUID(int=1)).encode() + b"\x02\x7b" + b"\x02\x02\x00"
_PROTOBUF_EVENT = b"\0\0\0\0\1\0" + b"\x0a\x01u" + b"\x10\x02" + b"\x1a\x01\x01"


def warm_up(specs: Collection[ColumnSpec] | None, stopped: Callable[[], bool] = bool) -> None:
    """Do that for these definitions, or with None for every feature, unless `stopped` meanwhile."""
    for is_used_by, rehearse in _FEATURES:
        if specs is None:
            _once(rehearse)
        elif not stopped() and any(map(is_used_by, specs)):
            with suppress(StreamsketchError):  # a missing extra stops only its own columns
                _once(rehearse)


@cache
def _once(rehearse: Callable[[], None]) -> None:
    rehearse()


def _event(number: int) -> dict[str, Any]:
    return {
        "id": number,
        "user": f"us\N{LATIN SMALL LETTER E WITH ACUTE}r {number % 150}",
        "kind": "ab"[number % 2],
        "hot": number * (number % 3 == 0),
        "amount": 1 + number / 4,
        "price": f"{number}.5",
        "at": f"2024-05-0{1 + number // 100}T0{number % 3}:00:00Z",  # out of order, over days
        "items": [1, 2],
    }


def _json_events(wrap: Callable[[dict[str, Any]], object] = dict) -> list[bytes]:
    return [json.dumps(wrap(_event(number))).encode() for number in range(_EVENT_COUNT)]


def _fetched(values: list[bytes]) -> Records:
    data = byte_array(record_batch(values, [("kind", b"a")]))
    (chunk,) = read_chunks(data, batch_table(data), 0)
    return chunk.records


class _Registry:
    def schema(self, number: int, *_: object, **__: object) -> Schema:
        return _SCHEMAS[number]


def _consume(values: list[bytes] | None = None, **options: Any) -> None:
    """Count the events in two halves, with a snapshot and a restart after each."""
    defaults: dict[str, Any] = {"name": "column", "key": ("user",), "value": "amount", "size": 16}
    spec, store = ColumnSpec(**defaults | options), Memory()
    records = _fetched(values or _json_events())
    for stop in (len(records) // 2, len(records)):
        state = PartitionState.open(store, spec, _SOURCE, replace=False, clock=time.time)
        operator = Operator(state, Validator(spec, _SOURCE, 1.0), None)
        connect([operator], _Registry())
        if prepared := operator.prepare(records.take(slice(stop)), {}, 1):
            operator.apply(prepared)
        state.advance(stop)
        state.snapshot(None)


def _plain_columns() -> None:
    _consume(size=1024)
    _consume(key=("kind", "id"), value="price")
    _consume([b'{"user": 1} {"user": 2}', b'[{"user": 3}]'])
    _consume([b'{"user": 1}'] * 2 * FIRST_WAIT_DOCUMENTS)  # so that its shape is learnt


def _uses_headers(spec: ColumnSpec) -> bool:
    return any(map(in_header, paths_of(spec)))


def _tables() -> None:
    table = partial(_consume, is_table=True, value=None, join_keys=(("hot",),))
    table(key=(), **_TIMED)
    table(key=("id",), mode="set", **_TIMED)
    table(key=(), size=128)


def _changes() -> None:
    def change(row: dict[str, Any]) -> object:
        return {"op": "u", "before": row, "after": row, "source": {"lsn": row["id"]}}

    _consume(_json_events(change), format="debezium")
    _read_rare_values()


def _binary(encoding: str, event: bytes) -> None:
    _consume([event] * 2, format=encoding)
    _consume([event] * 2, format=encoding, key=("items",), unnest=("items",))
    _read_rare_values()


def _read_rare_values() -> None:
    """Kernels that only some schemas and connectors call for."""
    from consumers.decode import base64_kernel, integers, typed, typed_texts
    from consumers.decode.changes import kernels

    texts = Texts.of([b"1"])
    for read in (
        *(base64_kernel.from_base64, integers.numbers_in),
        *(typed_texts.iso_instant_texts, typed_texts.uuid_texts),
        *(kernels.spells_zero, kernels.without_schemas),
    ):
        read(texts)
    typed.decimals_field(texts, texts.lengths, texts.lengths > 0)


#: For each feature: whether a definition uses it, and what calls its kernels.
_FEATURES: tuple[tuple[Callable[[ColumnSpec], object], Callable[[], None]], ...] = (
    (lambda spec: True, _plain_columns),
    (lambda spec: spec.bucket_seconds, partial(_consume, **_TIMED)),
    (lambda spec: spec.split_by or not spec.name, partial(_consume, split_by="kind", **_TIMED)),
    (lambda spec: spec.keep_keys, partial(_consume, keep_keys=True, **_TIMED)),
    (lambda spec: spec.binsketch_bits, partial(_consume, binsketch_bits=1024)),
    (lambda spec: spec.mode == "set", partial(_consume, mode="set")),
    (_uses_headers, partial(_consume, key=("@header.kind",))),
    (lambda spec: spec.where, partial(_consume, where="kind >= 'a' and at > '2000-01-01'")),
    (lambda spec: spec.key_type, partial(_consume, key=("user", "id"), key_type=("trim", "int"))),
    (lambda spec: spec.diff, partial(_consume, diff=4, diff_fields=("at", "amount"))),
    (lambda spec: spec.is_table, _tables),
    (lambda spec: spec.unnest or spec.parse_json, partial(_consume, unnest=("items",))),
    (lambda spec: spec.format in CHANGE_FORMATS, _changes),
    (lambda spec: "avro" in spec.format, partial(_binary, "avro", _AVRO_EVENT)),
    (lambda spec: spec.format == "protobuf", partial(_binary, "protobuf", _PROTOBUF_EVENT)),
)
