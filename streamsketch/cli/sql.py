"""`streamsketch sql`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    ConfidenceOption,
    JsonOption,
    ServerOption,
    StoreOption,
    ask_worker,
)
from streamsketch.cli.report import Members
from streamsketch.cli.terminal import number
from streamsketch.errors import UsageError
from streamsketch.limits import MAX_SQL_CHARS

ArrowOption = Annotated[
    Path | None,
    typer.Option(
        "--arrow",
        metavar="FILE",
        help="Write the result as an Arrow IPC file; with -, as a stream to standard output.",
    ),
]


def sql(
    query: Annotated[
        str, typer.Argument(help="One SELECT, or EXPLAIN SELECT. With -, read standard input.")
    ],
    store: StoreOption = DEFAULT_STORE,
    server: ServerOption = None,
    confidence: ConfidenceOption = 0.95,
    as_json: JsonOption = False,
    arrow: ArrowOption = None,
) -> None:
    """Ask in SQL over the sampled tables. Each aggregate has an interval.

    Joins must be on keys that were declared with --join-key; `streamsketch tables` lists them.
    EXPLAIN gives the size of each sub-join, the cheapest order and the keys that blow a join up.
    """
    if as_json and arrow:
        raise UsageError("give either --json or --arrow, not both")
    if query == "-":
        text = sys.stdin.buffer.read(4 * MAX_SQL_CHARS + 4)  # enough to tell that it is too long
        query = text.decode("utf-8-sig", "surrogateescape")
    answer = _answer(query, store, server, confidence)
    if as_json:
        terminal.print_json(answer)
    elif arrow:
        _write_arrow(answer, arrow)
    else:
        (_print_explanation if answer["kind"] == "explain" else _print_rows)(answer)
        print(report.freshness_line(answer))
    for assumption in () if as_json else answer["assumptions"]:
        terminal.say(f"assumed: {terminal.safe(assumption)}")
    report.print_warnings(answer["warnings"])


def _answer(query: str, store: str, server: str | None, confidence: float) -> Members:
    if server:
        return ask_worker(server, "sql", q=query, confidence=confidence)
    from streamsketch.sql.sandbox import SANDBOX

    SANDBOX.warm()  # it loads DuckDB while this process loads the store
    from streamsketch.query.store import open_store

    return open_store(store).sql(query, confidence=confidence)


def _write_arrow(answer: Members, path: Path) -> None:
    import pyarrow as pa

    from streamsketch.sql.arrow import to_arrow

    table = to_arrow(answer)
    if str(path) == "-":
        writer = pa.ipc.new_stream(sys.stdout.buffer, table.schema)
    else:
        writer = pa.ipc.new_file(str(path), table.schema)
    with writer:
        writer.write_table(table)


def _print_rows(answer: Members) -> None:
    """Print a result. Unless it is all exact, each estimate has its interval beside it."""
    headers, columns, right = [], [], []
    for column in answer["columns"]:
        name, unit = column["name"], " s" * (column["type"] == "seconds")
        cells = [row[name] for row in answer["rows"]]
        headers.append(name)
        columns.append([(_value if column["estimate"] else _plain)(c, unit) for c in cells])
        if column["type"] in ("number", "seconds"):
            right.append(name)
        if column["estimate"] and not answer["exact"]:
            headers.append(report.interval_header(answer["confidence"]))
            columns.append([_interval(cell) for cell in cells])
    terminal.print_table(headers, zip(*columns, strict=True), right=right)
    count = len(answer["rows"])
    kind = "example row" if answer["sample"] else "row"
    print(f"\n{count:,} {kind}{'s' * (count != 1)}{', exact' * answer['exact']}.")


def _print_explanation(answer: Members) -> None:
    interval = report.interval_header(answer["confidence"])
    sizes = [[row["tables"], *_figure(row["rows"])] for row in answer["rows"]]
    terminal.print_table(["sub-join", "rows", interval], sizes, right=["rows"])
    print(terminal.safe(f"Cheapest order: {', '.join(answer['order'])}").join("\n\n"))
    terminal.print_table(["step", "rows", interval], _steps(answer["plan"]), right=["rows"])
    if answer["heavy_keys"]:
        print("\nKeys that blow a join up:\n")
        figures = ["left rows", "right rows", "share", "joined rows"]
        rows = [_heavy_key(key, exact=answer["exact"]) for key in answer["heavy_keys"]]
        terminal.print_table(["join", "key", *figures, interval], rows, right=figures)
        if not answer["exact"]:
            print("\n~ marks a rough figure. The interval of the joined rows shows how rough.")
    print()


def _heavy_key(key: Members, *, exact: bool) -> list[str]:
    """A share rests on the whole join, so it can be rough where the key's own rows are exact."""
    mark = "" if key["rows"]["exact"] else "~"
    sides = (f"{mark}{key[side]:,}" for side in ("left_rows", "right_rows"))
    share = f"{key['share']:.1%}" if exact else f"~{key['share']:.0%}"
    return [key["join"], key["key"], *sides, share, *_figure(key["rows"])]


def _steps(step: Members, depth: int = 0) -> Iterator[list[str]]:
    yield ["  " * depth + step["label"], *_figure(step["rows"])]
    for child in step["children"]:
        yield from _steps(child, depth + 1)


def _figure(estimate: Members) -> tuple[str, str]:
    return _value(estimate), _interval(estimate)


def _value(estimate: Members, unit: str = "") -> str:
    if estimate["value"] is None:
        return "NULL"
    return (_exact_number if estimate["exact"] else number)(estimate["value"]) + unit


def _exact_number(value: float) -> str:
    """Keep ten digits, and any units and cents. The rest may be the rounding error of a long sum.

    >>> [_exact_number(v) for v in (3058290.91999999, 0.915191740412979, 98765432109.87002, 1e14)]
    ['3,058,290.92', '0.9151917404', '98,765,432,109.87', '100,000,000,000,000']
    """
    digits = min(max(len(f"{abs(value):.0f}") + 2, 10), 15)
    return f"{value:,.{digits}g}"


def _interval(estimate: Members) -> str:
    if estimate["exact"]:
        return "exact"
    if estimate["low"] is None and estimate["high"] is None:
        return f"unknown: {estimate['reason']}"
    low, high = ("?" if estimate[end] is None else number(estimate[end]) for end in ("low", "high"))
    return f"{low} to {high}"


def _plain(value: Any, unit: str) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, float):  # 0.1 + 0.2 is shown as 0.3
        value = float(f"{value:.15g}")
    return (str(value).lower() if isinstance(value, bool) else str(value)) + unit
