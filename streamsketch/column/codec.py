"""The stored form of a column. docs/snapshot-format.md describes it.

It is lossless, so that a restored column continues exactly as the original would have.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import Annotated

import cramjam
import msgspec
import numpy as np

from streamsketch.arrays import Bytes, Floats, Ids
from streamsketch.column.control import ORDERS
from streamsketch.column.framing import frame, unframe
from streamsketch.column.layer import LAYER, Layers
from streamsketch.column.numbers import encode_numbers
from streamsketch.column.profile import KeyProfile
from streamsketch.column.sample import grid_steps
from streamsketch.column.unpack import FAULTS, unpack
from streamsketch.definition import Mode
from streamsketch.errors import CorruptError, IncompatibleError
from streamsketch.keys.hashing import HASH_VERSION
from streamsketch.limits import MAX_KEPT_KEY_BYTES, MAX_SIZE

_KIND = b"COLM"
_COUNT = Annotated[int, msgspec.Meta(ge=0, le=8 * MAX_SIZE)]
_INT64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class Header(msgspec.Struct, array_like=True, kw_only=True):
    hash_version: int = HASH_VERSION
    size: _COUNT
    seed: int
    mode: Mode
    frozen: bool
    thresholds: list[float]
    head_capacity: _COUNT
    rows: _INT64
    skipped: _INT64
    profile: KeyProfile
    retracted: bool


@dataclass(frozen=True)
class Body:
    entries: Layers  # those of the head, then those of the sample
    head_count: int
    counters: Floats
    names: list[bytes] | None  # one for each held id, ascending
    key_set: bytes | None

    @property
    def head(self) -> Layers:
        return self.entries[: self.head_count]

    @property
    def layers(self) -> Layers:
        return self.entries[self.head_count :]


class _Stored(msgspec.Struct, array_like=True):
    header: Header
    head_count: _COUNT
    layer_count: _COUNT
    width: _COUNT
    head_ids: bytes
    layer_ids: bytes
    arrays: list[bytes]
    names: bytes | None
    key_set: bytes | None


def encode(header: Header, body: Body) -> bytes:
    entries = body.entries
    chances = np.concatenate([body.head["p"], grid_steps(body.layers["p"])])
    # Each array is held against what it usually equals, which leaves mostly zeros.
    arrays = [chances, entries["n"], entries["n"] - entries["m"], entries["origin"]]
    arrays += [entries["s"], entries["q"], entries["cancelled"], body.counters[0]]
    counted_alike = np.array_equal(body.counters[0], body.counters[1])
    arrays.append(np.empty(0) if counted_alike else body.counters[1])
    stored = _Stored(
        header,
        len(body.head),
        len(body.layers),
        body.counters.shape[1],
        body.head["id"].astype("<u8").tobytes(),
        _encode_ascending(body.layers["id"]),
        [_squeeze(encode_numbers(array)) for array in arrays],
        None if body.names is None else _squeeze(msgspec.msgpack.encode(body.names)),
        body.key_set,
    )
    return frame(_KIND, msgspec.msgpack.encode(stored))


def decode(data: bytes) -> tuple[Header, Body]:
    payload = unframe(_KIND, data)
    try:
        stored = msgspec.msgpack.decode(payload, type=_Stored)
        if stored.header.hash_version != HASH_VERSION:
            raise IncompatibleError(
                f"the sketch has hash version {stored.header.hash_version} and this release has "
                f"{HASH_VERSION}; upgrade streamsketch"
            )
        body = _decode_body(stored)
        _check(stored.header, body)
    except (ValueError, msgspec.DecodeError, cramjam.DecompressionError) as error:
        raise CorruptError(f"the stored sketch is damaged: {error}") from None
    return stored.header, body


def _decode_body(stored: _Stored) -> Body:
    heads, count, width = stored.head_count, stored.head_count + stored.layer_count, stored.width
    head_ids = np.frombuffer(stored.head_ids, "<u8", heads)
    gaps = _gaps(stored.layer_ids, stored.layer_count)
    *_, sum_counters = arrays = stored.arrays
    if len(arrays) != 9:
        raise ValueError(f"expected 9 arrays, found {len(arrays)}")
    # Counters of sums are left out where they equal those of rows.
    counted = 2 if sum_counters else 1
    data = _expand(arrays, 9 * (7 * count + counted * width))
    if 7 * count + counted * width > len(data):
        raise ValueError(f"{len(data)} bytes cannot hold its numbers")
    fields, counters = np.empty((count, 8)), np.empty((2, width))
    entries = fields.view(LAYER).ravel()
    if fault := unpack(data, gaps, heads, entries, fields, counters[:counted]):
        raise ValueError(FAULTS[fault - 1])
    entries["id"][:heads], counters[counted:] = head_ids, counters[0]
    names = None
    if stored.names is not None:
        text = _expand([stored.names], 5 + count * (MAX_KEPT_KEY_BYTES + 5)).data
        names = msgspec.msgpack.decode(text, type=list[bytes])
    return Body(entries, heads, counters, names, stored.key_set)


def _check(header: Header, body: Body) -> None:
    """What the kernels take for granted, as they check no bounds."""
    width, exact = body.counters.shape[1], header.thresholds[:1] == [np.inf]
    rules = {
        "thresholds": len(header.thresholds) == ORDERS and all(t >= 0 for t in header.thresholds),
        "head size": len(body.head) <= header.head_capacity <= header.size,
        "counters": not width & (width - 1) and bool(width) == (header.mode == "add" and not exact),
        "key profile": len(header.profile.shapes) == len(KeyProfile().shapes),
    }
    for name, holds in rules.items():
        if not holds:
            raise ValueError(f"bad {name}")


def _encode_ascending(ids: Ids) -> bytes:
    """The gaps between ids, top byte of each first: the top bytes are nearly all zero."""
    planes = np.diff(ids, prepend=np.uint64(0)).astype(">u8").view(np.uint8).reshape(-1, 8).T
    return msgspec.msgpack.encode(
        [_squeeze(plane.tobytes()) for plane in planes[:3]] + [planes[3:].tobytes()]
    )


def _gaps(data: bytes, count: int) -> Bytes:
    """The eight rows of bytes that `_encode_ascending` stored."""
    if not count:
        return np.empty((8, 0), np.uint8)
    *top, rest = msgspec.msgpack.decode(data, type=tuple[bytes, bytes, bytes, bytes])
    if len(rest) != 5 * count:
        raise ValueError(f"expected {count} ids")
    return _expand([*top, b"\x00" + rest], 8 * count).reshape(8, count)


def _squeeze(data: bytes) -> bytes:
    """Nothing, or a byte 0 and the data, or a byte 1 and its Zstandard frame."""
    if len(data) > 64 and len(packed := bytes(cramjam.zstd.compress(data, level=1))) < len(data):
        return b"\x01" + packed
    return data and b"\x00" + data


def _expand(squeezed: list[bytes], most: int) -> Bytes:
    """The data of several `_squeeze`, end to end. Neighbouring frames share one call."""
    out, used = np.empty(most, np.uint8), 0
    for is_packed, run in groupby(filter(None, squeezed), key=lambda data: data[0] == 1):
        data = b"".join(memoryview(each)[1:] for each in run)
        if is_packed:
            used += cramjam.zstd.decompress_into(data, out[used:].data)
        else:
            out[used : used + len(data)] = np.frombuffer(data, np.uint8)
            used += len(data)
    return out[:used]
