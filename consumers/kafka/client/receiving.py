"""Receiving responses without copies. Like private.py, it relies on kafka-python's private parts.

The client reads 4 KiB at a time, takes the GIL for each, and copies the bytes six times. It also
drops a response that arrives together with a hang-up, as a refused password's does.
"""

import ssl
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.protocol.consumer import FetchResponse
from kafka.protocol.frame import KafkaBytes
from kafka.protocol.parser import KafkaProtocol

_READ_BYTES = 1 << 16  # above a TLS record, so none is left half read where `select` cannot see it
_LEAST_VIEW_BYTES = 1 << 20  # a view keeps its whole response alive


@cache
def receive_in_place() -> None:
    """For every client of this process, if the library is built as expected."""
    transports, layout = (KafkaTCPTransport, KafkaSSLTransport), FetchResponse._struct
    expected = [(KafkaProtocol(), "_rbuffer"), (layout, "compiled_decode_from")]
    if all(hasattr(*part) for part in [*expected, *((t, "_sock_recv") for t in transports)]):
        for transport in transports:
            transport._sock_recv = _receive
        KafkaBytes.read = _read_frame
        layout.compiled_decode_from = partial(_decoder_of_views, layout.compiled_decode_from)


def _read_frame(frame: KafkaBytes, nbytes: int | None = None) -> bytes | memoryview:
    """The decoder asks for all the rest of a response, and needs no copy of it."""
    start = frame.tell()
    stop = len(frame) if nbytes is None else min(start + nbytes, len(frame))
    frame.seek(stop)
    view = memoryview(frame)[start:stop]
    return view if nbytes is None else view.tobytes()


def _receive(transport: Any) -> tuple[bytes, Exception | None]:
    """A response's first and last bytes go the usual way, so that the parser sees both ends."""
    response, stream = transport.get_protocol().parser._rbuffer, transport._sock
    try:
        while response is not None and (at := response.tell()) < len(response) - 1:
            if not (received := stream.recv_into(memoryview(response)[at:-1])):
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
