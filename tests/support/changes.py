"""Change events shaped as each tool writes them, and a column that reads them."""

import base64
import json
from dataclasses import replace

import pytest

from consumers.pipeline.options import PipelineOptions
from consumers.records import ListedHeaders
from streamsketch import open_store
from tests.support.cli import run
from tests.support.decoded import records_of
from tests.support.pipelines import TOPIC, finished, opened, spec, sums


def change(op, before=None, after=None, *, processed_ms=1, **source):
    """With `lsn` it is PostgreSQL's, with `pos` MySQL's. `commit` is the previous one's lsn."""
    if "commit" in source:
        source["sequence"] = f'["{source.pop("commit")}","{source["lsn"]}"]'
    if "pos" in source:
        source = {"file": "mysql-bin.000003", "row": 0, "server_id": 1, **source}
    source = {"name": "db", "table": "t", "snapshot": "true" if op == "r" else "false", **source}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": processed_ms}


def with_schema(event, **columns):
    """The JSON converter's envelope, with these columns described."""
    fields = [{"field": name, **column} for name, column in columns.items()]
    images = [{"type": "struct", "fields": fields, "field": name} for name in ("before", "after")]
    return {"schema": {"type": "struct", "fields": images}, "payload": event}


def decimal(scale):
    name = "org.apache.kafka.connect.data.Decimal"
    return {"type": "bytes", "name": name, "parameters": {"scale": str(scale)}}


def avro_envelope(**columns):
    """The schema that Confluent's Avro converter registers for a PostgreSQL table."""

    def record(name, /, **fields):
        members = [{"name": name, "type": kind} for name, kind in fields.items()]
        return {"type": "record", "name": name, "fields": members}

    text, number = ["null", "string"], ["null", "long"]
    source = record(
        "Source", name="string", table="string", snapshot=text, sequence=text, lsn=number
    )
    images = {"before": ["null", record("Value", **columns)], "after": ["null", "Value"]}
    return record("db.Envelope", **images, source=source, op="string", ts_ms=number)


def in_base64(raw):
    return base64.b64encode(raw).decode()


def maxwell(kind, data, old=None, *, table="orders", **more):
    event = {"database": "shop", "table": table, "type": kind, "ts": 1_700_000_000, **more}
    return {**event, "data": data, **({} if old is None else {"old": old})}


def maxwell_key(table="orders", **key):
    return {"database": "shop", "table": table, **{f"pk.{k}": value for k, value in key.items()}}


def canal(kind, data, old=None, *, table="orders", **more):
    """A flat message. Canal writes every value as text."""

    def texts(rows):
        return rows and [{k: None if v is None else str(v) for k, v in row.items()} for row in rows]

    own = {"database": "shop", "es": 1_700_000_000_000, "id": 3, "isDdl": data is None}
    rest = {"old": texts(old), "pkNames": ["id"], "sql": "", "table": table, "type": kind}
    return {"data": texts(data), **own, **rest, **more}


def mongodb(op, after=None, before=None):
    """Debezium's event for MongoDB, which holds each document as JSON text."""
    before, after = (None if each is None else json.dumps(each) for each in (before, after))
    return change(op, before, after, connector="mongodb", collection="t", table=None)


class Column:
    """The column `c` in a folder. Each batch is read by a new pipeline, from the last snapshot."""

    def __init__(self, folder, key="k", source=TOPIC, registry=None, partitions=1, **settings):
        self.folder, self._source, self._partitions = folder, source, partitions
        self._spec, self._registry = spec(key=key.split(","), **settings), registry

    def feed(self, values, keys=None, headers=None):
        options = PipelineOptions(registry=self._registry, max_rejected=1)
        pipeline = opened(self.folder, self._spec, source=self._source, options=options)
        pipeline.partitions, first = self._partitions, pipeline.next_offset or 0
        records = records_of(values, keys, first)
        if headers:
            records = replace(records, headers=ListedHeaders(headers))
        pipeline.feed(records, first + len(values))
        finished(pipeline)
        return self

    def as_the_first_release_left_it(self):
        pipeline = opened(self.folder, self._spec, options=PipelineOptions(registry=self._registry))
        pipeline.states[0].source_state.reader_version = 1
        finished(pipeline)
        return self

    def sums(self, *keys):
        """The sum of each key's values. The column must have no other rows."""
        return sums(self.folder, keys)

    @property
    def rows(self):
        return open_store(self.folder).column("c").rows

    @property
    def warnings(self):
        """What answers say of the column. Remarks on the rounding of a statistic are left out."""
        texts = run("query", "c", "c", "--store", self.folder, "--json").json["warnings"]
        return " ".join(text for text in texts if "rounding" not in text)


def assert_joins_as_database(ask, statistics, rows, *query):
    """Compare `streamsketch query` with a database's join of `rows` and `customers`.

    `statistics` maps names to SQL, and `ask` returns a query's one row. Returns the warnings.
    """
    reply = run("query", *query, "--json").json
    wanted = ", ".join(f"{sql} AS {name}" for name, sql in statistics.items())
    truth = ask(f"SELECT {wanted} FROM ({rows}) r JOIN customers ON customer = id")
    assert {name: reply[name]["value"] for name in truth} == pytest.approx(truth, rel=1e-9)
    return reply["warnings"]
