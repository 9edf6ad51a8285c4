"""Following a sampled topic's updates and deletes, to find the rows that are still live."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from consumers.decode.changes.flattened import marker_paths, with_deletes
from consumers.decode.select import decoder_for
from consumers.decode.subject import tombstones_in
from consumers.extract.keys import keys_of
from consumers.extract.message_keys import MessageKeys, in_message_key
from consumers.fields import NO_INDEXES, Decoded, Field
from consumers.records import Records
from streamsketch.arrays import Ids, Ints
from streamsketch.definition import ColumnSpec
from streamsketch.keys.hashing import key_ids


class Batch(NamedTuple):
    """Messages of one partition, and what they do. The arrays hold indexes of `records`."""

    records: Records
    adds: Ints  # the message of each row
    deletes: Ints  # the messages that delete their key
    truncates: Ints


def decode_batch(
    records: Records, spec: ColumnSpec, registry: Any, topic: str
) -> tuple[Decoded, Batch]:
    """Decode the messages that have a value. Return their rows, and what every message does."""
    empty, markers = tombstones_in(records), marker_paths(spec)
    valued = np.flatnonzero(~empty)
    decoded = decoder_for(spec, markers, registry, topic).decode(records.take(valued))
    if markers:
        decoded = with_deletes(decoded, spec, [])
    removes = np.zeros(len(decoded), np.bool_) if decoded.signs is None else decoded.signs < 0
    empty[valued[decoded.records[removes]]] = empty[valued[decoded.tombstones]] = True
    adds = valued[decoded.records[~removes]]
    return decoded, Batch(records, adds, np.flatnonzero(empty), valued[decoded.truncates])


class Changelog(NamedTuple):
    """A topic whose message key is its rows' primary key."""

    topic: str
    spec: ColumnSpec
    registry: Any
    message_keys: MessageKeys
    key: Mapping[str, str]  # from each field of the primary key to its path in the message key

    def live_rows(self, batches: Sequence[Batch], *, truncates: bool) -> Ints:
        """Of the rows that the batches add, return the numbers of those that are left at the end.

        Each partition's batches must be in order. With `truncates`, one removes all earlier rows.
        """
        ids, places, rows = [np.empty(0, np.uint64)], [NO_INDEXES], [NO_INDEXES]
        messages = added = cleared = 0
        for records, adds, deletes, truncated in batches:
            fields = self.message_keys.fields(records, list(self.key.values()))
            keys = _ids_of([fields[path] for path in self.key.values()])
            old_keys, moves = self._replaced_keys(records)
            ids += [old_keys, keys[deletes], keys[adds]]
            places += [messages + moves, messages + deletes, messages + adds]
            rows += [np.full(len(moves) + len(deletes), -1), added + np.arange(len(adds))]
            if truncates and len(truncated):
                cleared = added + int(adds.searchsorted(truncated[-1]))
            messages, added = messages + len(records), added + len(adds)
        newest_first = np.argsort(np.concatenate(places), kind="stable")[::-1]
        lasts = newest_first[np.unique(np.concatenate(ids)[newest_first], return_index=True)[1]]
        live = np.concatenate(rows)[lasts]
        return np.sort(live[live >= cleared])

    def _replaced_keys(self, records: Records) -> tuple[Ids, Ints]:
        """Return the keys that Maxwell and Canal retract, and the message of each.

        They send a change of the primary key as an update, whose message key is the new one.
        """
        if self.spec.format not in ("maxwell", "canal") or any(map(in_message_key, self.key)):
            return np.empty(0, np.uint64), NO_INDEXES
        paths, valued = list(self.key), np.flatnonzero(~tombstones_in(records))
        spec = replace(self.spec, key=tuple(paths))
        decoded = decoder_for(spec, paths, self.registry, self.topic).decode(records.take(valued))
        assert decoded.signs is not None
        old = np.flatnonzero(decoded.signs < 0)
        keys = _ids_of([decoded.fields[path].take(old) for path in paths])
        return keys, valued[decoded.records[old]]


def _ids_of(parts: list[Field]) -> Ids:
    return key_ids(keys_of(parts, ())[0])
