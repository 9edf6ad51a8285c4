"""Expands compressed payloads into a buffer of fixed size, so a bomb fills that and no more."""

from collections.abc import Sequence

import cramjam
import numpy as np

from streamsketch.arrays import Bytes
from streamsketch.errors import CorruptError
from streamsketch.limits import MAX_EXPANDED_BATCH_BYTES

NONE, GZIP, SNAPPY, LZ4, ZSTD = range(5)

_FRAMED = {GZIP: cramjam.gzip, LZ4: cramjam.lz4, ZSTD: cramjam.zstd}
_NAMES = {GZIP: "gzip", SNAPPY: "snappy", LZ4: "lz4", ZSTD: "zstd"}
_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER_BYTES = 16


def expand_into(codec: int, payloads: Sequence[memoryview], out: Bytes) -> int:
    """Write the payloads' contents end to end, and return their length."""
    try:
        if codec in _FRAMED:
            # Frames may follow one another, and one call spares a decompressor per batch.
            return _FRAMED[codec].decompress_into(b"".join(payloads), out)
        if codec == SNAPPY:
            return _expand_snappy(payloads, out.data)
    except cramjam.DecompressionError as error:
        raise CorruptError(
            f"its {_NAMES[codec]} data is damaged or expands past {len(out):,} bytes ({error})"
        ) from None
    if codec != NONE:
        raise CorruptError(f"it uses compression codec {codec}, and only 0 to 4 are known")
    joined = np.frombuffer(b"".join(payloads), np.uint8)
    if len(joined) > len(out):
        raise CorruptError(f"it is larger than {len(out):,} bytes")
    out[: len(joined)] = joined
    return len(joined)


def expand(codec: int, payload: bytes | memoryview) -> bytes:
    """One payload's contents, up to the limit. Pages that are never written cost no memory."""
    out = np.empty(MAX_EXPANDED_BATCH_BYTES, np.uint8)
    return out[: expand_into(codec, [memoryview(payload)], out)].tobytes()


def _expand_snappy(payloads: Sequence[memoryview], out: memoryview) -> int:
    """librdkafka writes one raw block. Java writes a header, then blocks with their lengths."""
    expand_block = cramjam.snappy.decompress_raw_into
    filled = 0
    for payload in payloads:
        if payload[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
            filled += expand_block(payload, out[filled:])
            continue
        at = _XERIAL_HEADER_BYTES
        while at < len(payload):
            end = at + 4 + int.from_bytes(payload[at : at + 4], "big")
            if end > len(payload):
                raise CorruptError("its snappy data ends inside a block")
            filled += expand_block(payload[at + 4 : end], out[filled:])
            at = end
    return filled
