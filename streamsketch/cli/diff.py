"""`streamsketch diff`: compares two columns row by row, and prints what differs."""

import sys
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

_SHOWN_PENDING_KEYS = 10  # they prove nothing yet, so a few examples do
_ENDS_EARLY = "has no later events"  # in the caveat about a side whose events end first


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
        report.print_warnings(answer["warnings"])
    else:
        _print_diff(answer)
        sys.stdout.flush()
        report.print_warnings(text for text in answer["warnings"] if text not in answer["caveats"])
        # The verdict comes last, so that no list or warning can hide it.
        print(terminal.safe(_verdict(answer) + _caveats(answer) + _advice(answer, last, end)))
    if not answer["identical"]:
        raise typer.Exit(report.NOT_CONFIRMED)


def _print_diff(answer: report.Members) -> None:
    """Print the keys and buckets that differ, and what was compared."""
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


def _print_keys(answer: report.Members) -> None:
    meanings = {side: f"more in {answer[side]}" for side in ("left", "right")}
    meanings["changed"] = "changed"
    pending = answer["pending_keys"]
    rows = [
        [_name(key), meanings[key["kind"]] + remark, f"{key['rows']:,}", key["from"] or "-"]
        for keys, remark in ((answer["keys"], ""), (pending[:_SHOWN_PENDING_KEYS], " (pending)"))
        for key in keys
    ]
    rows += [[key, "unclassified", "-", "-"] for key in answer["unclassified_keys"]]
    shown = None if answer["buckets"] or pending else -1
    headers = ["key", "difference", "rows", "bucket"]
    terminal.print_table(headers[:shown], [row[:shown] for row in rows], right=["rows"])
    if len(pending) > _SHOWN_PENDING_KEYS:
        print(f"--json lists {len(pending) - _SHOWN_PENDING_KEYS:,} more pending keys.")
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
    unlisted = answer["unclassified_keys"] or (count["value"] and not answer["keys"])
    changed = unlisted or any(key["kind"] == "changed" for key in answer["keys"])
    twice = ", where a changed row counts twice" if changed else ""
    if answer["verdict"] == "unknown":
        seen = f" Rows that seem to differ: {number(count['value'])}{twice}."
        return "Cannot tell." + (seen if count["value"] else "")
    if not count["exact"]:
        return f"Different: about {_count(count)} rows{twice}; {count['reason']}."
    return f"Different: {_count(count)} row{'s' * (count['value'] != 1)}{twice}."


def _caveats(answer: report.Members) -> str:
    return "".join(f" Caveat: {text}." for text in answer["caveats"])


def _advice(answer: report.Members, last: str | None, end: str | None) -> str:
    """Say how to compare past the end of the shorter side. A watch cannot, so no reply says it."""
    if end is not None or not any(_ENDS_EARLY in text for text in answer["caveats"]):
        return ""
    option = f"--to {answer['freshness']['updated']}" + " in place of --last" * (last is not None)
    return f" If the copy should have them by now, compare them with {option}"
