"""Selectors: a column, some of its segments, and a window of its own.

selector = word [ "{" word "=" word { "|" word } "}" ] [ "[" window "]" ]
window   = duration | [ time ] ".." [ time ] | "all"
word     = a JSON string, or text without the marks around it
"""

import json
import re
import unicodedata
from dataclasses import dataclass

from streamsketch.errors import UsageError
from streamsketch.query.window import EVERYTHING, Window

_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)
_BARE_NAME = re.compile(r'[^{}\[\]"]+')
_BARE_WORD = re.compile(r'[^{}"=|]+')
_WINDOW = re.compile(r"([^\[\]]*)\]")


@dataclass(frozen=True, slots=True)
class Selector:
    """One side of a question.

    >>> print(Selector.parse('orders { country = FR | "DE" } [90m]'))
    orders{country=DE|FR}[1h30m]
    """

    name: str
    field: str | None = None
    segments: tuple[str, ...] = ()  # sorted; empty is all of them
    window: Window | None = None  # None: the question's window

    @classmethod
    def parse(cls, text: str) -> "Selector":
        if not isinstance(text, str):
            raise UsageError(f"expected a column's name as text, found {text!r}")
        scanner = _Scanner(text)
        name = scanner.word(_BARE_NAME, "a column's name")
        field, segments = _segments(scanner) if scanner.take("{") else (None, ())
        window = _window(scanner) if scanner.take("[") else None
        if scanner.rest.strip():
            raise scanner.refusal("the end")
        return cls(name, field, segments, window)

    def __str__(self) -> str:
        text = _quoted(self.name, _BARE_NAME)
        if self.field is not None:
            values = "|".join(_quoted(value, _BARE_WORD) for value in self.segments)
            text += f"{{{_quoted(self.field, _BARE_WORD)}={values}}}"
        return text if self.window is None else f"{text}[{self.window}]"


def _quoted(word: str, bare: re.Pattern[str]) -> str:
    plain = bare.fullmatch(word) and word.isprintable() and word == word.strip()
    return word if plain else json.dumps(word, ensure_ascii=not word.isprintable())


class _Scanner:
    def __init__(self, text: str) -> None:
        self._text = self.rest = text

    def take(self, mark: str) -> bool:
        self.rest = self.rest.lstrip()
        found = self.rest.startswith(mark)
        self.rest = self.rest.removeprefix(mark)
        return found

    def match(self, pattern: re.Pattern[str], expected: str) -> re.Match[str]:
        found = pattern.match(self.rest)
        if not found:
            raise self.refusal(expected)
        self.rest = self.rest[found.end() :]
        return found

    def word(self, bare: re.Pattern[str], expected: str) -> str:
        self.rest = self.rest.lstrip()
        if not self.rest.startswith('"'):
            return self.match(bare, expected)[0].rstrip()
        quoted = self.match(_QUOTED, "a closing quote")[0]
        try:
            return json.loads(quoted, strict=False)
        except ValueError:
            self.rest = quoted
            raise self.refusal("a JSON string, with each backslash doubled") from None

    def refusal(self, expected: str) -> UsageError:
        found = repr(self.rest[:40]) if self.rest else "the end"
        return UsageError(
            f"cannot read the selector {self._text[:200]!r}: expected {expected}, found {found}; "
            'write it like orders{country=DE|FR}[15m], with "double quotes" around a name or '
            "value that holds any of those marks",
            code="bad_selector",
        )


def _segments(scanner: _Scanner) -> tuple[str, tuple[str, ...]]:
    field = scanner.word(_BARE_WORD, "the field that the column is split by")
    if not scanner.take("="):
        raise scanner.refusal("'='")
    values = [scanner.word(_BARE_WORD, 'a value ("" is the segment of no value)')]
    while scanner.take("|"):
        values.append(scanner.word(_BARE_WORD, "a value"))
    if not scanner.take("}"):
        raise scanner.refusal("'|' or '}'")
    # Stored segment values are canonical text, as keys are.
    return field, tuple(sorted({unicodedata.normalize("NFC", value) for value in values}))


def _window(scanner: _Scanner) -> Window:
    text = scanner.match(_WINDOW, "a window and ']'")[1].strip()
    if text == "all":
        return EVERYTHING
    start, dots, end = text.partition("..")
    if dots:
        return Window.parse(None, start.strip() or None, end.strip() or None)
    return Window.parse(text)
