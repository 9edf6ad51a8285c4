"""Takes whole record batches from kafka-python, by a private part for which its version is pinned.

`poll()` builds an object per record, and that is nearly all its cost. With the hook installed it
gives one `RawFetch` per partition instead, while groups, TLS, SASL and retries stay the client's.
"""

import inspect
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import google_crc32c
from kafka import KafkaConsumer, TopicPartition
from kafka.record import MemoryRecords, MemoryRecordsBuilder, default_records, legacy_records

from consumers.kafka.batches import codecs
from consumers.kafka.batches.headers import LEADER_EPOCH, MAGIC, NEXT_OFFSET, batch_table
from streamsketch.arrays import Bytes, Ints
from streamsketch.keys.texts import byte_array
from streamsketch.limits import MAX_EVENT_BYTES


class RawFetch(NamedTuple):
    """The arguments of `read_chunks`. Nothing in it has been checked against a CRC yet."""

    data: Bytes
    table: Ints
    from_offset: int
    aborted: list[tuple[int, int]]


@cache
def raw_partition_records(base: type) -> type:
    class RawPartitionRecords(base):
        def __init__(self, fetch_offset: int, tp: Any, records: Any, **options: Any) -> None:
            super().__init__(fetch_offset, tp, records, **options)
            data = byte_array(records._buffer)
            aborted = [(t.first_offset, t.producer_id) for t in self.aborted_transactions]
            self._raw = RawFetch(data, batch_table(data), fetch_offset, aborted)

        def take(self, n: int | None = None) -> list[Any]:
            table = self._raw.table
            # The client reads the old formats, and reports a response with no whole batch.
            if not len(table) or (table[:, MAGIC] < 2).any():
                return super().take(n)
            self.next_fetch_offset = max(int(table[-1, NEXT_OFFSET]), self._raw.from_offset)
            self.leader_epoch = int(table[-1, LEADER_EPOCH])
            self.bytes_read = len(self._raw.data)  # sends the partition to the back of the queue
            self.drain()
            return [self._raw]

    return RawPartitionRecords


def install_raw_batches(consumer: KafkaConsumer) -> str | None:
    """Install the hook if it passes a trial. If not, change nothing and return what went wrong."""
    try:
        fetcher = consumer._fetcher
        hooked = raw_partition_records(fetcher.PartitionRecords)
        _try_out(hooked)
        if "PartitionRecords" not in type(fetcher)._parse_fetched_data.__code__.co_names:
            return "the fetcher no longer builds PartitionRecords"
        inspect.signature(fetcher.send_fetches).bind()
    except Exception as error:  # another version of the client could fail in any way
        return f"{type(error).__name__}: {error}"
    fetcher.PartitionRecords = hooked
    return None


def record_batch(values: Sequence[bytes], headers: Sequence[tuple[str, bytes]] = ()) -> bytes:
    """Messages without keys, from offset 0 on, in the form in which a broker stores them."""
    builder = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=MAX_EVENT_BYTES)
    for value in values:
        builder.append(0, None, value, list(headers))
    builder.close()
    return bytes(builder.buffer())


def _try_out(hooked: type) -> None:
    records = MemoryRecords(record_batch([b"trial"]))
    fetched = hooked(0, TopicPartition("trial", 0), records, aborted_transactions=[])
    (raw,) = fetched.take(1)
    if not isinstance(raw, RawFetch) or fetched or fetched.next_fetch_offset != 1:
        raise TypeError("a trial batch did not come back whole")


def fetch_ahead(consumer: KafkaConsumer) -> None:
    """Ask for the next response now. A `poll()` that had to wait leaves that to the next one."""
    consumer._fetcher.send_fetches()


def lend_codecs() -> None:
    """Give the client's own decoder our capped codecs, and a compiled CRC.

    It would otherwise need three more packages, expand without limit and run CRC32C in Python.
    """
    numbers = {"gzip": codecs.GZIP, "snappy": codecs.SNAPPY, "lz4": codecs.LZ4, "zstd": codecs.ZSTD}
    for name, number in numbers.items():
        for reader in (default_records, legacy_records):
            setattr(reader, f"{name}_decode", partial(codecs.expand, number))
    for batch in (default_records.DefaultRecordBatch, legacy_records.LegacyRecordBatch):
        batch._assert_has_codec = lambda *_: None
    default_records.calc_crc32c = google_crc32c.value
