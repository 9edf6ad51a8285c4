"""Where rejected events are kept, so that they can be mended and sent again."""

import base64
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from streamsketch.definition import SourceId
from streamsketch.errors import UnavailableError, UsageError

_BUFFER_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class DeadLetter:
    source: SourceId
    offset: int
    reason: str
    detail: str
    column: str | None  # the first column that rejected it; None where events name their own
    key: bytes
    value: bytes


class DeadLetters(Protocol):
    """At least once: a letter is flushed before any snapshot that lies past its event."""

    def write(self, letter: DeadLetter) -> None: ...

    def flush(self) -> None:
        """Return once all letters are durable, or raise `UnavailableError` and keep them."""


class DeadLetterFile:
    """Appends a line of JSON for each letter. The file is opened anew to flush: it can rotate."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self._pending = bytearray()
        try:
            os.close(self._open())
        except OSError as error:
            raise UsageError(f"cannot write dead letters to {path}: {error.strerror}") from None

    def write(self, letter: DeadLetter) -> None:
        line = {
            "source": letter.source.name,
            "partition": letter.source.partition,
            "offset": letter.offset,
            "column": letter.column,
            "reason": letter.reason,
            "detail": letter.detail,
            **_spelt("key", letter.key),
            **_spelt("value", letter.value),
        }
        self._pending += json.dumps(line).encode() + b"\n"
        if len(self._pending) >= _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        try:
            with open(self._open(), "wb", buffering=0) as file:
                while self._pending:
                    del self._pending[: file.write(self._pending)]
                if self._path.is_file():  # a pipe or a terminal cannot be synced
                    os.fsync(file.fileno())
        except OSError as error:
            raise UnavailableError(
                f"cannot write dead letters to {self._path}: {error.strerror}"
            ) from None

    def _open(self) -> int:
        # Private, because it holds whole events.
        return os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)


def _spelt(name: str, data: bytes) -> dict[str, str]:
    try:
        return {name: data.decode()}
    except UnicodeDecodeError:
        return {f"{name}_base64": base64.b64encode(data).decode()}
