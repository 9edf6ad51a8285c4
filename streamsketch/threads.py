"""Shares independent pieces of work with a second thread, which pays since kernels free the GIL."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_in_two_threads(work: Callable[[T], R], items: Sequence[T], *, worth_it: bool) -> list[R]:
    """`map`, in this thread alone unless `worth_it`. Items are begun in order.

    After an exception no more are begun, and that of the earliest item is raised.
    """
    if not worth_it or len(items) < 2:
        return [work(item) for item in items]
    waiting = iter(range(len(items)))
    results: dict[int, R] = {}
    errors: dict[int, Exception] = {}

    def take() -> None:
        try:
            for number in waiting:
                results[number] = work(items[number])
        except Exception as error:
            errors[number] = error
        finally:
            deque(waiting, maxlen=0)

    with ThreadPoolExecutor(1, thread_name_prefix="sharing") as other:
        shared = other.submit(take)
        take()
        shared.result()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(items))]
