"""Sorted key fingerprints in Elias-Fano form: 34 bits each, however many bits they hold.

The papers keep 32 bits of a key's hash, and two samples of 65,000 keys then share a false match.
Here a fingerprint grows by a bit whenever the capacity doubles, so that the chance of any false
match stays below capacity / 2^31. The low 32 bits are stored as they are and the rest in unary.
"""

import numpy as np

from streamsketch.arrays import Bytes, Ids
from streamsketch.keys.hashing import U

STORED_BITS = 34


def width(capacity: int) -> int:
    """The bits in a fingerprint."""
    return 31 + capacity.bit_length()


def pack(fingerprints: Ids, capacity: int) -> bytes:
    marks = to_unary(fingerprints >> U(32), width(capacity) - 32)
    return fingerprints.astype("<u4").tobytes() + np.packbits(marks).tobytes()


def unpack(data: memoryview, count: int, capacity: int) -> Ids:
    low = np.frombuffer(data, "<u4", count)
    marks = np.frombuffer(data, np.uint8, offset=low.nbytes)
    if len(marks) != (count + 2 ** (width(capacity) - 32) + 7) // 8:
        raise ValueError(f"{len(data)} bytes do not hold {count} fingerprints")
    return from_unary(np.unpackbits(marks), count) << U(32) | low


def to_unary(ascending: Ids, bits: int) -> Bytes:
    """Numbers of so many bits as flags: the i-th sets the flag at its value plus i."""
    marks = np.zeros(len(ascending) + 2**bits, np.uint8)
    marks[ascending.astype(np.int64) + np.arange(len(ascending))] = 1
    return marks


def from_unary(marks: Bytes, count: int) -> Ids:
    places = np.flatnonzero(marks)
    if len(places) != count:
        raise ValueError(f"expected {count} keys, found {len(places)}")
    return (places - np.arange(count)).astype(np.uint64)
