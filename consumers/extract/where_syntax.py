"""The grammar of `--where`: comparisons of a field with constants, joined by AND, OR and NOT."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, NoReturn, TypeAlias

from streamsketch.errors import UsageError
from streamsketch.limits import MAX_WHERE_CHARS, MAX_WHERE_NESTING

Constant: TypeAlias = str | Decimal | bool


@dataclass(frozen=True)
class Compare:
    path: str
    operator: str  # =, <, <=, > or >=
    constant: Constant


@dataclass(frozen=True)
class IsNull:
    path: str


@dataclass(frozen=True)
class Not:
    term: "Condition"


@dataclass(frozen=True)
class AllOf:
    terms: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    terms: tuple["Condition", ...]


Condition: TypeAlias = Compare | IsNull | Not | AllOf | AnyOf

_TOKEN = re.compile(
    r"""(?P<number>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?(?![\w.-]))
      | (?P<word>[\w@$][\w@$.-]*)
      | (?P<text>'(?:[^']|'')*')
      | (?P<quoted>"(?:[^"]|"")*")
      | (?P<name>`(?:[^`]|``)+`)
      | (?P<symbol><=|>=|<>|!=|==|[=<>(),])
      | (?P<stray>\S)""",
    re.VERBOSE,
)
_RESERVED = frozenset({"and", "or", "not", "is", "in", "between", "null", "true", "false"})


class _Token(NamedTuple):
    kind: str
    text: str
    at: int

    @property
    def unquoted(self) -> str:
        quote = self.text[0]
        return self.text[1:-1].replace(quote * 2, quote)


def parse_where(text: str) -> Condition:
    """Raises `UsageError`, which says where the text goes wrong."""
    if len(text) > MAX_WHERE_CHARS:
        message = f"--where has {len(text):,} characters, and the limit is {MAX_WHERE_CHARS:,}"
        raise UsageError(message, code="bad_filter")
    return _Parser(text).whole()


def tests_in(condition: Condition) -> Iterator[Compare | IsNull]:
    match condition:
        case Not(term):
            yield from tests_in(term)
        case AllOf(terms) | AnyOf(terms):
            for term in terms:
                yield from tests_in(term)
        case _:
            yield condition


def compared(condition: Condition) -> list[Compare]:
    return [test for test in tests_in(condition) if isinstance(test, Compare)]


class _Parser:
    def __init__(self, text: str) -> None:
        tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._rest = [_Token("end", "", len(text)), *reversed(tokens)]
        self._depth = 0

    def whole(self) -> Condition:
        condition = self._any()
        if self._rest[-1].kind != "end":
            self._fail("AND, OR or the end")
        return condition

    def _any(self) -> Condition:
        return self._series("or", AnyOf, lambda: self._series("and", AllOf, self._term))

    def _series(
        self, separator: str, join: type[AllOf | AnyOf], term: Callable[[], Condition]
    ) -> Condition:
        terms = [term()]
        while self._accept(separator):
            terms.append(term())
        return terms[0] if len(terms) == 1 else join(tuple(terms))

    def _term(self) -> Condition:
        opening = self._accept("not", "(")
        if not opening:
            return self._test(self._path())
        self._depth += 1
        if self._depth > MAX_WHERE_NESTING:
            self._fail(f"at most {MAX_WHERE_NESTING} levels of brackets and NOT")
        inner = Not(self._term()) if opening == "not" else self._any()
        if opening == "(":
            self._expect(")")
        self._depth -= 1
        return inner

    def _test(self, path: str) -> Condition:
        if operator := self._accept("=", "==", "!=", "<>", "<", "<=", ">", ">="):
            test = Compare(path, "=" if operator in ("==", "!=", "<>") else operator, self._value())
            return Not(test) if operator in ("!=", "<>") else test
        if self._accept("is"):
            negated = self._accept("not")
            self._expect("null")
            return Not(IsNull(path)) if negated else IsNull(path)
        if self._accept("not"):
            return Not(self._membership(path))
        if self._rest[-1].text.lower() in ("and", "or", ")", ""):
            return Compare(path, "=", True)
        return self._membership(path)

    def _membership(self, path: str) -> Condition:
        if self._accept("between"):
            low = self._value()
            self._expect("and")
            return AllOf((Compare(path, ">=", low), Compare(path, "<=", self._value())))
        if not self._accept("in"):
            self._fail("one of =, !=, <, <=, >, >=, IN, BETWEEN and IS NULL")
        self._expect("(")
        choices = self._series(",", AnyOf, lambda: Compare(path, "=", self._value()))
        self._expect(")")
        return choices

    def _path(self) -> str:
        token = self._rest[-1]
        if token.kind in ("name", "quoted") and token.unquoted:
            return self._rest.pop().unquoted
        if token.kind != "word" or token.text.lower() in _RESERVED:
            self._fail("a field's name (in backticks if it is unusual)")
        return self._rest.pop().text

    def _value(self) -> Constant:
        token = self._rest[-1]
        if token.kind in ("text", "quoted"):
            return unicodedata.normalize("NFC", self._rest.pop().unquoted)
        if token.kind == "number":
            return Decimal(self._rest.pop().text)
        if truth := self._accept("true", "false"):
            return truth == "true"
        if token.text.lower() == "null":
            self._fail("a constant (nothing equals NULL: write IS NULL or IS NOT NULL)")
        return self._fail("a number, true, false, or text in quotes, as in 'DE'")

    def _accept(self, *spellings: str) -> str:
        return self._rest.pop().text.lower() if self._rest[-1].text.lower() in spellings else ""

    def _expect(self, spelling: str) -> None:
        if not self._accept(spelling):
            self._fail(spelling.upper() if spelling.isalpha() else repr(spelling))

    def _fail(self, expected: str) -> NoReturn:
        token = self._rest[-1]
        found = "the end" if token.kind == "end" else repr(token.text[:40])
        raise UsageError(
            f"cannot read --where at character {token.at + 1}: expected {expected}, found {found}",
            code="bad_filter",
        )
