"""A batch of Debezium's envelopes: what each one does, and the row images that it carries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from consumers.decode.debezium.resends import RESEND_PATHS, Changes, digests_of, ids_of
from consumers.decode.typed import joined
from consumers.fields import ABSENT, OTHER, TEXT, Decoded, Field
from consumers.records import NO_TIME, Records
from streamsketch.arrays import Bytes, Flags, Ids, Ints
from streamsketch.keys.hashing import key_ids
from streamsketch.keys.texts import Texts

CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE = b"crudtm"
IMAGES: Final = ("before", "after")

_TABLE = ("source.name", "source.db", "source.schema", "source.table")


def row_path(path: str) -> str:
    """Users name a column as `price`, or as they see it in an event: `after.price`."""
    return path.removeprefix("payload.after.").removeprefix("after.")


def of_envelope(path: str) -> bool:
    """Whether a path means the envelope's own field, when the row has none of that name."""
    return path.startswith("source.") or path in ("ts_ms", "ts_us", "ts_ns")


def envelope_paths(paths: Sequence[str]) -> list[str]:
    own = ["op", "schema", *IMAGES, "source.snapshot", *_TABLE, *RESEND_PATHS]
    rows = [f"{image}.{row_path(path)}" for path in paths for image in IMAGES]
    return list(dict.fromkeys([*own, *rows, *filter(of_envelope, paths)]))


def equal(field: Field, text: bytes) -> Flags:
    """Which rows hold exactly this text."""
    found = field.kinds == TEXT
    if found.any():
        found &= field.texts.lengths == len(text)
        found[found] = key_ids(field.texts.take(found)) == key_ids(Texts.of([text]))
    return found


@dataclass(frozen=True, slots=True)
class Envelopes:
    fields: Mapping[str, Field]
    indexes: Ints  # into the batch that was decoded
    records: Records
    ops: Bytes  # the one letter, or 0

    @classmethod
    def of(cls, decoded: Decoded, records: Records) -> "Envelopes":
        op = decoded.fields["op"]
        letters = (op.kinds == TEXT) & (op.texts.lengths == 1)
        ops = np.zeros(len(op), np.uint8)
        ops[letters] = op.texts.data[op.texts.starts[letters]]
        return cls(decoded.fields, decoded.records, records.take(decoded.records), ops)

    def __len__(self) -> int:
        return len(self.ops)

    def only(self, kept: Flags) -> "Envelopes":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        fields = {path: field.take(rows) for path, field in self.fields.items()}
        return Envelopes(fields, self.indexes[rows], self.records.take(rows), self.ops[rows])

    def has(self, image: str) -> Flags:
        return self.fields[image].kinds == OTHER

    @property
    def adds(self) -> Flags:
        return (self.ops == CREATE) | (self.ops == READ) | (self.ops == UPDATE)

    @property
    def removes(self) -> Flags:
        return (self.ops == UPDATE) | (self.ops == DELETE)

    @property
    def snapshot_rows(self) -> Flags:
        """Older versions of MySQL's connector sent them as creates."""
        marker = self.fields["source.snapshot"]
        marked = ((marker.kinds == TEXT) & ~equal(marker, b"false")) | (marker.numbers == 1)
        return (self.ops == READ) | ((self.ops == CREATE) & marked)

    @property
    def from_postgres(self) -> Flags:
        return self.fields["source.lsn"].numbers > 0

    def table_ids(self) -> Ids:
        return digests_of(*(key_ids(self.fields[path].texts) for path in _TABLE))

    def image_ids(self, image: str) -> Ids:
        return key_ids(self.fields[image].texts)

    def key_ids(self, image: str, paths: Sequence[str]) -> Ids:
        return digests_of(*(ids_of(self.fields[f"{image}.{row_path(path)}"]) for path in paths))

    def changes(self) -> tuple[Changes, Flags]:
        """Each event's place in the database's log, and which have one of their own."""
        images = (self.image_ids(image) for image in IMAGES)
        contents = digests_of(self.ops.astype(np.uint64), key_ids(self.records.keys), *images)
        keyless_creates = self.records.keys.missing & (self.ops == CREATE)
        from_kafka = self.records.times_ms != NO_TIME
        changes, placed = Changes.of(self.fields, contents, keyless_creates, from_kafka)
        return changes, placed & ~self.snapshot_rows

    def column(self, path: str, events: Ints, after: Flags) -> Field:
        """A row for each of `events`, from its after-image or else from its before-image."""
        images = [self.fields[f"{image}.{row_path(path)}"] for image in IMAGES]
        field = joined(images).take(events + len(self) * after)
        if of_envelope(path) and (outside := np.flatnonzero(field.kinds == ABSENT)).size:
            return field.replace(outside, self.fields[path].take(events[outside]))
        return field
