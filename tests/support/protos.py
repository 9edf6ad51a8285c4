"""Protobuf schemas compiled by the real protoc, and classes that write and read their messages."""

import base64
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from tests.support.registry import wire_header

COMMON = """
syntax = "proto3";
package shop.common;
message User { string city = 1; sint64 id = 2; User boss = 3; }
"""

ORDERS = """
syntax = "proto3";
package shop;
import "common.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";

// Every kind of field.
message Order {
  enum State { NEW = 0; PAID = 5; LOST = -1; }
  message Line { message Part { int32 count = 1; } string sku = 1; }
  int32 i32 = 1; int64 i64 = 2; uint32 u32 = 3; uint64 u64 = 4; sint32 s32 = 5; sint64 s64 = 6;
  fixed32 f32 = 7; fixed64 f64 = 8; sfixed32 sf32 = 9; sfixed64 sf64 = 10;
  float single = 11; double amount = 12; bool flag = 13; string text = 14; bytes raw = 15;
  State state = 16;
  optional int32 maybe = 17;
  oneof payment { string card = 18; int64 account = 19; }
  repeated int32 counts = 20;
  repeated Line lines = 21;
  map<string, int64> tags = 22;
  map<string, common.User> staff = 23;
  .shop.common.User user = 24;
  google.protobuf.Timestamp at = 25;
  google.protobuf.Duration took = 26;
  google.protobuf.DoubleValue tip = 27;
  google.protobuf.StringValue note = 300000 [deprecated = true];
}
message Refund { int64 order = 1; }
"""


@cache
def compiled(text):
    """(a function from a message's name to its class, each file's descriptor in base64)."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "common.proto").write_text(COMMON)
        Path(folder, "main.proto").write_text(text)
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oset"]
        subprocess.run([*protoc, "main.proto"], cwd=folder, check=True)
        files = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "set").read_bytes()).file
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.Add(file)
    serialized = {file.name: base64.b64encode(file.SerializeToString()).decode() for file in files}
    return lambda name: message_factory.GetMessageClass(
        pool.FindMessageTypeByName(name)
    ), serialized


def register(registry, text):
    """The header of `text`'s messages, up to their indexes. Google's imports go unlisted."""
    serialized = compiled(text)[1]
    imports = [name for name in serialized if name == "common.proto"]
    for name in imports:
        registry.register(COMMON, "PROTOBUF", name, serialized=serialized[name])
    main = serialized["main.proto"]
    return wire_header(registry.register(text, "PROTOBUF", references=imports, serialized=main))
