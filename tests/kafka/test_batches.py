import json
import os
import subprocess
import sys

import cramjam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka.record import MemoryRecords

from consumers.kafka.client.private import lend_codecs
from consumers.kafka.log import UnreadableBatchError
from consumers.records import NO_TIME
from streamsketch.limits import MAX_EXPANDED_BATCH_BYTES
from tests.kafka.wire import (
    CODECS,
    LOG_APPEND_TIME,
    TRANSACTIONAL,
    batch,
    chunks_of,
    marker,
    record,
    rows_of,
    values_batch,
)
from tests.support.needs import ROOT


def values(response, **options):
    return [row[3] for row in rows_of(chunks_of(response, **options))]


def next_offset(response, **options):
    return list(chunks_of(response, **options))[-1].next_offset


blobs = st.none() | st.binary(max_size=40) | st.just(b"x" * 700)
messages = st.tuples(st.integers(1, 300), st.integers(-500, 2**40), blobs, blobs, st.booleans())
batches = st.tuples(st.lists(messages, max_size=6), st.sampled_from(list(CODECS)), st.booleans())


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(batches, min_size=1, max_size=8), st.integers(0, 900), st.integers(0, 80))
def test_any_response_reads_as_written_and_as_the_client_reads_it(drawn, from_offset, cut):
    response, written, base = b"", [], 0
    for drawn_messages, codec, stamped in drawn:
        records, delta = [], -1
        for gap, time_delta, key, value, has_headers in drawn_messages:
            delta += gap
            headers = [(b"h", None), (b"trace", b"\xff")] if has_headers else []
            records.append(record(delta, value, key, time_delta, headers))
            time = 7 if stamped else 1000 + time_delta
            written.append((base + delta, time, key or b"", value or b""))
        options = {"flags": LOG_APPEND_TIME * stamped, "times": (1000, 7), "last_delta": delta + 2}
        response += batch(base, records, codec=codec if records else "none", **options)
        base += delta + 3
    response += values_batch(base, [b"cut short" * 9])[:cut]

    chunks = list(chunks_of(response, from_offset))

    assert rows_of(chunks) == [row for row in written if row[0] >= from_offset]
    assert [chunk.next_offset for chunk in chunks][-1:] == ([base] if base > from_offset else [])
    lend_codecs()
    by_client = [r for b in MemoryRecords(response) for r in b]
    assert [(r.offset, r.timestamp, r.key or b"", r.value or b"") for r in by_client] == written


@pytest.mark.parametrize("codec", CODECS)
def test_a_response_larger_than_a_chunk_loses_nothing_at_the_seams(codec):
    written = [b"%07d" % i * 500 for i in range(9000)]
    response = b"".join(
        values_batch(at, written[at : at + 100], codec=codec) for at in range(0, 9000, 100)
    )
    chunks = list(chunks_of(response))
    assert len(chunks) > 1
    assert [row[3] for row in rows_of(chunks)] == written


def test_thousands_of_tiny_batches_in_mixed_codecs_make_one_chunk():
    codecs = list(CODECS)
    response = b"".join(values_batch(i, [b"%d" % i], codec=codecs[i % 7]) for i in range(2000))
    (chunk,) = chunks_of(response)
    assert [row[3] for row in rows_of([chunk])] == [b"%d" % i for i in range(2000)]


def test_a_timestamp_of_minus_one_is_no_time():
    assert rows_of(chunks_of(values_batch(0, [b"a"], times=(-1, -1))))[0][1] == NO_TIME


def test_a_batch_emptied_by_compaction_still_moves_the_position():
    response = values_batch(0, [b"a"]) + batch(5, [], last_delta=14)
    assert (values(response), next_offset(response)) == ([b"a"], 20)


