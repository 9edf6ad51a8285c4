"""`streamsketch columns`."""

from collections.abc import Sequence

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    JsonOption,
    ServerOption,
    StoreOption,
    ask_worker,
)
from streamsketch.durations import format_duration

_COUNTS = ("rows", "skipped", "rejected", "late", "sources", "lag")
_ALWAYS = ("column", "rows")


def columns(
    store: StoreOption = DEFAULT_STORE, as_json: JsonOption = False, server: ServerOption = None
) -> None:
    """List the columns of a store, with their rows, freshness and lag."""
    listed, warnings = (ask_worker(server, "columns"), []) if server else _from_store(store)
    if as_json:
        terminal.print_json(listed)
    elif listed:
        report.print_listing([_cells(each) for each in listed], always=_ALWAYS, right=_COUNTS)
    elif not warnings:
        terminal.say("The store has no columns yet. `ingest` and `consume` add them.")
    report.print_warnings([*warnings, *(each for column in listed for each in column["warnings"])])


def _from_store(store: str) -> tuple[Sequence[report.Members], list[str]]:
    from streamsketch.query.catalog import Catalog
    from streamsketch.query.columns import list_columns, store_warnings
    from streamsketch.store.objects import open_objects

    return Catalog(open_objects(store)).read_and_ask(
        lambda context: (list_columns(context), store_warnings(context)), None
    )


def _cells(column: report.Members) -> dict[str, str]:
    bucket_seconds, split_by = column["bucket_seconds"], column["split_by"]
    return {
        "column": column["selector"],
        "rows": f"{column['rows']:,}",
        "skipped": f"{column['skipped']:,}",
        "rejected": f"{sum(column['rejected'].values()):,}",
        "late": f"{column['late']:,}",
        "key": ",".join(column["key"]),
        "value": column["value"] or "",
        "bucket": format_duration(bucket_seconds) if bucket_seconds else "",
        "split by": f"{split_by} ({len(column['segments']):,})" if split_by else "",
        "sources": f"{len(column['sources']):,}",
        "lag": "" if column["lag"] is None else f"{column['lag']:,}",
        "updated": report.updated(column),
    }
