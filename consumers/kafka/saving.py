"""Snapshots of several partitions, written by whichever thread is given them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass

from consumers.kafka.reader import PartitionReader
from streamsketch.errors import StreamsketchError, UnavailableError
from streamsketch.threads import map_in_two_threads

_SHARED_BYTES = 8 << 20  # of sketches, which take some tens of milliseconds to encode


@dataclass
class Save:
    """One partition's snapshot, from when its state is taken until its outcome has been handled."""

    reader: PartitionReader
    next_offset: int
    stall: str | None
    nbytes: int  # of its sketches
    #: It gives None if nothing was saved, and the state must be taken again.
    write: Callable[[], bool | None] | None = None
    is_done: bool = False
    error: StreamsketchError | None = None


#: Starts a function, as `Executor.submit` does.
Submit = Callable[[Callable[[], None]], "Future[None]"]


def at_once(work: Callable[[], None]) -> "Future[None]":
    """A `Submit` that does the work in the caller's thread."""
    work()
    done: Future[None] = Future()
    done.set_result(None)
    return done


def write_all(saves: Sequence[Save]) -> None:
    """Note each one's outcome. It stops if the store fails, since each try may take a timeout."""
    is_large = sum(save.nbytes for save in saves) >= _SHARED_BYTES
    with suppress(UnavailableError):
        map_in_two_threads(_write, saves, worth_it=is_large)


def _write(save: Save) -> None:
    write, save.write = save.write, None  # which frees its copy once that is written
    try:
        save.is_done = write is not None and write() is not None
    except StreamsketchError as error:
        save.error = error
        if isinstance(error, UnavailableError):
            raise
