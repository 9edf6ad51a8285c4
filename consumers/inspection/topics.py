"""Sampling Kafka topics for `inspect`. No group is joined, and nothing is written."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from consumers.decode.subject import tombstones_in
from consumers.extract.message_keys import MessageKeys
from consumers.extract.table_values import values_of
from consumers.inspection.changes import Changelog, decode_batch
from consumers.inspection.decoding import added_rows, format_of, has_old_rows, spec_of
from consumers.inspection.sample import Skipped, SourceSample
from consumers.kafka.sampling import TopicSample, TopicSampler
from consumers.records import NO_TIME, Records
from streamsketch.definition import MESSAGE_KEY, SourceId
from streamsketch.errors import InputError, StreamsketchError
from streamsketch.keys.columns import key_texts
from streamsketch.keys.hashing import key_ids
from streamsketch.table.field_types import typed_table
from streamsketch.table.values import Values

# What is read of one topic, and of all topics together, in messages and in bytes.
_MOST_MESSAGES, _MOST_BYTES = 100_000, 32 << 20
_MOST_MESSAGES_IN_ALL, _MOST_BYTES_IN_ALL = 600_000, 192 << 20
_LEAST_MESSAGES, _LEAST_BYTES = 200, 64 << 10
_KEYS_FOR_NAMES = 32
# The customary names of the topics in which Kafka's tools keep their own state. Connect's
# configuration holds passwords, which a table would store.
_INTERNAL = re.compile(
    r"(.*[-_.])?connect([-_.].*)?[-_.](configs?|offsets?|status(es)?)"  # Kafka Connect
    r"|.+-(changelog|repartition)|.*-subscription-(registration|response)-.*topic"  # Kafka Streams
    r"|(.+\.)?heartbeats|.+\.internal"  # MirrorMaker
    r"|(.*[-_.])?(schema-?(changes|history)|dbhistory)([-_.].*)?"  # Debezium
)


def users_topics(topics: Sequence[str]) -> tuple[list[str], list[Skipped]]:
    """Split a cluster's topics into those to inspect, and those named like a tool's own."""
    reason = "by its name it holds the state of one of Kafka's tools; --topic reads it all the same"
    internal = [Skipped(topic, reason) for topic in topics if _INTERNAL.fullmatch(topic)]
    return [topic for topic in topics if not _INTERNAL.fullmatch(topic)], internal


def sample_topics(
    sampler: TopicSampler, topics: Sequence[str], registry: Any
) -> Iterator[SourceSample | Skipped]:
    """Sample each topic. One that cannot be read is skipped, with the reason."""
    messages_left, bytes_left = _MOST_MESSAGES_IN_ALL, _MOST_BYTES_IN_ALL
    for done, topic in enumerate(topics):
        waiting = len(topics) - done
        messages = max(min(_MOST_MESSAGES, messages_left // waiting), _LEAST_MESSAGES)
        nbytes = max(min(_MOST_BYTES, bytes_left // waiting), _LEAST_BYTES)
        try:
            read = _both_ends(sampler, topic, messages, nbytes)
            sample = _decoded(topic, read, registry)
        except StreamsketchError as error:
            yield Skipped(topic, str(error))
            continue
        messages_left -= sum(map(len, read.batches))
        bytes_left -= sum(int(records.values.lengths.sum()) for records in read.batches)
        yield sample


def _both_ends(sampler: TopicSampler, topic: str, messages: int, nbytes: int) -> TopicSample:
    """Read a topic whole, or else its oldest and newest messages.

    Topics that began together share their oldest keys, and live ones their newest.
    """
    oldest = sampler.sample(topic, messages // 2, nbytes // 2)
    if oldest.whole:
        return oldest
    if oldest.offsets <= messages and sum(map(len, oldest.batches)) >= messages // 4:
        return sampler.sample(topic, messages, nbytes)
    count = max(sum(map(len, oldest.batches)), oldest.partitions)
    newest = sampler.sample(topic, count, nbytes // 2, newest=True)
    # A short partition is in both halves.
    seen = np.concatenate([np.empty(0, np.uint64), *map(_identities, oldest.batches)])
    later = [records.take(~np.isin(_identities(records), seen)) for records in newest.batches]
    return replace(oldest, batches=oldest.batches + later)


def _identities(records: Records) -> Any:
    places = (records.offsets << 20) ^ records.times_ms
    return key_ids(records.values) ^ places.view(np.uint64)


def _decoded(topic: str, read: TopicSample, registry: Any) -> SourceSample:
    batches = [records.take(~tombstones_in(records)) for records in read.batches]
    if not (batches := [records for records in batches if len(records)]):
        raise InputError("it holds only tombstones" if read.batches else "it is empty")
    found = format_of(max(batches, key=len), registry, topic)
    spec = spec_of(found.name, follows_changes=found.is_changelog)
    message_keys = MessageKeys(spec, SourceId(kind="kafka", name=topic), registry)
    key_paths = message_keys.names(batches[0].take(slice(_KEYS_FOR_NAMES)))
    key_paths = key_paths[1:] or key_paths  # the fields inside the key, or else all of it
    pieces, key_pieces, times, offsets, changes = [], [], [], [], []
    for records in filter(len, read.batches):
        decoded, batch = decode_batch(records, spec, registry, topic)
        changes.append(batch)
        if not len(origins := batch.adds):
            continue
        values = added_rows(decoded)[0]
        keys = message_keys.fields(records.take(origins), key_paths)
        pieces.append(values)
        key_pieces.append(values_of(keys, values.rows, untyped=False))
        times.append(records.times_ms[origins])
        offsets.append(records.offsets[origins])
    if not pieces:
        raise InputError("its messages add no rows")
    rows, key = _with_message_key(Values.joined(pieces), Values.joined(key_pieces))
    if not rows.num_rows or not rows.num_columns:
        raise InputError("its messages hold no rows with a scalar field")
    is_changelog = found.is_changelog or (read.compacted and bool(key))
    times_ms = np.concatenate(times)
    kept, has_stale_rows = np.arange(len(rows)), is_changelog
    if is_changelog and key:
        # A truncate reaches one partition, so which rows of the others it removed is unknown.
        has_stale_rows = read.partitions > 1 and any(len(each.truncates) for each in changes)
        changelog = Changelog(topic, spec, registry, message_keys, key)
        kept = changelog.live_rows(changes, truncates=not has_stale_rows)
        if not len(kept):
            raise InputError("every row that was read of it has been deleted since")
    runs = np.cumsum(np.diff(np.concatenate(offsets), prepend=0) < 0, dtype=np.int64)
    paths = [name for name in rows.column_names if not name.startswith(MESSAGE_KEY)]
    return SourceSample(
        name=topic,
        kind="topic",
        locations=(topic,),
        source_names=(topic,),
        format=found.name,
        rows=rows.take(kept),
        share=1.0 if read.whole else min(sum(map(len, read.batches)) / read.offsets, 1.0),
        partitions=read.partitions,
        is_changelog=is_changelog,
        changelog_key=tuple(key) if is_changelog else (),
        has_stale_rows=has_stale_rows,
        retracts=has_old_rows(batches, found.name, paths, registry, topic),
        runs=runs[kept],
        message_times_ms=None if (times_ms == NO_TIME).any() else times_ms[kept],
    )


def _with_message_key(values: Values, key_values: Values) -> tuple[Any, dict[str, str]]:
    """Return the rows, and the fields that are the message key, each with its path there.

    Where the value repeats a part of the key, that field stands for it. Other parts are added.
    """
    rows, keys, key = typed_table(values)[0], typed_table(key_values)[0], {}
    for path, column in zip(keys.column_names, keys.columns, strict=True):
        if column.null_count:
            return rows, {}
        inner = path.rpartition(".")[2]
        names = sorted(rows.column_names, key=lambda name: name != inner)
        twin = next((name for name in names if _is_same_key(rows[name], column)), None)
        if twin is None and path != MESSAGE_KEY and len(column.unique()) == 1 < len(column):
            continue  # a constant, such as the name of the table in Maxwell's keys
        if twin is None:
            rows = rows.append_column(path, column)
        key[twin or path] = path
    return rows, key


def _is_same_key(one: Any, other: Any) -> bool:
    try:
        return all(
            np.array_equal(key_ids(key_texts(one[part])), key_ids(key_texts(other[part])))
            for part in (slice(_KEYS_FOR_NAMES), slice(None))
        )
    except InputError:  # an infinity, which is no key
        return False