def test_aborted_transactions_are_left_out_among_interleaved_producers():
    def sent(offset, producer, value):
        return values_batch(offset, [value], flags=TRANSACTIONAL, producer=producer)

    response = b"".join(
        [
            sent(0, 1, b"kept"),
            marker(1, 1, commit=True),
            sent(2, 1, b"aborted"),
            sent(3, 2, b"other producer"),
            values_batch(4, [b"no transaction"]),
            sent(5, 1, b"aborted"),
            marker(6, 1, commit=False),
            sent(7, 1, b"next transaction"),
            marker(8, 2, commit=True),
            marker(9, 1, commit=True),
        ]
    )
    kept = [b"kept", b"other producer", b"no transaction", b"next transaction"]
    assert values(response, aborted=[(2, 1)]) == kept
    assert values(response, aborted=[(2, 1)], from_offset=5) == kept[-1:]
    assert next_offset(response, aborted=[(2, 1)]) == 10


@pytest.mark.parametrize("size", [3, 2000])
def test_any_flipped_bit_under_the_crc_stops_the_read_after_the_batch_before(size):
    good, second = values_batch(0, [b"a"]), values_batch(1, [b"b" * size])
    for at in range(17, len(second), 1 + size // 100):
        flipped = bytearray(second)
        flipped[at] ^= 1 << at % 8
        chunks = chunks_of(good + flipped + values_batch(2, [b"c"]))
        assert rows_of([next(chunks)]) == [(0, 1000, b"", b"a")]
        with pytest.raises(UnreadableBatchError, match=r"offset 1 .*CRC"):
            next(chunks)


@pytest.mark.parametrize("chunk_bytes", [1, 1 << 20])
def test_an_offset_that_goes_back_stops_the_read(chunk_bytes):
    response = values_batch(5, [b"a", b"b"]) + values_batch(6, [b"c"])
    chunks = chunks_of(response, chunk_bytes=chunk_bytes)
    assert next(chunks).next_offset == 7
    with pytest.raises(UnreadableBatchError, match="offset 6"):
        next(chunks)


@pytest.mark.parametrize(
    "bad",
    [
        batch(1, [record(0, b"b")], count=2),
        batch(1, [record(0, b"b"), record(1, b"b")], count=1),
        batch(1, [record(0, b"b")], count=-1),
        batch(1, [record(0, b"b")], count=2**31 - 1),
        batch(1, [record(1, b"b"), record(0, b"b")]),
        batch(1, [record(5, b"b")]),
        batch(1, [record(0, b"b")], flags=5),
        batch(1, [record(0, b"b")], codec="zstd", payload=b"not zstd"),
    ],
)
def test_a_batch_with_a_right_crc_and_wrong_contents_is_named(bad):
    chunks = chunks_of(values_batch(0, [b"a"]) + bad + values_batch(9, [b"c"]))
    assert [row[3] for row in rows_of([next(chunks)])] == [b"a"]
    with pytest.raises(UnreadableBatchError, match="offset 1 ") as refusal:
        next(chunks)
    assert refusal.value.next_offset in (2, 3)


def test_a_batch_that_expands_past_the_limit_is_refused():
    bomb = bytes(cramjam.zstd.compress(bytes(1 << 20))) * 100_000
    with pytest.raises(UnreadableBatchError, match=f"past {MAX_EXPANDED_BATCH_BYTES:,} bytes"):
        list(chunks_of(batch(0, [record(0, b"")], codec="zstd", payload=bomb)))


def test_fuzzed_batches_are_read_or_refused_with_bounds_checks_on():
    report = subprocess.check_output(
        [sys.executable, "-m", "tests.kafka.fuzz_batches", "8000"],
        cwd=ROOT,
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1"},
    )
    outcomes = json.loads(report)
    assert min(outcomes[kind] for kind in ("read", "bad crc", "bad records")) > 500


def test_one_batch_may_expand_far_past_a_chunk():
    written = [bytes([i]) * (1 << 20) for i in range(20)]
    assert values(values_batch(0, written, codec="zstd")) == written
