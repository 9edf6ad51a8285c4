"""Deadlines on a clock that is passed in."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)


class Timers(Generic[K]):
    """A timer stays until it is cancelled or started again. A clock set back makes it due."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._spans: dict[K, tuple[float, float]] = {}

    def __contains__(self, key: K) -> bool:
        return key in self._spans

    def __len__(self) -> int:
        return len(self._spans)

    def start(self, key: K, seconds: float) -> None:
        now = self._clock()
        self._spans[key] = now, now + seconds

    def cancel(self, key: K) -> None:
        self._spans.pop(key, None)

    def running(self, key: K) -> bool:
        started, ends = self._spans.get(key, (0.0, 0.0))
        return started <= self._clock() < ends

    def due(self) -> list[K]:
        return [key for key in self._spans if not self.running(key)]
