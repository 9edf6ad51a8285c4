"""How a file is read: what the user said, and what the file itself has settled so far."""

import codecs
import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any

from consumers.settings.groups import option
from streamsketch.errors import InputError, UsageError

log = logging.getLogger(__name__)

DATE_STYLES = ("dmy", "mdy", "spreadsheet", "epoch")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The user's options for reading a file. What is None is detected from the file."""

    delimiter: Annotated[
        str | None, option("delimiter", "CHAR", "What separates CSV fields, such as ; or tab.")
    ] = None
    encoding: Annotated[
        str | None, option("encoding", "NAME", "The code page, such as cp1252 or gbk.")
    ] = None
    decimal: Annotated[
        str | None, option("decimal", "point|comma", "The decimal mark: 1,234.5 or 1.234,5.")
    ] = None
    dates: Annotated[
        str | None,
        option("dates", "STYLE", "dmy or mdy for 01/02/2024; spreadsheet or epoch for 45352."),
    ] = None
    header_line: Annotated[
        int | None,
        option("header-line", "N", "The line that names the fields; 0 numbers them 1, 2, ..."),
    ] = None
    sheet: Annotated[str | None, option("sheet", "NAME", "The workbook's sheet to read.")] = None
    keep_spaces: Annotated[
        bool, option("keep-spaces", None, "Keep the spaces around unquoted CSV cells.")
    ] = False

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise UsageError(f"--delimiter takes one ASCII character or tab, not {delimiter!r}")
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _codec_name(self.encoding))
        if self.decimal is not None:
            mark = {"point": ".", "comma": ","}.get(self.decimal, self.decimal)
            if mark not in (".", ","):
                raise UsageError(f"--decimal takes point or comma, not {mark!r}")
            object.__setattr__(self, "decimal", mark)
        if self.dates not in (None, *DATE_STYLES):
            raise UsageError(f"--dates takes one of {', '.join(DATE_STYLES)}, not {self.dates!r}")
        if self.header_line is not None and self.header_line < 0:
            raise UsageError("--header-line takes a line number, or 0 for a file with no header")

    def given(self) -> dict[str, Any]:
        members = {member.name: getattr(self, member.name) for member in fields(self)}
        return {name: v for name, v in members.items() if v is not None and v is not False}


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # also refuses codecs that are no text encoding, such as base64
    except (LookupError, ValueError):
        message = f"unknown --encoding {encoding!r}; try utf-8, utf-16, cp1252, cp1251 or gbk"
        raise UsageError(message) from None
    return codecs.lookup(encoding).name


class Choices:
    """The decisions about one file. They are saved with its position, so that rows appended
    later are read as the earlier ones were.

    A name is an option's, or `option:field` for what one field has settled.
    """

    def __init__(self, label: str, options: ReadOptions) -> None:
        self.label = label
        self.unit = "line"  # what a position counts
        self.format = "auto"  # once known: csv, excel, json, parquet, orc or avro
        self.implied: dict[str, str | None] = {}  # fields that come from where the file lies
        self.all_text = False  # cells have no types, as in CSV
        self.settled: dict[str, Any] = options.given()
        self._told: set[str] = set()

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up an earlier run's decisions. Raises if an option contradicts one."""
        for asked, value in self.settled.items():
            earlier = [v for name, v in saved.items() if name.partition(":")[0] == asked]
            if any(v != value for v in earlier) or (asked == "keep_spaces" and not earlier):
                raise InputError(
                    f"{self.label} was ingested with another --{asked.replace('_', '-')}, and "
                    "one file is never read in two ways; pass --replace to count it afresh",
                    code="source_changed",
                )
        self.settled = {**saved, **self.settled}

    def get(self, name: str, field: str | None = None) -> Any:
        return self.settled.get(name, self.settled.get(f"{name}:{field}"))

    def place(self, offset: int) -> str:
        return f"{self.label} {self.unit} {offset}"

    def has_told(self, topic: str) -> bool:
        return topic in self._told

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            log.warning("%s", message)
