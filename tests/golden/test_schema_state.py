"""What a decoder of registered schemas stored in a snapshot must mean the same in every release."""

import json
from pathlib import Path

from consumers.decode.binary.protobuf import ProtobufDecoder
from consumers.decode.registry import Schema
from tests.support.decoded import records_of

#: Stored after one message of schema 1.
STATE = Path(__file__).with_name("v2") / "schema-decoder-state.json"


class Registry:
    def schema(self, number, *_, **__):
        name = {1: "total", 2: "amount"}[number]
        return Schema("PROTOBUF", f'syntax = "proto3"; message Order {{ int32 {name} = 1; }}')


def test_a_stored_state_still_knows_the_earlier_schema():
    restored, new = (ProtobufDecoder(["amount"], Registry()) for _ in range(2))
    restored.state = json.loads(STATE.read_text())
    records = records_of([b"\0\0\0\0\2\0\x08\x05"])
    assert "renamed_field:amount" in restored.decode(records).notices
    assert not new.decode(records).notices
