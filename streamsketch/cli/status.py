"""`streamsketch status`: what each partition's consumer last reported."""

from typing import Any

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    JsonOption,
    ServerOption,
    StoreOption,
    ask_worker,
)
from streamsketch.durations import format_age

_HEADERS = ("name", "source", "state", "last reader", "next offset", "lag", "updated", "last error")


def status(
    store: StoreOption = DEFAULT_STORE, server: ServerOption = None, as_json: JsonOption = False
) -> None:
    """Show each partition's consumer, position, lag and last error."""
    reply = ask_worker(server, "status") if server else _from_store(store)
    if as_json:
        terminal.print_json(reply)
    elif reply["partitions"]:
        terminal.print_table(_HEADERS, map(_cells, reply["partitions"]), right=_HEADERS[4:6])
    elif not reply["warnings"]:
        terminal.say("The store is empty. `up`, `ingest` and `consume` fill it.")
    report.print_warnings(reply["warnings"])


def _from_store(store: str) -> dict[str, Any]:
    from streamsketch.query.catalog import Catalog
    from streamsketch.query.status import answer_status
    from streamsketch.store.objects import open_objects

    return Catalog(open_objects(store)).read_and_ask(answer_status, None)


def _cells(row: dict[str, Any]) -> list[str]:
    error = row["last_error"] and f"{row['last_error_time']} {row['last_error']}"
    return [
        row["name"] + (" (table)" if row["type"] == "table" else ""),
        row["source"],
        row["state"],
        row["consumer"] or "-",
        terminal.number(row["next_offset"]),
        terminal.number(row["lag"]),
        "-" if row["age_seconds"] is None else f"{format_age(row['age_seconds'])} ago",
        error or "-",
    ]
