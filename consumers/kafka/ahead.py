"""Working on the next items in other threads while the caller uses this one."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_THREADS = 2
_MOST_AHEAD = 3


def map_ahead(work: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
    """`map`, with the same order of results and exceptions. Closing it waits for the threads.

    The thread that takes an item also works on it, while the item is still in its cache.
    """
    source = iter(items)

    def take(turn: threading.Event, next_turn: threading.Event) -> list[R]:
        turn.wait()
        try:
            item = next(source)
        except StopIteration:
            return []
        finally:
            next_turn.set()
        return [work(item)]

    coming: deque[Future[list[R]]] = deque()
    turn = threading.Event()
    turn.set()
    with ThreadPoolExecutor(_THREADS, thread_name_prefix="ahead") as threads:
        while True:
            while len(coming) < _MOST_AHEAD:
                coming.append(threads.submit(take, turn, turn := threading.Event()))
            if not (result := coming.popleft().result()):
                return
            yield result.pop()
