"""A BinSketch (Pratap, Bera and Revanuru, 2019): each key sets one bit of a fixed bitmap."""

import struct

import numpy as np

from streamsketch.arrays import Bytes, Ids
from streamsketch.compiled import kernel
from streamsketch.errors import CorruptError, IncompatibleError, UsageError
from streamsketch.keys.hashing import U, mix, salt
from streamsketch.limits import MAX_VECTOR_BYTES

_PURPOSE = 100
_HEADER = struct.Struct("<QQ")


class KeySet:
    """The keys ever added. A key cannot be taken out, since others may share its bit."""

    def __init__(self, bits: int, seed: int) -> None:
        if not 8 <= bits <= 8 * MAX_VECTOR_BYTES:
            raise UsageError(f"a BinSketch has from 8 to {8 * MAX_VECTOR_BYTES} bits; found {bits}")
        self.bits = bits
        self.salt = salt(seed, _PURPOSE)
        self.bitmap: Bytes = np.zeros((bits + 7) // 8, np.uint8)

    @property
    def nbytes(self) -> int:
        return self.bitmap.nbytes

    def add(self, ids: Ids) -> None:
        _set_bits(ids, self.salt, U(self.bits), self.bitmap)

    def merge(self, other: "KeySet") -> None:
        self.check(other)
        self.bitmap |= other.bitmap

    def check(self, other: "KeySet") -> None:
        """Refuse a bitmap in which keys have other bits."""
        if self.bits != other.bits:
            raise IncompatibleError(
                f"the BinSketches differ in bits: {self.bits} against {other.bits}; "
                "give both the same number"
            )
        if self.salt != other.salt:
            raise IncompatibleError("the BinSketches differ in seed; give both the same one")

    def copy(self) -> "KeySet":
        return self._of(self.bits, self.salt, self.bitmap)

    def to_bytes(self) -> bytes:
        """Unframed: the sketch that holds it adds the version and the checksum."""
        return _HEADER.pack(self.bits, self.salt) + self.bitmap.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "KeySet":
        if len(data) <= _HEADER.size:
            raise CorruptError(f"the stored BinSketch is damaged: it has only {len(data)} bytes")
        bits, key_salt = _HEADER.unpack_from(data)
        bitmap = np.frombuffer(data, np.uint8, offset=_HEADER.size)
        if bits < 8 or len(bitmap) != (bits + 7) // 8:
            raise CorruptError(f"the stored BinSketch is damaged: {bits} bits, {len(bitmap)} bytes")
        return cls._of(bits, U(key_salt), bitmap)

    @classmethod
    def _of(cls, bits: int, key_salt: np.uint64, bitmap: Bytes) -> "KeySet":
        keys = cls.__new__(cls)
        keys.bits, keys.salt, keys.bitmap = bits, key_salt, bitmap.copy()
        return keys


@kernel
def _set_bits(ids: Ids, key_salt: np.uint64, bits: np.uint64, bitmap: Bytes) -> None:
    for i in range(len(ids)):
        bit = mix(ids[i] ^ key_salt) % bits
        bitmap[bit >> U(3)] |= U(1) << (bit & U(7))
