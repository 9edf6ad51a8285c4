"""Lets Ctrl-C and SIGTERM stop an ingest only between blocks, where state and position agree."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def _handled(numbers: tuple[int, ...], handler: Callable[[int, Any], object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only it receives signals
        numbers = ()
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)


def terminating_as_interrupt() -> contextlib.AbstractContextManager[None]:
    """SIGTERM raises `KeyboardInterrupt` in this block."""
    return _handled((signal.SIGTERM,), signal.default_int_handler)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Either signal waits for the end of this block, and then raises `KeyboardInterrupt`."""
    received: list[int] = []
    with _handled((signal.SIGINT, signal.SIGTERM), lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt
