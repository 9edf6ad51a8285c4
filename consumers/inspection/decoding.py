"""Decoding sampled messages whose format is not known."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from consumers.decode.select import decoder_for
from consumers.envelopes import envelope_in
from consumers.extract.table_values import values_of
from consumers.fields import Decoded
from consumers.records import Records
from streamsketch.arrays import Ints
from streamsketch.definition import CHANGE_FORMATS, MESSAGE_KEY, ColumnSpec
from streamsketch.errors import InputError
from streamsketch.table.values import Values

_TRIAL_MESSAGES = 200
_FRAMING_BYTES = 5  # a schema registry's: a zero, then the schema's id


class Format(NamedTuple):
    name: str  # as `--format` takes it
    is_changelog: bool


def format_of(records: Records, registry: Any, topic: str | None = None) -> Format:
    """Return the format that reads most of these messages. Raises `InputError` if none does."""
    records, reasons = records.take(slice(_TRIAL_MESSAGES)), []
    for encoding in ("json", "avro", "protobuf") if registry else ("json",):
        decoder = decoder_for(spec_of(encoding), [], registry, topic)
        decoded = decoder.decode(records)
        if 2 * len(np.unique(decoded.records)) >= len(records):
            return _with_envelope(encoding, decoder.field_names(records))
        reasons += [
            decoded.details.get(int(at), "") for at in decoded.rejections.get("bad_schema", ())
        ]
    first = records.values[0]
    if registry is None and len(first) > _FRAMING_BYTES and first[:2] == b"\0\0":
        raise InputError("its messages name schemas in a registry; give --schema-registry URL")
    formats = "JSON objects, Avro or Protobuf" if registry else "JSON objects"
    raise InputError(reasons[0] if reasons else f"its messages are not {formats}")


def spec_of(format_name: str, *, follows_changes: bool = False) -> ColumnSpec:
    """Return the definition of a table that keeps every field, for decoding a sample.

    With `follows_changes` its id is the message key, so change events need no before-images.
    """
    if follows_changes:
        return ColumnSpec(
            name="sample", is_table=True, key=(MESSAGE_KEY,), mode="set", format=format_name
        )
    return ColumnSpec(name="sample", is_table=True, key=(), format=format_name)


def added_rows(decoded: Decoded) -> tuple[Values, Ints]:
    """Return every field of the rows that are no retractions, and the message of each."""
    rows = np.arange(len(decoded)) if decoded.signs is None else np.flatnonzero(decoded.signs > 0)
    values = values_of(decoded.scalars(rows), len(rows), untyped=decoded.untyped)
    return values, decoded.records[rows]


def has_old_rows(
    batches: Sequence[Records], format_name: str, paths: list[str], registry: Any, topic: str | None
) -> bool:
    """Return whether a column in mode "add" could follow these change events."""
    if format_name not in CHANGE_FORMATS:
        return False
    try:
        decoders = (decoder_for(spec_of(format_name), paths, registry, topic) for _ in batches)
        return not any(
            d.decode(records).notices for d, records in zip(decoders, batches, strict=True)
        )
    except InputError:
        return False


def _with_envelope(encoding: str, names: list[str]) -> Format:
    envelope = envelope_in(names)
    if envelope is None or envelope.flattened:
        return Format(encoding, envelope is not None)
    name = envelope.format if encoding == "json" else f"{envelope.format}-{encoding}"
    if name not in CHANGE_FORMATS:
        raise InputError(
            f"its messages are {envelope.name}; {envelope._replace(format=None).advice}"
        )
    return Format(name, True)
