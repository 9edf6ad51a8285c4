"""Segments and self-describing columns, and the laws that hold for every kind of column."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from consumers.state import grid, grouping, routing
from consumers.state.partition import PartitionState
from consumers.state.parts import Parts
from consumers.state.rollup import DAY, HOUR, MINUTE
from streamsketch.column.parameters import Parameters
from streamsketch.column.state import ColumnState
from streamsketch.errors import InputError
from streamsketch.keys.texts import Texts
from streamsketch.store.reader import StoreReader
from tests.support.faulty_objects import MemoryObjects
from tests.support.states import ORDERS, SELF_DESCRIBING, TOPIC, contents, events, feed

NOW = 20_000 * DAY
SPLIT = replace(ORDERS, split_by="country", split_limit=3)
SMALL = replace(ORDERS, size=8)
KINDS = {
    "plain": SMALL,
    "buckets": replace(SMALL, bucket_seconds=60),
    "retained": replace(SMALL, bucket_seconds=60, retain_seconds=6 * 3600, keep_keys=True),
    "split upserts": replace(SMALL, mode="set", split_by="country", split_limit=3),
    "self-describing upserts": replace(SMALL, name=None, mode="set", split_by="c", split_limit=3),
    "everything": replace(
        SMALL, name=None, bucket_seconds=60, retain_seconds=3600, split_by="c", split_limit=3
    ),
}


def clock():
    return NOW / 1000


def stream(spec, seed, count=3000):
    """Event time runs on with jitter and pauses, or not at all; a few stamps are wild."""
    random = np.random.default_rng(seed)
    times = (
        NOW
        - 30 * DAY
        + np.cumsum(random.choice([0, 20_000, 9 * HOUR], count, p=[0.5, 0.499, 0.001]))
    )
    times += random.choice(
        [0, -3 * MINUTE, -7 * HOUR, DAY, 99 * DAY], count, p=[0.8, 0.17] + [0.01] * 3
    )
    drift = np.arange(count) // 500
    return events(
        random.zipf(1.3, count) % 200,
        values=random.normal(size=count),
        signs=random.choice([1, -1], count, p=[0.9, 0.1]),
        times=(random.permutation(times) if seed % 2 else times) if spec.bucket_seconds else None,
        segments=random.integers(0, 3, count) + drift if spec.split_by else None,
        columns=None if spec.name else random.choice(["a", "b", "\u00e9", "e\u0301", ""], count),
    )


def rows(parts):
    return {(e.column, e.segment): e.sketch.rows for e in parts.grid.entries()}


def refusals(found):
    return {reason: list(indexes) for reason, indexes in found.items() if len(indexes)}


def newest(objects):
    [snapshot] = StoreReader(objects).poll().snapshots
    parts = [part for held in snapshot.columns.values() for part in held]
    summary = [(p.column, p.segment, p.start_ms, p.width_ms, p.checksum) for p in parts]
    return summary, snapshot.counts, snapshot.watermark_ms


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_batching_changes_nothing(kind, seed):
    spec = KINDS[kind]
    batch = stream(spec, seed)
    whole, pieces = (Parts(spec, expires=True, clock=clock) for _ in range(2))
    expected, found = refusals(whole.add(batch)), {}
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(batch), 700))
    for start, stop in itertools.pairwise([0, *cuts, len(batch)]):
        for reason, indexes in refusals(pieces.add(batch.take(slice(start, stop)))).items():
            found.setdefault(reason, []).extend(start + index for index in indexes)
    assert contents(pieces) == contents(whole)
    assert (found, pieces.counts) == (expected, whole.counts)
    assert pieces.watermark_ms() == whole.watermark_ms()


@pytest.mark.parametrize("kind", ["retained", "everything"])
def test_two_threads_leave_the_same_sketches_as_one(kind, monkeypatch):
    spec = KINDS[kind]
    alone, shared = (Parts(spec, expires=True, clock=clock) for _ in range(2))
    alone.add(stream(spec, 0))
    monkeypatch.setattr(routing, "_SHARED_SKETCHES", 2)
    monkeypatch.setattr(routing, "_SHARED_ROWS", 0)
    shared.add(stream(spec, 0))
    assert contents(shared) == contents(alone)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_snapshots_and_restarts_change_nothing(kind, seed):
    spec = KINDS[kind]
    batch, unbroken, restarted = stream(spec, seed), MemoryObjects(), MemoryObjects()
    feed(PartitionState.open(unbroken, spec, TOPIC, clock=clock), batch)
    for step, start in enumerate(range(0, len(batch), 130)):
        if step % 4 == 0:
            state = PartitionState.open(restarted, spec, TOPIC, clock=clock)
        feed(state, batch.take(slice(start, start + 130)))
    assert newest(restarted) == newest(unbroken)


@pytest.mark.parametrize("retain", [None, 24 * 3600])
def test_parts_built_apart_and_merged_hold_whole_buckets(retain):
    spec = replace(SPLIT, bucket_seconds=60, retain_seconds=retain)
    times = NOW - 9 * DAY + np.arange(0, 4 * DAY, MINUTE)
    batch = events(times % 7, times=times, segments=np.arange(len(times)) % 2)
    built = [Parts(spec) for _ in range(4)]
    for parts, share in zip(built, np.array_split(np.arange(len(times)), 4), strict=True):
        parts.add(batch.take(share))
    built[3].merge(Parts.from_bytes(built[0].to_bytes()))
    objects = MemoryObjects()
    state = PartitionState.open(objects, spec, TOPIC)
    built[1].merge(built[3])
    built[1].merge(built[2])
    state.absorb(built[1])
    state.advance(1)
    state.snapshot()
    [snapshot] = StoreReader(objects).poll().snapshots
    held = snapshot.columns["orders"]
    assert all(
        part.rows == part.width_ms // MINUTE // 2 or part.width_ms == MINUTE for part in held
    )
    first = min(part.start_ms for part in held)
    assert sum(part.rows for part in held) == np.sum(times >= first)
    assert first == times[0] if retain is None else DAY <= times[-1] - first <= DAY + HOUR
    assert (snapshot.counts.events, snapshot.watermark_ms) == (len(times), times[-1])


def test_each_segment_is_the_sketch_of_its_own_rows():
    spec = replace(SPLIT, size=8, split_limit=99, keep_keys=True)
    batch, parts = stream(spec, 0), Parts(spec)
    parts.add(batch)
    values = np.array([batch.segments[i].decode() for i in range(len(batch))])
    for (_, segment, _, _), data in contents(parts).items():
        alone = ColumnState(Parameters(8, 0, "add", True))
        alone.update(batch.rows.take(values == segment))
        assert data == alone.to_bytes()
    assert len(rows(parts)) == len(set(values))


def test_segments_past_the_limit_are_refused_and_every_answer_says_so():
    objects = MemoryObjects()
    segments = ["DE", "x" * 257, "", "FR", "IT", "DE", "IT"]
    refused = feed(PartitionState.open(objects, SPLIT, TOPIC), events(range(7), segments=segments))
    assert refusals(refused) == {"segment_too_long": [1], "too_many_segments": [4, 6]}
    [snapshot] = StoreReader(objects).poll().snapshots
    assert {p.segment: p.rows for p in snapshot.columns["orders"]} == {"DE": 2, "": 1, "FR": 1}
    assert "--split-limit" in snapshot.notices["too_many_segments"]


def test_an_expired_segment_makes_room():
    parts = Parts(replace(SPLIT, bucket_seconds=60, retain_seconds=60), expires=True)
    times = np.arange(0, HOUR, 1000)
    assert not parts.add(events(times, times=times, segments=times // (5 * MINUTE)))


def test_a_merge_past_the_segment_limit_is_refused():
    one, other = Parts(SPLIT), Parts(SPLIT)
    one.add(events("ab", segments="12"))
    other.add(events("ab", segments="34"))
    with pytest.raises(InputError, match="more than 3 values"):
        one.merge(other)


def test_in_mode_set_a_row_that_moves_leaves_its_old_segment():
    parts = Parts(replace(SPLIT, mode="set"))
    parts.add(events("abcd", segments=["DE", "DE", "FR", "IT"]))
    refused = parts.add(events("acd", signs=[1, -1, 1], segments=["FR", "", "one too many"]))
    assert refusals(refused) == {"too_many_segments": [2]}
    assert rows(parts) == {("orders", "DE"): 1, ("orders", "FR"): 1, ("orders", "IT"): 0}


def test_events_cannot_name_endless_or_unprintable_columns(monkeypatch):
    monkeypatch.setattr(grid, "MAX_COLUMNS", 3)
    parts = Parts(SELF_DESCRIBING)
    names = ["a", "", b"\xff", "a\n", "x" * 5000, "../b", "e\u0301", "d", "\u00e9", "a"]
    refused = parts.add(events(range(10), columns=names))
    assert refusals(refused) == {"bad_column_name": [1, 2, 3, 4], "too_many_columns": [7]}
    assert rows(parts) == {("a", None): 2, ("../b", None): 1, ("\u00e9", None): 2}


def test_a_truncate_clears_the_column_at_the_same_offset():
    objects = MemoryObjects()
    state = PartitionState.open(objects, ORDERS, TOPIC)
    feed(state, events(range(5)))
    state.clear()
    assert state.snapshot()
    assert StoreReader(objects).poll().snapshots[0].columns == {"orders": ()}


def test_idle_sketches_shrink_to_their_bytes():
    state = PartitionState.open(MemoryObjects(), SELF_DESCRIBING, TOPIC)
    feed(state, events(range(1000), columns=np.arange(1000) % 50))
    busy = state.nbytes
    state.snapshot()
    assert state.nbytes < busy


def numbered(labels):
    """The plain twin of the numbering kernels."""
    numbers = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.binary(max_size=2), st.integers(-(2**63), 2**63 - 1) | st.just(0))))
def test_groups_are_numbered_by_their_first_rows(pairs):
    pairs += [(b"", 0)]
    texts, labels = zip(*pairs, strict=True)
    groups = grouping.by_text(Texts.of(texts)).split(grouping.by_number(np.array(labels)))
    assert groups.numbers.tolist() == numbered(pairs)
    assert groups.firsts.tolist() == [pairs.index(pair) for pair in dict.fromkeys(pairs)]


def test_texts_that_differ_in_any_one_byte_are_apart():
    texts = [
        b"\0" * at + b"x" + b"\0" * (length - at)
        for length in range(40)
        for at in range(length + 1)
    ]
    texts += [b"\0" * length for length in range(40)]
    assert grouping.by_text(Texts.of(texts * 2)).numbers.tolist() == numbered(texts * 2)


def test_grouping_grows_to_any_number_of_groups():
    labels = np.random.default_rng(0).integers(0, 20_000, 30_000)
    assert grouping.by_number(labels).numbers.tolist() == numbered(labels.tolist())
    texts = Texts.of(b"%d" % label for label in labels)
    assert grouping.by_text(texts).numbers.tolist() == numbered(labels.tolist())
