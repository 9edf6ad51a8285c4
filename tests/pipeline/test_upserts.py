import struct

import pytest

from consumers.decode.registry import SchemaRegistry
from consumers.pipeline.options import PipelineOptions
from streamsketch.errors import InputError
from tests.support.pipelines import feed, finished, names, opened, spec, sums
from tests.support.registry import Registry

SPELLINGS = {
    "text": (None, lambda n: b"%d" % n),
    "json string": (None, lambda n: b'"%d"' % n),
    "json object": (None, lambda n: b'{"k": %d}' % n),
    "other name": (None, lambda n: b'{"id": %d}' % n),
    "envelope": (None, lambda n: b'{"schema": {}, "payload": {"k": %d}}' % n),
    "bare envelope": (None, lambda n: b'{"schema": {}, "payload": %d}' % n),
    "java long": (["long"], lambda n: struct.pack(">q", n)),
}


@pytest.mark.parametrize("batch", [1, 7])
@pytest.mark.parametrize(("key_type", "spell"), SPELLINGS.values(), ids=SPELLINGS)
def test_the_last_value_wins_and_a_tombstone_deletes(tmp_path, key_type, spell, batch):
    log = [(1, 5), (2, 1), (1, 7), (2, None), (9, None), (3, None), (3, 4)]
    values = [None if v is None else {"k": k, "v": v} for k, v in log]
    pipeline = opened(tmp_path, spec(mode="set", key_type=key_type))
    for at in range(0, len(log), batch):
        feed(pipeline, values[at : at + batch], [spell(k) for k, _ in log[at : at + batch]])
    finished(pipeline)
    assert sums(tmp_path, [1, 3]) == {1: 7, 3: 4}


def test_a_composite_message_key_deletes_by_all_its_fields(tmp_path):
    values = [{"a": 1, "b": 2, "v": 1}, {"a": 2, "b": 1, "v": 2}, b"null", None]
    keys = [b'{"b": 2, "a": 1}', b'{"b": 1, "a": 2}', b'{"b": 2, "a": 1}', b"{"]
    pipeline = finished(feed(opened(tmp_path, spec(key="ab", mode="set")), values, keys))
    assert sums(tmp_path, [(2, 1)]) == {(2, 1): 2}
    assert pipeline.counts.rejected == {"bad_key": 1}


def test_a_row_that_leaves_the_filter_or_its_segment_is_deleted_there(tmp_path):
    log = [(1, 1, "DE"), (2, 2, "DE"), (3, 3, "DE"), (1, -1, "DE"), (2, 5, "FR"), (3, None, "")]
    values = [v and {"v": v, "s": s} for _, v, s in log] + [{"v": 8, "s": "DE"}]
    pipeline = opened(tmp_path, spec(key=["@key"], mode="set", where="v > 0", split_by="s"))
    finished(feed(pipeline, values, [b"%d" % k for k, _, _ in log] + [b"4"]))
    assert sums(tmp_path, [2, 4]) == {2: 5, 4: 8}
    assert sums(tmp_path, [4], "c{s=DE}") == {4: 8}


def test_a_rejected_update_leaves_the_old_value(tmp_path):
    values = [{"k": 1, "v": 5}, {"k": 1, "v": "x"}]
    finished(feed(opened(tmp_path, spec(mode="set")), values, [b"1", b"1"]))
    assert sums(tmp_path, [1]) == {1: 5}


def test_a_tombstone_means_nothing_in_mode_add(tmp_path):
    pipeline = finished(feed(opened(tmp_path), [{"k": 1, "v": 5}, None], [b"1", b"1"]))
    assert (sums(tmp_path, [1]), pipeline.counts.rejected) == ({1: 5}, {})


@pytest.mark.parametrize(
    ("key", "message_key", "message"),
    [
        (["k"], b"order-9", "the row's key is '1' and the message key is 'order-9'"),
        (["k"], b'{"id": 9}', "the message key is '9'"),
        (["k"], b'{"k": 1, "line": 2}', "has the fields 'k', 'line'"),
        (["@key.k"], b'{"k": 1, "line": 2}', "has the fields 'k', 'line'"),
        (["k", "v"], b"1|5", "is one value"),
        (["k"], struct.pack(">q", 1), "--key-type long"),
        (["k"], None, "the message key is missing"),
    ],
)
def test_a_key_that_is_not_the_message_key_is_refused(tmp_path, key, message_key, message):
    pipeline = opened(tmp_path, spec(key=key, mode="set"))
    pipeline.partitions = 2
    with pytest.raises(InputError, match=message) as refusal:
        feed(pipeline, [{"k": 1, "v": 5}], [message_key])
    pipeline.snapshot()
    assert (refusal.value.code, names(tmp_path)) == ("not_primary_key", [])


def test_one_partition_needs_no_message_keys(tmp_path):
    finished(feed(opened(tmp_path, spec(mode="set")), [{"k": 1, "v": 5}, {"k": 1, "v": 7}]))
    assert sums(tmp_path, [1]) == {1: 7}


def change(op, position, row=None):
    source = {"connector": "postgresql", "lsn": position, "sequence": f'[null,"{position}"]'}
    return {"op": op, "before": None, "after": row, "source": source}


def test_a_truncate_clears_one_partition_and_stops_several(tmp_path):
    log = [change("c", 1, {"k": 1, "v": 1}), change("t", 2), change("c", 3, {"k": 2, "v": 2})]
    keys, changes = [b'{"k": 1}', None, b'{"k": 2}'], spec(mode="set", format="debezium")
    finished(feed(opened(tmp_path / "one", changes), log, keys))
    assert sums(tmp_path / "one", [2]) == {2: 2}
    several = opened(tmp_path / "several", changes)
    several.partitions = 2
    with pytest.raises(InputError, match=r"truncated at offset 1 .*streamsketch reset events"):
        feed(several, log, keys)


ROW = {"type": "record", "name": "Row", "fields": [{"name": n, "type": "long"} for n in "kv"]}
KEY = {"type": "record", "name": "Key", "fields": [{"name": "k", "type": "long"}]}


@pytest.mark.parametrize(
    ("key", "schema"),
    [("k", KEY), ("@key.k", KEY), ("k", "long"), ("@key", "long"), ("k", None)],
    ids=str,
)
def test_avro_tombstones_delete_whatever_the_key_s_schema(tmp_path, key, schema):
    with Registry() as registry:
        write_row, write_key = registry.avro_writer(ROW), registry.avro_writer(schema or "long")
        options = PipelineOptions(registry=SchemaRegistry(registry.url))
        pipeline = opened(tmp_path, spec(key=[key], mode="set", format="avro"), options=options)
        for k, v in [(1, 5), (2, 1), (1, 7), (2, None)]:
            message_key = write_key({"k": k} if schema is KEY else k) if schema else b"%d" % k
            feed(pipeline, [v and write_row({"k": k, "v": v})], [message_key])
    finished(pipeline)
    assert sums(tmp_path, [1]) == {1: 7}
