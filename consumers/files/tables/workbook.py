"""An Excel workbook: its one fitting sheet, written out as CSV so that both are read alike."""

import csv
import datetime as dt
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from consumers.files.choices import Choices
from consumers.files.tables.layout import Sample, best_sample
from consumers.files.tables.names import folded
from consumers.files.text.chunks import Chunks
from streamsketch.errors import InputError, StreamsketchError
from streamsketch.keys.canonical import canonical_key

_ROWS_PER_CHUNK = 1000

Row = tuple[Any, ...]


def sheet_chunks(file: IO[bytes], wanted: Sequence[str], choices: Choices) -> Chunks:
    """Line n is the sheet's row n."""
    choices.settled["delimiter"] = ","
    # It warns about styles and extensions that it drops. None of them affects a value.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet = _fitting_sheet(book.worksheets, wanted, choices)
        choices.settled["sheet"] = sheet.title
        columns = _columns_of(sheet, wanted, choices)
        yield from _as_csv(_calculated(file, sheet, columns, choices), choices)
    except StreamsketchError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{choices.label} cannot be read as a workbook ({error}); save it again, or as CSV"
        ) from None


def _fitting_sheet(sheets: list[Any], wanted: Sequence[str], choices: Choices) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if (title := choices.get("sheet")) is not None:
        for sheet in sheets:
            if sheet.title.casefold().strip() == title.casefold().strip():
                return sheet
        raise InputError(f"{choices.label} has no sheet {title!r}; its sheets are {titles}")
    samples = [_sample(sheet, wanted, choices) for sheet in sheets]
    fitting = [sheet for sheet, s in zip(sheets, samples, strict=True) if s.names_all(s.header)]
    if len(fitting) > 1:
        raise InputError(
            f"{choices.label} has these fields on more than one sheet "
            f"({', '.join(repr(sheet.title) for sheet in fitting)}); choose one with --sheet"
        )
    return max(zip(sheets, samples, strict=True), key=lambda pair: pair[1].merit)[0]


def _sample(sheet: Any, wanted: Sequence[str], choices: Choices) -> Sample:
    return best_sample(next(_as_csv(_rows(sheet), choices), b""), wanted, choices)


def _columns_of(sheet: Any, wanted: Sequence[str], choices: Choices) -> set[int]:
    """The wanted fields' columns, counted from 1."""
    if choices.get("header_line") == 0:
        return {int(name) for name in wanted if name.isdecimal()}
    header, names = _sample(sheet, wanted, choices).header, set(map(folded, wanted))
    return {n for n, name in enumerate(header.cells if header else (), 1) if folded(name) in names}


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, and rows would be cut to it
    return sheet.iter_rows()


def _calculated(file: IO[bytes], sheet: Any, columns: set[int], choices: Choices) -> Iterator[Row]:
    """The rows. A formula that a script wrote has no result yet, and must not pass for a blank."""

    def formula_rows() -> Iterator[tuple[int, Row]]:
        book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        yield from enumerate(_rows(book[sheet.title]))

    formulas = formula_rows()  # read only as far as there is a blank to look up
    for number, row in enumerate(_rows(sheet)):
        stored = (cell for cell in row if cell.value is None and cell is not EMPTY_CELL)
        if blanks := [cell for cell in stored if cell.data_type == "n" and cell.column in columns]:
            written = next(cells for at, cells in formulas if at == number)
            for cell in blanks:
                if written[cell.column - 1].data_type == "f":
                    raise InputError(
                        f"{choices.label} has a formula with no saved result in {cell.coordinate}; "
                        "open it in a spreadsheet program and save it again"
                    )
        yield row


def _as_csv(rows: Iterator[Row], choices: Choices) -> Iterator[bytes]:
    decimal, width = choices.get("decimal") or ".", 0
    while batch := [
        [_text(cell, decimal) for cell in row] for row in itertools.islice(rows, _ROWS_PER_CHUNK)
    ]:
        # A sheet has no ragged rows. Cells beyond the first rows' width have no name.
        width = width or max(map(len, batch))
        out = io.StringIO()
        csv.writer(out).writerows((row + [""] * width)[:width] for row in batch)
        yield out.getvalue().encode(errors="replace")


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, dt.datetime):
        shows_time = any(letter in cell.number_format.lower() for letter in "hs")
        value = value if shows_time or value.time() != dt.time() else value.date()
    elif isinstance(value, dt.time | dt.timedelta):
        return str(value)
    text = (canonical_key(value) or b"").decode()
    if isinstance(value, float) and not text.isdigit():
        return text.replace(".", decimal)
    if text.isdigit() and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))  # a postcode or an id, shown with its zeros
    return text
