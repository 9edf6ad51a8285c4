"""A batch of changes in one form, whichever tool captured them: Debezium's.

A reader gives a row for each change, with the fields of `ENVELOPE_PATHS`. For each path P that a
column wants, it also gives `before.P` and `after.P`, and `outer.P` if P can mean a field of the
envelope when the table has no such column.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final, NamedTuple, Protocol

import numpy as np

from consumers.decode.changes.digests import digests_of, ids_of
from consumers.decode.changes.resends import RESEND_PATHS, LogPositions
from consumers.decode.typed import either, joined
from consumers.fields import ABSENT, NULL, OTHER, TEXT, Decoded, Field
from consumers.records import NO_TIME, Records
from streamsketch.arrays import Bytes, Flags, Ids, Ints
from streamsketch.keys.hashing import key_ids
from streamsketch.keys.texts import Texts

CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE = b"crudtm"
IMAGES: Final = ("before", "after")

TABLE_PATHS: Final = ("source.name", "source.db", "source.schema", "source.table")
_SNAPSHOT_POSITION = ("source.lsn", "source.file", "source.pos", "source.commit_lsn", "source.scn")
ENVELOPE_PATHS: Final = tuple(
    dict.fromkeys(
        (
            *("op", "schema", *IMAGES, "source.connector", "source.snapshot", "source.collection"),
            *(*TABLE_PATHS, *_SNAPSHOT_POSITION, *RESEND_PATHS),
        )
    )
)
#: The paths by which a column can name the table of a change.
TABLE_NAMES: Final = frozenset({*TABLE_PATHS, "source.collection", "database", "table"})


class TableFilter(NamedTuple):
    """The part of `--where` that picks tables. The changes of other tables are passed over."""

    paths: Sequence[str]
    passes: Callable[[Mapping[str, Field]], Flags]


class ChangeReader(Protocol):
    """Reads one tool's change events."""

    #: The details of the `wrong_format` rejection.
    expected: str

    def read(self, records: Records) -> Decoded:
        """A row for each change. Its scalars and containers have the paths of its fields."""

    def column_of(self, path: str) -> str:
        """The table's column that a path names, perhaps as it is seen in an event."""

    def field_names(self, records: Records) -> list[str]:
        """The table's columns that these events have."""


def equal(field: Field, *texts: bytes) -> Flags:
    """Which rows hold exactly one of these texts."""
    found = field.kinds == TEXT
    if found.any():
        found &= np.isin(field.texts.lengths, [len(text) for text in texts], kind="sort")
        found[found] = np.isin(key_ids(field.texts.take(found)), key_ids(Texts.of(texts)))
    return found


def first_true(flags: Flags) -> int:
    """Return the first index that is set, or the length if none is."""
    return int(flags.argmax()) if flags.any() else len(flags)


@dataclass(frozen=True, slots=True)
class Envelopes:
    """Changes in log order, each with its operation and its message."""

    fields: Mapping[str, Field]
    rows: Ints  # in what the reader gave
    indexes: Ints  # of the messages in the batch
    records: Records
    ops: Bytes  # the one letter, or 0

    @classmethod
    def of(cls, decoded: Decoded, records: Records) -> "Envelopes":
        op = decoded.fields["op"]
        letters = (op.kinds == TEXT) & (op.texts.lengths == 1)
        ops = np.zeros(len(op), np.uint8)
        ops[letters] = op.texts.data[op.texts.starts[letters]]
        indexes = decoded.records
        return cls(decoded.fields, np.arange(len(op)), indexes, records.take(indexes), ops)

    def __len__(self) -> int:
        return len(self.ops)

    def only(self, kept: Flags) -> "Envelopes":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def take(self, picks: Ints | slice) -> "Envelopes":
        fields = {path: field.take(picks) for path, field in self.fields.items()}
        records = self.records.take(picks)
        return Envelopes(fields, self.rows[picks], self.indexes[picks], records, self.ops[picks])

    def with_fields(self, fields: Mapping[str, Field]) -> "Envelopes":
        return replace(self, fields={**self.fields, **fields})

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
        """Rows read from the table. Older versions of MySQL's connector sent them as creates."""
        marker = self.fields["source.snapshot"]
        marked = ((marker.kinds == TEXT) & ~equal(marker, b"false")) | (marker.numbers == 1)
        return (self.ops == READ) | ((self.ops == CREATE) & marked)

    @property
    def from_postgres(self) -> Flags:
        return self.fields["source.lsn"].numbers > 0

    @property
    def from_sql_server(self) -> Flags:
        named = equal(self.fields["source.connector"], b"sqlserver")
        return named | (self.fields["source.change_lsn"].kinds > NULL) & (
            self.fields["source.connector"].kinds <= NULL
        )

    def table_ids(self) -> Ids:
        return digests_of(*(key_ids(self.fields[path].texts) for path in TABLE_PATHS))

    def image_ids(self, image: str) -> Ids:
        return key_ids(self.fields[image].texts)

    def key_ids(self, image: str, paths: Sequence[str]) -> Ids:
        events, after = np.arange(len(self)), np.full(len(self), image == "after")
        return digests_of(*(ids_of(self.column(path, events, after)) for path in paths))

    def snapshot_positions(self) -> Ids:
        """A digest of where the log stood, the same for all rows of a snapshot; 0 if unknown."""
        fields = [self.fields[path] for path in _SNAPSHOT_POSITION]
        known = np.logical_or.reduce([field.kinds > NULL for field in fields])
        return np.where(known, digests_of(*map(ids_of, fields)) | np.uint64(1), np.uint64(0))

    def log_positions(self) -> tuple[LogPositions, Flags]:
        """Each event's place in the database's log, and which have one of their own."""
        images = (self.image_ids(image) for image in IMAGES)
        contents = digests_of(self.ops.astype(np.uint64), key_ids(self.records.keys), *images)
        keyless_creates = self.records.keys.missing & (self.ops == CREATE)
        from_kafka = self.records.times_ms != NO_TIME
        positions, placed = LogPositions.of(self.fields, contents, keyless_creates, from_kafka)
        return positions, placed & ~self.snapshot_rows

    def column(self, path: str, events: Ints, after: Flags) -> Field:
        """A row for each of `events`, from its after-image or else from its before-image."""
        images = [self.fields[f"{image}.{path}"] for image in IMAGES]
        field = joined(images).take(events + len(self) * after)
        if f"outer.{path}" not in self.fields:
            return field
        return either(field.kinds == ABSENT, self.fields[f"outer.{path}"].take(events), field)
