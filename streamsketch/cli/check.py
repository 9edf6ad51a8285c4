"""`streamsketch check`: whether every watch's expectations hold, as an exit code."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STALE_AFTER,
    DEFAULT_STORE,
    JsonOption,
    ServerOption,
    StaleAfterOption,
    StoreOption,
    WatchesOption,
    ask_worker,
    chosen_store,
    is_typed,
    positive_seconds,
)
from streamsketch.errors import UnavailableError, UsageError
from streamsketch.query.window import Within

if TYPE_CHECKING:
    from streamsketch.server.settings import Watch


def check(
    context: typer.Context,
    config: WatchesOption = None,
    store: StoreOption = DEFAULT_STORE,
    server: ServerOption = None,
    stale_after: StaleAfterOption = DEFAULT_STALE_AFTER,
    as_json: JsonOption = False,
) -> None:
    """Judge the watches' expectations. Exit with 0 if all hold, and 3 if any fails or is unknown.

    With --server and no --config, they are the worker's own watches.
    """
    stale_seconds = positive_seconds("--stale-after", stale_after)
    if config is not None:
        answer = _check_file(context, config, store, server, stale_seconds)
    elif server:
        if is_typed(context, "stale_after"):
            raise UsageError(
                "the worker judges its own watches by its own --stale-after; leave that out, or "
                "give --config"
            )
        answer = ask_worker(server, "check")
    else:
        raise UsageError("give --config, a file with [[watch]] entries, or --server")
    if answer["state"] is None:
        raise UsageError(
            f"there is nothing to check: no [[watch]] of {config or server} has `expect`; "
            'add one such as expect = ["match_rate_left >= 0.99"]'
        )
    if as_json:
        terminal.print_json(answer)
    else:
        _print_table(answer["watches"])
    report.print_warnings(answer["warnings"])
    if answer["state"] != "holds":
        raise typer.Exit(report.NOT_CONFIRMED)


def _check_file(
    context: typer.Context, config: Path, store: str, server: str | None, stale_seconds: float
) -> dict[str, Any]:
    from streamsketch.server.settings import read_settings
    from streamsketch.server.watches import check_watches

    settings = read_settings(config)
    watches = [watch for watch in settings.watch if watch.expect]
    if not server:
        return _check_store(chosen_store(context, store, settings.store), watches, stale_seconds)
    # A worker that is out of reach fails here, and does not merely make each watch unknown.
    reachable = ask_worker(server, "status")["store_reachable"]
    ask = partial(ask_worker, server)
    return check_watches(watches, ask, stale_seconds, store_reachable=reachable)


def _check_store(store: str, watches: list["Watch"], stale_seconds: float) -> dict[str, Any]:
    from streamsketch.query.catalog import Catalog
    from streamsketch.server.questions import check_catalog
    from streamsketch.store.objects import open_objects

    catalog = Catalog(open_objects(store), stale_seconds=stale_seconds)
    catalog.refresh()
    if catalog.failure is not None:
        raise UnavailableError(catalog.failure)
    return check_catalog(catalog, watches)


def _print_table(watches: list[report.Members]) -> None:
    judged = [(watch["name"], each) for watch in watches for each in watch["expectations"]]
    terminal.print_table(
        ["state", "watch", "expected", "found", "interval"],
        [[each["state"], name, each["expect"], *_found(each)] for name, each in judged],
        right=["found"],
    )
    reasons = dict.fromkeys(f"{name}: {each['reason']}" for name, each in judged if each["reason"])
    remarks = [f"{watch['name']}: {remark}" for watch in watches for remark in _remarks(watch)]
    if reasons or remarks:
        print("", *map(terminal.safe, [*reasons, *remarks]), sep="\n")


def _remarks(watch: report.Members) -> Iterator[str]:
    """Yield what a watch's figures count, where their names do not say."""
    if watch["allowed"] and watch["expectations"]:
        asked = str(Within.parse(watch["within"]))
        yield f"{report.counted_delays(asked, watch['allowed'])}. {report.WHOLE_BUCKETS}"
    differing = [each for each in watch["expectations"] if each["statistic"] == "differing_rows"]
    if watch["sql"] is None and any(each["state"] == "fails" for each in differing):
        yield "A changed row counts twice. `streamsketch diff` names the keys."


def _found(expectation: report.Members) -> list[str]:
    statistic, estimate = expectation["statistic"], expectation["estimate"]
    if estimate is None or estimate["value"] is None:
        return ["-", "-"]
    group = f" for {expectation['group']}" if expectation["group"] else ""
    interval = report.interval(statistic, estimate)
    return [report.figure(statistic, estimate["value"]), interval + group]
