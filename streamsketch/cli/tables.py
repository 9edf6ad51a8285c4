"""`streamsketch tables`."""

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    JsonOption,
    ServerOption,
    StoreOption,
    ask_worker,
)
from streamsketch.durations import format_duration

_COUNTS = ("rows", "held", "sources", "lag")
_ALWAYS = ("table", "rows", "held", "join keys", "sources")


def tables(
    store: StoreOption = DEFAULT_STORE, server: ServerOption = None, as_json: JsonOption = False
) -> None:
    """List the tables of a store, with their fields, join keys and freshness."""
    if server:
        answer = ask_worker(server, "tables")
    else:
        from streamsketch.query.store import open_store

        answer = open_store(store).tables()
    if as_json:
        terminal.print_json(answer)
    elif answer["tables"]:
        _print_tables(answer["tables"])
    elif not answer["warnings"]:
        terminal.say("The store has no tables yet. `ingest` and `consume` add them, with --table.")
    report.print_warnings(answer["warnings"])


def _print_tables(listed: list[report.Members]) -> None:
    report.print_listing([_cells(each) for each in listed], always=_ALWAYS, right=_COUNTS)
    print()
    for table in listed:
        fields = ", ".join(f"{field['name']} {field['type']}" for field in table["fields"])
        print(terminal.safe(f"{table['name']}: {fields or 'no rows yet'}"))


def _cells(table: report.Members) -> dict[str, str]:
    rows, bucket_seconds = table["rows"], table["bucket_seconds"]
    return {
        "table": table["name"],
        "rows": f"{'' if rows['exact'] else 'about '}{rows['value']:,.0f}",
        "held": "all" if table["exact"] else f"{table['held_rows']:,}",
        "id": ",".join(table["id"]),
        "join keys": "; ".join(",".join(key) for key in table["join_keys"]),
        "bucket": format_duration(bucket_seconds) if bucket_seconds else "",
        "sources": f"{len(table['sources']):,}",
        "lag": "" if table["lag"] is None else f"{table['lag']:,}",
        "updated": report.updated(table),
    }
