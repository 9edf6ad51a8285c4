"""Change events shaped as Debezium's are."""

import base64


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
