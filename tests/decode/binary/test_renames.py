"""A field that versions of a schema name differently is read in full, or leaves a warning."""

import pytest

from consumers.pipeline.options import PipelineOptions
from streamsketch import open_store
from streamsketch.definition import ColumnSpec, SourceId
from tests.decode.binary.test_avro import record
from tests.support import protos
from tests.support.changes import Column
from tests.support.cli import run
from tests.support.pipelines import feed, finished, opened, spec


def aliased(schema, *aliases):
    schema["fields"][-1]["aliases"] = list(aliases)
    return schema


@pytest.fixture
def avro(registry):
    old = registry.avro_writer(record(k="int", total="int"))
    new = registry.avro_writer(aliased(record(k="int", amount="int"), "total"))
    return old({"k": 1, "total": 5}), new({"k": 1, "amount": 7})


def protobuf(registry, members, body=b"\x08\x01\x10\x05", name="Order"):
    text = f'syntax = "proto3"; message {name} {{ int32 k = 1; {members} }}'
    return protos.register(registry, text) + b"\0" + body


def test_avros_new_name_warns_and_names_the_old_one_which_reads_all(tmp_path, registry, avro):
    options = {"format": "avro", "registry": registry.client}
    new = Column(tmp_path / "new", value="amount", **options).feed(avro)
    assert "'amount'" in new.warnings and "column on 'total' reads both" in new.warnings
    old = Column(tmp_path / "old", value="total", **options).feed(avro)
    assert (old.sums(1), old.warnings) == ({1: 12}, "")


def test_avro_warns_though_no_partition_holds_both_versions(tmp_path, registry, avro):
    options = PipelineOptions(registry=registry.client)
    for partition, message in reversed(list(enumerate(avro))):
        source = SourceId(kind="kafka", name="events", partition=partition)
        column = spec(value="amount", format="avro")
        finished(feed(opened(tmp_path, column, source=source, options=options), [message]))
    assert "'total'" in Column(tmp_path).warnings


def test_only_columns_that_read_the_field_are_warned(tmp_path, registry, avro):
    specs = spec("c", value=None, format="avro"), spec("d", value="amount", format="avro")
    options = PipelineOptions(registry=registry.client)
    finished(feed(opened(tmp_path, *specs, options=options), avro))
    assert Column(tmp_path).warnings == ""
    assert "'total'" in str(run("query", "d", "d", "--store", tmp_path, "--json").json["warnings"])


@pytest.mark.parametrize("versions", [1, 2])
def test_a_table_warns_once_it_holds_both_names(tmp_path, registry, avro, versions):
    table = ColumnSpec(name="t", key=(), format="avro", is_table=True, join_keys=(("k",),))
    for message in avro[-versions:]:
        options = PipelineOptions(registry=registry.client)
        finished(feed(opened(tmp_path, table, options=options), [message]))
    store = open_store(tmp_path)
    warnings = " ".join(store.sql("SELECT sum(amount) FROM t")["warnings"])
    assert ("coalesce" in warnings) == (versions == 2)
    if versions == 2:
        both = store.sql("SELECT sum(coalesce(amount, total)) AS n FROM t")
        assert both["rows"][0]["n"]["value"] == 12


def test_a_renamed_record_and_a_field_of_a_lists_items_warn(tmp_path, registry):
    line = aliased(record("Line", amount="int"), "total")
    schema = record(lines={"type": "array", "items": line}, user=record("User", id="int"))
    write = registry.avro_writer(aliased(schema, "buyer"))
    options = {"format": "avro", "registry": registry.client, "unnest": ["lines"]}
    column = Column(tmp_path, "user.id", value="lines.amount", **options)
    column.feed([write({"lines": [{"amount": 1}], "user": {"id": 1}})])
    assert "'buyer'" in column.warnings and "'lines.total'" in column.warnings


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(("name", "other"), [("total", "amount"), ("amount", "total")])
def test_a_protobuf_field_renamed_under_its_number_warns(tmp_path, registry, name, other, restart):
    messages = [protobuf(registry, f"int32 {each} = 2;") for each in (name, other)]
    column = Column(tmp_path, value=name, format="protobuf", registry=registry.client)
    for batch in [messages[:1], messages[1:]] if restart else [messages]:
        column.feed(batch)
    assert f"{name!r} is named {other!r}" in column.warnings
    assert "a column for each name" in column.warnings


def test_an_added_field_and_another_type_of_message_are_no_renames(tmp_path, registry):
    messages = [
        protobuf(registry, "", b"\x08\x01"),
        protobuf(registry, "int32 amount = 2;"),
        protobuf(registry, "int32 stars = 2;", name="Review"),
    ]
    column = Column(tmp_path, value="amount", format="protobuf", registry=registry.client)
    assert column.feed(messages).warnings == ""
