"""Splits CSV text into rows and picks out the wanted cells.

Text with no quotes and no irregular row goes through Arrow's parser. The rest goes through a
kernel, which also knows each row's line and can set a bad row aside.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from consumers.files.text.stream import CR, LF, lines_of
from streamsketch.arrays import Bytes, Ints
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.texts import Texts, byte_array

UNCLOSED = -1  # as a row's width: it opens a quote that nothing closes
_QUOTE, _SPACE, _TAB = b'" \t'
_START, _END, _LINE, _WIDTH, _FILLED = range(5)


@dataclass(frozen=True, slots=True)
class Cells:
    """Every row of a run of text, blank and ragged ones too."""

    columns: list[pa.Array]  # one for each wanted position; not yet known to be UTF-8
    raw: Texts
    lines: Ints  # where each row starts, counted from 0
    widths: Ints  # cells in the row
    filled: Ints  # cells up to the last that is not empty
    size: int  # bytes that the rows take
    line_count: int


def regular_cells(
    run: bytes, delimiter: str, width: int, positions: Sequence[int], *, trim: bool
) -> Cells | None:
    """None unless every line is a row of `width` cells, with something in a wanted one."""
    if b'"' in run or run.startswith(b"\xef\xbb\xbf"):  # Arrow would drop that as a byte-order mark
        return None
    names = [str(position) for position in range(width)]
    wanted = [names[position] for position in positions]
    try:
        table = csv.read_csv(
            pa.py_buffer(run),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(run) + 1),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.large_string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if trim and (b" " in run or (delimiter != "\t" and b"\t" in run)):
        columns = [pc.ascii_trim(column, " \t") for column in columns]
    if not np.all(sum(pc.binary_length(column).to_numpy() for column in columns)):
        return None
    lines = lines_of(run)
    widths = np.broadcast_to(np.int64(width), len(lines))
    return Cells(columns, lines, np.arange(len(lines)), widths, widths, len(run), len(lines))


def any_cells(
    run: bytes, delimiter: str, positions: Sequence[int], *, trim: bool, final_before: int
) -> Cells:
    """Stops at a row whose quote is still open at the end, unless it starts before `final_before`.

    >>> cells = any_cells(b'a,"x\\ny"\\n b \\n"c', ",", [0, 1], trim=True, final_before=0)
    >>> [column.to_pylist() for column in cells.columns], cells.lines.tolist(), cells.size
    ([['a', 'b'], ['x\\ny', '']], [0, 2], 12)
    """
    data = byte_array(run)
    most_rows = int(np.count_nonzero((data == LF) | (data == CR))) + 1
    slots = np.full(max(positions, default=-1) + 1, -1, np.int64)
    slots[list(positions)] = np.arange(len(positions))
    out = np.empty((len(positions), len(data)), np.uint8)
    bounds = np.zeros((len(positions), most_rows + 1), np.int64)
    rows = np.empty((5, most_rows), np.int64)
    count, size, line_count = _split_rows(
        data, ord(delimiter), trim, final_before, slots, out, bounds, rows
    )
    columns = [
        pa.LargeStringArray.from_buffers(count, pa.py_buffer(ends), pa.py_buffer(text))
        for ends, text in zip(bounds, out, strict=True)
    ]
    starts, ends, lines, widths, filled = rows[:, :count]
    return Cells(columns, Texts(data, starts, ends), lines, widths, filled, size, line_count)


@inline_kernel
def _past_spaces(data: Bytes, at: int, delimiter: int) -> int:
    while at < len(data) and data[at] != delimiter and (data[at] == _SPACE or data[at] == _TAB):
        at += 1
    return at


@inline_kernel
def _cell_end(data: Bytes, at: int, delimiter: int) -> int:
    while at < len(data) and data[at] != delimiter and data[at] != LF and data[at] != CR:
        at += 1
    return at


@inline_kernel
def _closing_quote(data: Bytes, at: int) -> tuple[int, int]:
    """Where the quote that opened before `at` closes, or the end; and the line ends on the way."""
    breaks = 0
    while at < len(data):
        byte = data[at]
        if byte == _QUOTE:
            if at + 1 == len(data) or data[at + 1] != _QUOTE:
                break
            at += 1
        elif byte == CR or (byte == LF and data[at - 1] != CR):
            breaks += 1
        at += 1
    return at, breaks


@inline_kernel
def _copy(data: Bytes, start: int, end: int, quoted: bool, out: Bytes, at: int) -> int:
    while start < end:
        out[at] = data[start]
        start += 2 if quoted and data[start] == _QUOTE else 1
        at += 1
    return at


@inline_kernel
def _read_row(
    data: Bytes, at: int, delimiter: int, trim: bool, slots: Ints, out: Bytes, ends: Ints
) -> tuple[int, int, int, int]:
    """Appends the wanted cells at `ends`. Gives the row's end, width, filled width and line ends.

    Quotes that do not wrap a whole cell are text, as in `"Weird Al" Yankovic`. If they span
    lines, the opening one is a stray: the width is UNCLOSED and no later row is swallowed.
    """
    width = filled = breaks = 0
    while True:
        start = _past_spaces(data, at, delimiter)
        quoted, end, stop = False, start, start
        if start < len(data) and data[start] == _QUOTE:
            end, inner = _closing_quote(data, start + 1)
            stop = _past_spaces(data, end + 1, delimiter)
            quoted = _cell_end(data, stop, delimiter) == stop
            if end == len(data) or (inner > 0 and not quoted):
                return end, UNCLOSED, 1, 0
            breaks += inner
        if quoted:
            start += 1
        else:
            end = stop = _cell_end(data, start, delimiter)
            while end > start and (data[end - 1] == _SPACE or data[end - 1] == _TAB):
                end -= 1
        filled = width + 1 if end > start else filled
        if width < len(slots) and slots[width] >= 0:
            slot = slots[width]
            start, end = (start, end) if quoted or trim else (at, stop)
            ends[slot] = _copy(data, start, end, quoted, out[slot], ends[slot])
        width += 1
        if stop == len(data) or data[stop] != delimiter:
            return stop, width, filled, breaks
        at = stop + 1


@kernel
def _split_rows(
    data: Bytes,
    delimiter: int,
    trim: bool,
    final_before: int,
    slots: Ints,
    out: Bytes,
    bounds: Ints,
    rows: Ints,
) -> tuple[int, int, int]:
    """No column's cells take more bytes than the text read so far, so `out` cannot overflow."""
    at = count = line = 0
    while at < len(data):
        for slot in range(len(bounds)):
            bounds[slot, count + 1] = bounds[slot, count]
        ends = bounds[:, count + 1]
        end, width, filled, breaks = _read_row(data, at, delimiter, trim, slots, out, ends)
        if width == UNCLOSED:
            if end == len(data) and at >= final_before:
                break
            end = _cell_end(data, at, LF)
            for slot in range(len(bounds)):
                ends[slot] = bounds[slot, count]
        rows[_START, count], rows[_END, count], rows[_LINE, count] = at, end, line
        rows[_WIDTH, count], rows[_FILLED, count] = width, filled
        is_pair = end + 1 < len(data) and data[end] == CR and data[end + 1] == LF
        at = min(len(data), end + (2 if is_pair else 1))
        count, line = count + 1, line + breaks + 1
    return count, at, line
