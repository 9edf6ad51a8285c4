"""A stretch of event time as it is asked for."""

from dataclasses import dataclass
from typing import NamedTuple

from streamsketch.durations import format_duration, format_instant, parse_duration, parse_instant
from streamsketch.errors import UsageError

_FAR_MS = 1 << 62


class Span(NamedTuple):
    """Event time from `start_ms` up to, but without, `end_ms`."""

    start_ms: int = -_FAR_MS
    end_ms: int = _FAR_MS


ALL_TIME = Span()


@dataclass(frozen=True, slots=True)
class Window:
    """The last so much time, or from one instant up to another. With nothing set, everything."""

    last_ms: int | None = None
    start_ms: int | None = None
    end_ms: int | None = None

    @classmethod
    def parse(
        cls, last: str | None = None, start: str | None = None, end: str | None = None
    ) -> "Window":
        if last is not None:
            if start is not None or end is not None:
                raise _refusal("give either `last` or `from` and `to`, not both")
            last_ms = round(parse_duration(last) * 1000)
            if last_ms <= 0:
                raise _refusal(f"expected a length above zero, found {last!r}")
            return cls(last_ms=last_ms)
        start_ms = None if start is None else parse_instant(start)
        end_ms = None if end is None else parse_instant(end)
        if start_ms is not None and end_ms is not None and start_ms >= end_ms:
            raise _refusal(f"expected its start ({start}) before its end ({end})")
        return cls(start_ms=start_ms, end_ms=end_ms)

    @property
    def span(self) -> Span:
        """Its fixed ends. Where `last` lies depends on the columns."""
        return Span(
            ALL_TIME.start_ms if self.start_ms is None else self.start_ms,
            ALL_TIME.end_ms if self.end_ms is None else self.end_ms,
        )

    def __str__(self) -> str:
        if self.last_ms is not None:
            return format_duration(self.last_ms / 1000)
        if self == EVERYTHING:
            return "all"
        ends = (self.start_ms, self.end_ms)
        return "..".join("" if end is None else format_instant(end) for end in ends)


EVERYTHING = Window()


def _refusal(problem: str) -> UsageError:
    return UsageError(f"cannot use this window: {problem}", code="bad_window")
