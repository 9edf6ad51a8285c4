"""Receiving responses without copies. Like private.py, it relies on kafka-python's private parts.

The client reads 4 KiB at a time, takes the GIL for each, and copies the bytes six times. It also
drops a response that arrives together with a hang-up, as a refused password's does.
"""

import ssl
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.protocol import parser
from kafka.protocol.consumer import FetchResponse

_READ_BYTES = 1 << 16  # above a TLS record, so none is left half read where `select` cannot see it
_LEAST_VIEW_BYTES = 1 << 20  # a view keeps its whole response alive


@cache
def receive_in_place() -> None:
    """For every client of this process, if the library is built as expected."""
    transports, layout = (KafkaTCPTransport, KafkaSSLTransport), FetchResponse._struct
    expected = [(parser.KafkaProtocol(), "_rbuffer"), (parser, "KafkaBytes")]
    expected += [(layout, "compiled_decode_from"), *((t, "_sock_recv") for t in transports)]
    if all(hasattr(*part) for part in expected):
        for transport in transports:
            transport._sock_recv = _receive
        parser.KafkaBytes = _Frame
        layout.compiled_decode_from = partial(_decoder_of_views, layout.compiled_decode_from)


class _Frame:
    """The parser's buffer for one response. Its own is first filled with zeros, under the GIL."""

    def __init__(self, nbytes: int) -> None:
        self.view, self._at = np.empty(nbytes, np.uint8).data, 0

    def __len__(self) -> int:
        return len(self.view)

    def tell(self) -> int:
        return self._at

    def seek(self, at: int) -> None:
        self._at = at

    def write(self, data: bytes) -> None:
        start, self._at = self._at, self._at + len(data)
        self.view[start : self._at] = data

    def read(self, nbytes: int | None = None) -> bytes | memoryview:
        """The decoder asks for all the rest of a response, and needs no copy of it."""
        part = self.view[self._at :][:nbytes]
        self._at += len(part)
        return part if nbytes is None else part.tobytes()


def _receive(transport: Any) -> tuple[bytes, Exception | None]:
    """A response's first and last bytes go the usual way, so that the parser sees both ends."""
    response, stream = transport.get_protocol().parser._rbuffer, transport._sock
    try:
        while response is not None and (at := response.tell()) < len(response) - 1:
            if not (received := stream.recv_into(response.view[at:-1])):
                break
            response.seek(at + received)
        if data := stream.recv(_READ_BYTES):
            return data, None
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        return b"", None
    except OSError as error:
        return b"", KafkaConnectionError(error)
    return b"", KafkaConnectionError("socket disconnected")


def _decoder_of_views(compile_decoder: Callable[..., Any], *version: Any, **options: Any) -> Any:
    """The client generates each decoder with globals of its own, and copies by calling `bytes`."""
    decoder = compile_decoder(*version, **options)
    decoder.__globals__["bytes"] = lambda view: (
        view if len(view) >= _LEAST_VIEW_BYTES else bytes(view)
    )
    return decoder
