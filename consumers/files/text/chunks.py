"""A file's content as pieces of bytes, with any compression undone.

An empty piece means that a live pipe has nothing more for now. It is never the end.
"""

import bz2
import gzip
import io
import itertools
import lzma
import os
import select
import time
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeAlias

import pyarrow as pa

from streamsketch.errors import InputError

Chunks: TypeAlias = Iterator[bytes]

CHUNK_BYTES = 2 * 1024 * 1024
_PAUSE_SECONDS = 1.0
_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[Any], Any]] = {
    (b"\x1f\x8b",): lambda file: gzip.GzipFile(fileobj=file),
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda file: pa.CompressedInputStream(file, "zstd"),
    (b"\x04\x22\x4d\x18",): lambda file: pa.CompressedInputStream(file, "lz4"),
    (b"\xfd7zXZ\x00",): lzma.LZMAFile,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.BZ2File,
}


def file_chunks(file: IO[bytes]) -> Chunks:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def pipe_chunks(pipe: IO[bytes]) -> Chunks:
    """Pauses about once a second, so that a slow writer's rows do not wait for a full block."""
    if os.name != "posix" or pipe.seekable():
        yield from file_chunks(pipe)
        return
    pause_at = time.monotonic() + _PAUSE_SECONDS
    while True:
        wait = pause_at - time.monotonic()
        if wait <= 0 or not select.select([pipe], [], [], wait)[0]:
            yield b""
            pause_at = time.monotonic() + _PAUSE_SECONDS
        elif chunk := os.read(pipe.fileno(), CHUNK_BYTES):
            yield chunk
        else:
            return


def first_bytes(chunks: Chunks) -> tuple[bytes, Chunks]:
    """Enough of the start to tell formats apart, and the content again from its start."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= 10:
            break
    return head, itertools.chain([head] if head else [], chunks)


def is_compressed(head: bytes) -> bool:
    return any(head.startswith(magic) for magic in _DECOMPRESSORS)


def decompressed(head: bytes, chunks: Chunks, label: str) -> Chunks:
    opener = next(opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic))
    try:
        with opener(io.BufferedReader(_ChunkFile(chunks))) as file:
            yield from file_chunks(file)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{label} cannot be decompressed ({error}); it is cut short or damaged, so fetch or "
            "write it again"
        ) from None


class _ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
