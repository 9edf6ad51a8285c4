"""Record batches written byte by byte from the format's description, and a plain reader of them."""

import gzip
import struct

import cramjam
import google_crc32c

from consumers.kafka.batches.chunks import read_chunks
from consumers.kafka.batches.headers import batch_table
from streamsketch.keys.texts import byte_array

LOG_APPEND_TIME, TRANSACTIONAL, CONTROL = 0x08, 0x10, 0x20


def xerial(payload):
    blocks = [
        bytes(cramjam.snappy.compress_raw(payload[at : at + 100]))
        for at in range(0, len(payload), 100)
    ]
    header = b"\x82SNAPPY\x00" + struct.pack(">ii", 1, 1)
    return header + b"".join(struct.pack(">i", len(block)) + block for block in blocks)


def zstd_stream(payload):
    """As Java writes it: a frame that does not state its size."""
    compressor = cramjam.zstd.Compressor()
    compressor.compress(payload)
    return bytes(compressor.finish())


CODECS = {
    "none": (0, bytes),
    "gzip": (1, lambda payload: gzip.compress(payload, mtime=0)),
    "snappy": (2, cramjam.snappy.compress_raw),
    "xerial": (2, xerial),
    "lz4": (3, cramjam.lz4.compress),
    "zstd": (4, cramjam.zstd.compress),
    "zstd-frames": (4, lambda payload: zstd_stream(payload[:9]) + zstd_stream(payload[9:])),
}


def varint(number):
    bits = (number << 1) ^ (number >> 63)
    out = bytearray()
    while bits >= 0x80:
        out.append(bits & 0x7F | 0x80)
        bits >>= 7
    return bytes([*out, bits])


def sized(data):
    return varint(-1) if data is None else varint(len(data)) + data


def record(offset_delta, value, key=None, time_delta=0, headers=()):
    body = b"\0" + varint(time_delta) + varint(offset_delta) + sized(key) + sized(value)
    body += varint(len(headers)) + b"".join(sized(k) + sized(v) for k, v in headers)
    return sized(body)


def batch(
    base_offset,
    records,
    *,
    codec="none",
    flags=0,
    last_delta=None,
    times=(1000, 1000),
    producer=-1,
    epoch=0,
    count=None,
    payload=None,
):
    number, compress = CODECS[codec]
    count = len(records) if count is None else count
    last_delta = len(records) - 1 if last_delta is None else last_delta
    checked = struct.pack(">hiqqqhii", number | flags, last_delta, *times, producer, 0, 0, count)
    checked += bytes(compress(b"".join(records))) if payload is None else payload
    crc = google_crc32c.value(checked)
    return struct.pack(">qiibI", base_offset, len(checked) + 9, epoch, 2, crc) + checked


def values_batch(base_offset, values, **options):
    return batch(base_offset, [record(i, value) for i, value in enumerate(values)], **options)


def marker(offset, producer, commit):
    control = record(0, struct.pack(">hi", 0, 0), key=struct.pack(">hh", 0, commit))
    return batch(offset, [control], flags=TRANSACTIONAL | CONTROL, producer=producer)


def chunks_of(response, from_offset=0, aborted=(), **options):
    data = byte_array(response)
    return read_chunks(data, batch_table(data), from_offset, aborted, **options)


def rows_of(chunks):
    """(offset, time, key, value) for every record."""
    return [
        (int(records.offsets[i]), int(records.times_ms[i]), records.keys[i], records.values[i])
        for records in (chunk.records for chunk in chunks)
        for i in range(len(records))
    ]
