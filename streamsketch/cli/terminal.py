"""Printing. Results go to standard output, all else to standard error; users' text stays text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_UNWRAPPED = 10_000  # the width of a pipe or file: a row is one line, for grep


def safe(text: object) -> str:
    r"""The text with control and invisible characters spelt out, so a terminal only shows it.

    >>> print(safe("a\x1b[2J\n"))
    a\x1b[2J\n
    """
    plain = str(text)
    if plain.isprintable():
        return plain
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in plain)


def say(message: object) -> None:
    """Progress or a remark, on standard error."""
    print("\n".join(map(safe, str(message).split("\n"))), file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"warning: {message}")


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False, indent=2))


def console(*, stderr: bool = False) -> "Console":
    """A console that reads no markup. Progress bars want `stderr=True`."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNWRAPPED
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, right: Iterable[str] = ()
) -> None:
    """A table on standard output. The columns named in `right` are aligned right."""
    from rich.cells import cell_len

    lines = [[safe(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    to_right = set(right)
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = []
        for header, cell, width in zip(headers, line, widths, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(padding + cell if header in to_right else cell + padding)
        print("  ".join(cells).rstrip())


def number(value: float | None) -> str:
    """A number for reading: whole ones in full, others to about five digits.

    >>> [number(v) for v in (284170.0, 1068.65011, 0.5379833, 1.5e20, None)]
    ['284,170', '1,068.7', '0.53798', '1.5e+20', '-']
    """
    if value is None or not math.isfinite(value):
        return "-"
    if 10_000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.5g}"
