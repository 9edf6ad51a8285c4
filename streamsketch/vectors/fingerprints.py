"""Sorted key fingerprints in Elias-Fano form: 34 bits each, however many bits they hold.

The papers keep 32 bits of a key's hash, and two samples of 65,000 keys then share a false match.
Here a fingerprint grows by a bit whenever the capacity doubles, so that the chance of any false
match stays below capacity / 2^31. The low 32 bits are stored as they are and the rest in unary.
"""

import numpy as np

from streamsketch.arrays import Ids
from streamsketch.keys.hashing import U

STORED_BITS = 34


def width(capacity: int) -> int:
    """The bits in a fingerprint."""
    return 31 + capacity.bit_length()


def pack(fingerprints: Ids, capacity: int) -> bytes:
    marks = np.zeros(_mark_count(len(fingerprints), capacity), np.bool_)
    marks[(fingerprints >> U(32)).astype(np.int64) + np.arange(len(fingerprints))] = True
    return fingerprints.astype("<u4").tobytes() + np.packbits(marks).tobytes()


def unpack(data: memoryview, count: int, capacity: int) -> Ids:
    low = np.frombuffer(data, "<u4", count)
    marks = np.frombuffer(data, np.uint8, offset=low.nbytes)
    places = np.flatnonzero(np.unpackbits(marks))
    if len(places) != count or len(marks) != (_mark_count(count, capacity) + 7) // 8:
        raise ValueError(f"expected {count} fingerprints, found {len(places)}")
    return (places - np.arange(count)).astype(np.uint64) << U(32) | low


def _mark_count(count: int, capacity: int) -> int:
    return count + (1 << (width(capacity) - 32))
