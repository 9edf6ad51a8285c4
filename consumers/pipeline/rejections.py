"""Telling people about rejected events: the log, and the dead letters."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable

from consumers.dead_letters import DeadLetter, DeadLetters
from streamsketch import limits
from streamsketch.definition import ColumnSpec
from streamsketch.errors import UnavailableError

logger = logging.getLogger(__name__)

_LINES_AT_ONCE = 10
_SECONDS_PER_LINE = 10.0

_EXPLANATIONS = {
    "bad_key": "the key {key} holds an object or a list, or cannot be read as its --key-type",
    "key_too_long": f"the key {{key}} is longer than {limits.MAX_KEY_BYTES:,} bytes",
    "not_a_number": "the field {value!r} holds something other than a number",
    "not_finite": "the field {value!r} holds NaN or an infinity",
    "out_of_range": f"the field {{value!r}} holds a number beyond ±{limits.MAX_MAGNITUDE:g}",
    "no_time": "{time} is missing",
    "bad_time": "{time} is neither ISO 8601, a date with its month's name, nor an epoch time",
    "future_time": "{time} is too far ahead of the clock",
    "not_comparable": "a field in --where has another type than the constant beside it",
    "bad_diff_field": "a field in --diff-fields is no scalar",
    "bad_segment": "the field {split_by!r} is no scalar",
    "segment_too_long": "the field {split_by!r} is too long to name a segment",
    "too_many_segments": "the field {split_by!r} has more values than --split-limit allows",
    "no_column": "the field 'column' does not name a column",
    "bad_column_name": "the field 'column' is too long or holds control characters",
    "too_many_columns": f"the events name more than {limits.MAX_COLUMNS:,} columns",
}


def explain(reason: str, spec: ColumnSpec) -> str:
    """It names fields and never shows their contents, which may be private."""
    return _EXPLANATIONS.get(reason, reason.replace("_", " ")).format(
        key=", ".join(map(repr, spec.key)),
        value=spec.value,
        time="the message's timestamp" if spec.time is None else f"the time {spec.time!r}",
        split_by=spec.split_by,
    )


class RejectionLog:
    """Logs the first few rejections, then one now and then with a count of those between."""

    def __init__(self) -> None:
        self._allowance = float(_LINES_AT_ONCE)
        self._last_seconds: float | None = None
        self._unlogged = 0

    def allowance(self, now_seconds: float) -> int:
        """How many may be logged now."""
        elapsed = 0 if self._last_seconds is None else max(now_seconds - self._last_seconds, 0)
        self._allowance = min(self._allowance + elapsed / _SECONDS_PER_LINE, _LINES_AT_ONCE)
        self._last_seconds = now_seconds
        return int(self._allowance)

    def write(self, lines: list[str], rejections: int) -> None:
        for line in lines:
            before = f" (and {self._unlogged:,} more since the last one shown)"
            logger.warning("rejected %s%s", line, before if self._unlogged else "")
            self._unlogged = 0
        self._allowance -= len(lines)
        self._unlogged += rejections - len(lines)


class Outbox:
    """Letters wait here while their sink is down, so that a batch is never half applied."""

    def __init__(self, sink: DeadLetters | None) -> None:
        self._sink = sink
        self._waiting: deque[DeadLetter] = deque()

    def post(self, letters: Callable[[], list[DeadLetter]]) -> None:
        if self._sink is not None:
            self._waiting.extend(letters())
            with contextlib.suppress(UnavailableError):
                self.drain()

    def drain(self) -> None:
        """Raises `UnavailableError`. A batch starts with this, so at most one batch's wait."""
        while self._sink is not None and self._waiting:
            self._sink.write(self._waiting[0])
            self._waiting.popleft()

    def flush(self) -> None:
        self.drain()
        if self._sink is not None:
            self._sink.flush()
