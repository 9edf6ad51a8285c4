"""The envelope of every stored sketch: magic, kind, format version, length and CRC32C."""

import struct

import google_crc32c

from streamsketch.errors import CorruptError, IncompatibleError, UsageError

FORMAT_VERSION = 1

_MAGIC = b"SSK\x89"
_HEADER = struct.Struct("<4s4sHQ")
_CHECKSUM = struct.Struct("<I")
FRAME_BYTES = _HEADER.size + _CHECKSUM.size


def frame(kind: bytes, payload: bytes) -> bytes:
    body = _HEADER.pack(_MAGIC, kind, FORMAT_VERSION, len(payload)) + payload
    return body + _CHECKSUM.pack(google_crc32c.value(body))


def unframe(kind: bytes, data: bytes | bytearray | memoryview) -> memoryview:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise UsageError(f"expected the bytes of a stored sketch, found a {type(data).__name__}")
    data = bytes(data)
    if len(data) < FRAME_BYTES or not data.startswith(_MAGIC):
        raise CorruptError("these bytes are not a stored sketch: its header is missing")
    _, found_kind, version, length = _HEADER.unpack_from(data)
    if len(data) != FRAME_BYTES + length:
        raise CorruptError(
            f"the stored sketch is damaged: it has {len(data)} of {FRAME_BYTES + length} bytes"
        )
    end = len(data) - _CHECKSUM.size
    if google_crc32c.value(data[:end]) != _CHECKSUM.unpack_from(data, end)[0]:
        raise CorruptError("the stored sketch is damaged: its checksum does not match")
    if version != FORMAT_VERSION:
        raise IncompatibleError(
            f"the sketch has format version {version} and this release reads {FORMAT_VERSION}; "
            "upgrade streamsketch",
            code="newer_format",
        )
    if found_kind != kind:
        raise IncompatibleError(
            f"expected stored bytes of kind {kind!r}, found {found_kind!r}; "
            "ColumnSketch.from_bytes reads columns and sketch_from_bytes reads vectors"
        )
    return memoryview(data)[_HEADER.size : end]
