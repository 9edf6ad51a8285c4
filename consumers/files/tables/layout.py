"""Works out a CSV file's delimiter and header from its first lines and the wanted fields."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from consumers.files.choices import Choices
from consumers.files.tables.names import Wanted, folded
from consumers.files.text.encodings import as_text
from streamsketch.errors import InputError

_DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 200
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE)
_COMMENT_STARTS = ("#", "//", "```", "--", "sep=")


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    header: bytes  # as written, to know it again where files were concatenated
    lines_before_data: int
    positions: dict[str, int]  # of each wanted field
    named: int  # a row has at least this many cells
    width: int  # and at most this many, of which the extra ones are spare separators
    filled: int  # cells that may hold something


class _Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]

    @property
    def used(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def filled(self) -> int:
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)

    @property
    def is_comment(self) -> bool:
        return self.cells[0].lower().startswith(_COMMENT_STARTS)


class Sample:
    """The first rows under one delimiter."""

    def __init__(self, text: str, delimiter: str, wanted: Sequence[str], header_line: int | None):
        self.delimiter = delimiter
        self.rows = _rows(text, delimiter, _SAMPLE_ROWS + (header_line or 0))
        self._wanted = {folded(name) for name in wanted}
        self._header_line = header_line

    def found_in(self, row: _Row) -> int:
        return len(self._wanted & set(map(folded, row.cells)))

    @cached_property
    def usual_width(self) -> int:
        widths = Counter(len(row.cells) for row in reversed(self.rows))
        return max(widths, key=lambda width: widths[width], default=0)

    @cached_property
    def header(self) -> _Row | None:
        """The first row that names the most wanted fields and has only titles above it."""
        if self._header_line is not None:
            line = self._header_line or min((row.line for row in self.rows), default=0)
            return next((row for row in self.rows if row.line == line), None)
        candidates = [row for row in self.rows if self._has_only_titles_above(row)]
        return max(candidates, key=self._merit, default=None)

    def names_all(self, row: _Row | None) -> bool:
        return row is not None and self.found_in(row) == len(self._wanted)

    @property
    def merit(self) -> tuple[int, bool, int]:
        if self.header is None:
            return -1, False, 0
        width = len(self.header.cells)
        return self.found_in(self.header), width == self.usual_width > 1, width

    def _merit(self, row: _Row) -> tuple[int, bool]:
        is_wide = 2 * row.used > self.usual_width or row.used > 2
        return self.found_in(row), is_wide and (self.found_in(row) > 0 or not row.is_comment)

    def _has_only_titles_above(self, header: _Row) -> bool:
        """A row as full as this one may itself be the header, and this one data that looks like it.

        Details set off by an empty line are titles, if they are few.
        """
        above = list(itertools.takewhile(lambda row: row is not header, self.rows))
        full = [row for row in above if row.used >= header.used and not row.is_comment]
        if not full:
            return True
        is_set_off = above[-1].last_line + 1 < header.line and len(above) <= 20
        return is_set_off and self.found_in(header) > max(map(self.found_in, full))


def best_sample(start: bytes, wanted: Sequence[str], choices: Choices) -> Sample:
    text = "".join(map(as_text, start.splitlines(keepends=True)[:2000]))
    declared = _DECLARATION.match(re.split("[\r\n]", text, maxsplit=1)[0])
    delimiter = choices.get("delimiter") or (declared and declared[1].isascii() and declared[1])
    header_line = choices.get("header_line")
    samples = [Sample(text, each, wanted, header_line) for each in delimiter or _DELIMITERS]
    return max(samples, key=lambda sample: sample.merit)


def find_layout(start: bytes, wanted: Wanted, choices: Choices) -> Layout | None:
    """None if the file holds nothing."""
    sample, header_line = best_sample(start, wanted.required, choices), choices.get("header_line")
    if (header := sample.header) is None:
        if sample.rows:
            raise InputError(f"{choices.place(header_line)} holds no header; check --header-line")
        return None
    if header_line == 0:
        header = _Row(0, 0, [str(number + 1) for number in range(sample.usual_width)])
    advice = "" if header_line == 0 else _advice(sample, header)
    positions = wanted.positions(header.cells, choices.label, advice)
    titles = [row for row in sample.rows if row.line < header.line and not row.is_comment]
    if titles and header_line is None:
        choices.warn_once(
            "header",
            f"took {choices.place(header.line)} as the header and passed over what is above it; "
            "--header-line says otherwise",
        )
    choices.settled |= {"delimiter": sample.delimiter, "header_line": header.line}
    body = [row for row in sample.rows if row.line > header.line]
    width = len(header.cells)
    spare = [len(row.cells) for row in body if row.filled <= width < len(row.cells)]
    return Layout(
        delimiter=sample.delimiter,
        header=start.splitlines()[header.line - 1] if header.line else b"",
        lines_before_data=header.last_line,
        positions=positions,
        named=header.filled,
        width=max(spare) if 2 * len(spare) > len(body) else width,
        filled=width if any(row.filled > header.filled for row in body[:1]) else header.filled,
    )


def _advice(sample: Sample, header: _Row) -> str:
    for row in sample.rows:
        if row is not header and sample.names_all(row):
            return f". If line {row.line} is the header, pass --header-line {row.line}"
    if any("\ufffd" in cell or not cell.isascii() for cell in header.cells):
        return ". If these look garbled, name the file's code page with --encoding"
    if len(header.cells) == 1:
        return ". If that is several fields, name their separator with --delimiter"
    return ". If the file has no header, pass --header-line 0 and name fields by number"


def _rows(text: str, delimiter: str, limit: int) -> list[_Row]:
    """The rows that hold something."""
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows: list[_Row] = []
    line = 1
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                rows.append(_Row(line, reader.line_num, stripped))
            line = reader.line_num + 1
            if len(rows) == limit:
                break
    except csv.Error:  # a cell too long for this parser: the rows before it have to do
        pass
    return rows
