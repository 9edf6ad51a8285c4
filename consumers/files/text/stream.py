"""A file's text, consumed from the front, and checked against saved marks on the way."""

import re
from collections.abc import Sequence

import mmh3
import numpy as np

from consumers.files.choices import Choices
from consumers.files.position import Mark, changed
from consumers.files.text.chunks import CHUNK_BYTES, Chunks
from streamsketch.arrays import Ints
from streamsketch.keys.texts import Texts, byte_array

LF, CR = 10, 13
_LINE_END = re.compile(rb"\r\n|\r|\n")


class TextStream:
    """Consuming past a mark proves that the text before it is what was counted, or raises."""

    def __init__(self, chunks: Chunks, choices: Choices, marks: Sequence[Mark]) -> None:
        self.choices = choices
        self.next_offset = 1
        self.ended = False  # nothing lies beyond the buffer
        self._chunks = chunks
        self._buffer = b""
        self._length = 0
        self._last_byte = LF
        self._hash = mmh3.mmh3_x64_128()
        self._unchecked = sorted(marks, key=lambda mark: mark.length)

    def ahead(self, size: int) -> bytes:
        """The unconsumed text: more than `size` bytes, unless it ends or a live pipe pauses."""
        pieces, held = [self._buffer] if self._buffer else [], len(self._buffer)
        while held <= size and not self.ended:
            chunk = next(self._chunks, None)
            self.ended = chunk is None
            if not chunk:
                break
            pieces.append(chunk)
            held += len(chunk)
        self._buffer = b"".join(pieces)
        return self._buffer

    def sample(self, size: int) -> bytes:
        """The start of the text, with at least one whole line if there is one."""
        while not (_LINE_END.search(text := self.ahead(size).lstrip()) or self.ended):
            if len(self._buffer) > size:
                break
        return self._buffer[:size] if text else b""

    def whole_lines(self, size: int) -> bytes:
        """`ahead`, up to its last line end. At the end of the text, all that is left."""
        text = self.ahead(size)
        if self.ended:
            return text
        past_lf = text.rfind(b"\n") + 1
        return text[: max(past_lf, text.rfind(b"\r", past_lf, -1) + 1)]  # a last CR may get its LF

    def consume(self, size: int, offsets: int = 0) -> None:
        """Pass `size` bytes, which hold that many lines or items."""
        view, done = memoryview(self._buffer), 0
        while self._unchecked and (reach := self._unchecked[0].length - self._length) <= size:
            self._hash.update(view[done:reach])
            done = reach
            self._check(self._unchecked.pop(0), self._buffer[reach : reach + 1])
        self._hash.update(view[done:size])
        self._last_byte = view[size - 1] if size else self._last_byte
        self._buffer = self._buffer[size:]
        self._length += size
        self.next_offset += offsets

    def skip_line(self) -> None:
        """Pass one line, however long."""
        while not (text := self.whole_lines(CHUNK_BYTES)) and not self.ended:
            self.consume(max(0, len(self._buffer) - 1))
        end = _LINE_END.search(text)
        self.consume(end.end() if end else len(text), 1)

    def skip_to(self, mark: Mark) -> None:
        """Pass what was counted before, and the line end that has been added to it since."""
        while (rest := mark.length - self._length) > 0:
            text = self.ahead(min(rest + 2, CHUNK_BYTES))
            if self.ended and len(text) < rest:
                self.require_all_checked()
            self.consume(min(rest, len(text) if self.ended else max(0, len(text) - 2)))
        text = self.ahead(2)
        if mark.mid_line and (end := _LINE_END.match(text)):
            self.consume(end.end())
        elif self._last_byte == CR and text.startswith(b"\n"):
            self.consume(1)
        self.next_offset = mark.next_offset

    def mark(self, *, by_lines: bool = True) -> Mark:
        return Mark(
            next_offset=self.next_offset,
            length=self._length,
            digest=self._hash.digest().hex(),
            mid_line=by_lines and self._last_byte not in (LF, CR),
        )

    def require_all_checked(self) -> None:
        if self._unchecked:
            raise changed(self.choices.label, "it is shorter")

    def _check(self, mark: Mark, following: bytes) -> None:
        place = f"{self.choices.unit} {mark.next_offset - 1}"
        if self._hash.digest().hex() != mark.digest:
            raise changed(self.choices.label, f"its content up to {place} differs")
        if mark.mid_line and following not in (b"", b"\n", b"\r"):
            raise changed(self.choices.label, f"{place} had no line end and has grown")


def lines_of(text: bytes) -> Texts:
    r"""Each line without its end, which is LF, CRLF or CR.

    >>> lines = lines_of(b"a\r\n\rb\nc")
    >>> [lines[i] for i in range(len(lines))]
    [b'a', b'', b'b', b'c']
    """
    data = byte_array(text)
    ends: Ints
    if b"\r" in text:
        crs, lfs = data == CR, data == LF
        in_pair = np.append(crs[:-1] & lfs[1:], False)
        lfs[1:] &= ~in_pair[:-1]
        ends = np.flatnonzero(crs | lfs)
        nexts = ends + 1 + in_pair[ends]
    else:
        ends = np.flatnonzero(data == LF)
        nexts = ends + 1
    starts = np.concatenate([[0], nexts])
    if starts[-1] == len(data):
        return Texts(data, starts[:-1], ends)
    return Texts(data, starts, np.append(ends, len(data)))
