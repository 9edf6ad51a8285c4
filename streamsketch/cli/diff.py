"""`streamsketch diff`: compares two columns row by row, and prints what differs."""

from typing import Annotated, Any

import typer

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    ConfidenceOption,
    FromOption,
    JsonOption,
    LastOption,
    ServerOption,
    StoreOption,
    ToOption,
    ask_worker,
)
from streamsketch.cli.terminal import number


def diff(
    left: Annotated[str, typer.Argument(help="A column built with --diff, or some of it.")],
    right: Annotated[str, typer.Argument(help="The column that should hold the same rows.")],
    store: StoreOption = DEFAULT_STORE,
    server: ServerOption = None,
    last: LastOption = None,
    start: FromOption = None,
    end: ToOption = None,
    confidence: ConfidenceOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Prove that two columns hold the same rows, or name the rows that differ.

    Exits with 0 if they are identical, and with 3 if they differ or it cannot tell.
    """
    asked: dict[str, Any] = {"last": last, "start": start, "end": end, "confidence": confidence}
    if server:
        answer = ask_worker(server, "diff", left=left, right=right, **asked)
    else:
        from streamsketch.query.store import open_store

        answer = open_store(store).diff(left, right, **asked)
    if as_json:
        terminal.print_json(answer)
    else:
        _print_diff(answer)
    told = answer["caveats"] if answer["verdict"] == "unknown" and not as_json else ()
    report.print_warnings([text for text in answer["warnings"] if text not in told])
    if not answer["identical"]:
        raise typer.Exit(report.NOT_CONFIRMED)


def _print_diff(answer: report.Members) -> None:
    """Print the keys and buckets that differ. The verdict comes last, so no list can hide it."""
    if answer["keys"] or answer["unclassified_keys"] or answer["pending_keys"]:
        _print_keys(answer)
    if buckets := [each for each in answer["buckets"] if each["differing_rows"]["high"]]:
        _print_buckets(buckets)
    left, right = (f"{each['rows']:,} rows of {each['selector']}" for each in answer["columns"])
    span = f", from {answer['from']} to {answer['to']}" if answer["from"] else ""
    fields = ", ".join(answer["columns"][0]["compared"])
    print(terminal.safe(f"Compared {left} with {right} on {fields}{span}."))
    if answer["pending_rows"]:
        print(f"{answer['pending_rows']:,} newer rows are pending.")
    print(report.freshness_line(answer))
    print(terminal.safe(_verdict(answer)))


def _print_keys(answer: report.Members) -> None:
    meanings = {side: f"more in {answer[side]}" for side in ("left", "right")}
    meanings["changed"] = "changed"
    rows = [
        [_name(key), meanings[key["kind"]] + remark, f"{key['rows']:,}", key["from"] or "-"]
        for member, remark in (("keys", ""), ("pending_keys", " (pending)"))
        for key in answer[member]
    ]
    rows += [[key, "unclassified", "-", "-"] for key in answer["unclassified_keys"]]
    shown = None if answer["buckets"] or answer["pending_keys"] else -1
    headers = ["key", "difference", "rows", "bucket"]
    terminal.print_table(headers[:shown], [row[:shown] for row in rows], right=["rows"])
    print()


def _name(key: report.Members) -> str:
    """Return a key's text. Keys that were cut may look alike, so they get their ids too."""
    return f"{key['key']} #{key['id']}" if key["key"].endswith("...") else str(key["key"])


def _print_buckets(buckets: list[report.Members]) -> None:
    figures = ["left rows", "right rows", "differing rows"]
    terminal.print_table(
        ["from", "to", *figures],
        [
            [
                *(each["from"], each["to"], f"{each['left_rows']:,}", f"{each['right_rows']:,}"),
                _count(each["differing_rows"]),
            ]
            for each in buckets
        ],
        right=figures,
    )
    print()


def _count(estimate: report.Members) -> str:
    if estimate["exact"] or estimate["high"] is None:
        return number(estimate["value"])
    return f"{number(estimate['value'])} ({number(estimate['low'])} to {number(estimate['high'])})"


def _verdict(answer: report.Members) -> str:
    count = answer["differing_rows"]
    if answer["verdict"] == "identical":
        return "Identical."
    if answer["verdict"] == "unknown":
        seen = f"Rows that seem to differ: {number(count['value'])}. " if count["value"] else ""
        return f"Cannot tell. {seen}Why: {'; and '.join(answer['caveats'])}."
    if not count["exact"]:
        return f"Different: about {_count(count)} rows; {count['reason']}."
    changed = any(key["kind"] == "changed" for key in answer["keys"])
    twice = ", where a changed row counts twice" if changed else ""
    return f"Different: {_count(count)} row{'s' * (count['value'] != 1)}{twice}."
