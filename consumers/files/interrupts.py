"""Lets Ctrl-C and SIGTERM stop an ingest only between blocks, where state and position agree."""

import contextlib
import signal
from collections.abc import Iterator

from streamsketch.signals import STOP_SIGNALS, handled


def terminating_as_interrupt() -> contextlib.AbstractContextManager[None]:
    """SIGTERM raises `KeyboardInterrupt` in this block."""
    return handled((signal.SIGTERM,), signal.default_int_handler)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Either signal waits for the end of this block, and then raises `KeyboardInterrupt`."""
    received: list[int] = []
    with handled(STOP_SIGNALS, lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt
