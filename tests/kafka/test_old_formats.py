"""Magic 0 and 1. Kafka 4 refuses to write them, so the client's own writer makes these."""

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from consumers.kafka.client.polled import chunks_of
from consumers.kafka.client.private import lend_codecs, raw_partition_records
from consumers.records import NO_TIME
from tests.kafka.wire import rows_of, values_batch


@pytest.mark.parametrize(("magic", "codec", "time"), [(0, 0, NO_TIME), (1, 0, 77), (1, 1, 77)])
def test_a_response_that_holds_old_messages_is_read_by_the_client(magic, codec, time):
    lend_codecs()
    builder = MemoryRecordsBuilder(magic, codec, batch_size=1024)
    for value in (b"a", b"b", b"c"):
        builder.append(timestamp=77, key=b"k", value=value)
    builder.close()
    old = bytearray(builder.buffer())
    if codec:  # a broker gives the wrapper its last message's offset
        old[:8] = (2).to_bytes(8, "big")
    response = MemoryRecords(bytes(old) + values_batch(3, [b"d"], codec="zstd"))
    fetched = raw_partition_records(Fetcher.PartitionRecords)(1, TopicPartition("t", 0), response)

    chunks = list(chunks_of(fetched.take(100), fetched.next_fetch_offset))

    assert rows_of(chunks) == [(1, time, b"k", b"b"), (2, time, b"k", b"c"), (3, 1000, b"", b"d")]
    assert chunks[-1].next_offset == 4
