"""`streamsketch demo`: real data through the real pipeline, beside the exact answers."""

import contextlib
import tempfile
import time
from typing import Annotated

import typer

from consumers.commands.compiling import compile_on_both_cores
from consumers.commands.progress import progress_bar
from consumers.files.interrupts import terminating_as_interrupt
from streamsketch.cli import terminal
from streamsketch.definition import ColumnSpec

_ROWS_PER_SEND = 20_000
_TICK_SECONDS = 1.0


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Replay it all live, and serve the dashboard.")
    ] = False,
    bootstrap_servers: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Go through this Kafka cluster, in new topics."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port on loopback.")
    ] = 8080,
) -> None:
    """Estimate joins of New York flights beside their exact answers, and catch a shop's incident.

    It needs no broker and leaves no files.
    """
    compile_on_both_cores()
    with terminating_as_interrupt(), tempfile.TemporaryDirectory(prefix="streamsketch-") as store:
        if serve:
            with contextlib.suppress(KeyboardInterrupt):
                _serve(store, bootstrap_servers, port)
        else:
            _report(store, bootstrap_servers)


def _report(store: str, servers: str | None) -> None:
    from consumers.demo import feeds, incident, joins, query, report, tables
    from streamsketch.query.store import open_store

    columns = _with_tables(joins.columns_by_table() | incident.COLUMNS)
    data = {table: tables.load(table) for table in tables.TABLES} | incident.streams()
    total, sent = sum(map(len, data.values())), 0
    with (
        progress_bar("Streaming", total) as show,
        feeds.open_feed(store, columns, servers, live=False) as send,
    ):
        for table, rows in data.items():
            for start in range(0, len(rows), _ROWS_PER_SEND):
                send(table, piece := rows.slice(start, _ROWS_PER_SEND))
                sent += len(piece)
                show(sent, sent)
    print(
        f"Streamed {len(data['flights']):,} New York flights, {len(data['planes']):,} planes and "
        f"{len(data['weather']):,} weather reports\n{'through Kafka ' if servers else ''}into one "
        "sketch of fixed size for each column. The estimates\nuse only the sketches; the exact "
        "answers come from running each join."
    )
    stored = open_store(store)
    for join in joins.JOINS:
        left, right = (stored.column(str(spec.name)) for spec in (join.left, join.right))
        report.print_join(join, left, right, joins.exact_answers(join, data))
    incident.print_incident(store)
    query.print_query(stored, data)
    print(f"\n{tables.CREDIT}\n\nNext:")
    print("  streamsketch demo --serve                             the live dashboard")
    print("  streamsketch ingest a.csv --column a --key id         sketch your own files")
    print("  streamsketch query a b                                and join them")


def _serve(store: str, servers: str | None, port: int) -> None:
    from consumers.demo import feeds, incident, orders, replay, tables, watches
    from streamsketch.server.run import serving

    flights = replay.Replay({table: tables.load(table) for table in tables.TABLES}, _now_ms())
    start_ms, minute_ms = _now_ms() // 60_000 * 60_000, incident.MINUTE_MS
    # The first incident is just old enough to be judged, so the dashboard opens on it.
    fault = orders.Incident(start_ms - 6 * minute_ms, start_ms - minute_ms, 15 * minute_ms)
    shop = orders.Shop(start_ms - 20 * minute_ms, fault)
    columns = _with_tables(replay.COLUMNS | incident.COLUMNS)
    terminal.say("Loading the first two months of flights as the past hour.")
    with feeds.open_feed(store, columns, servers, live=True) as send:

        def catch_up() -> None:
            for table, rows in [*flights.until(_now_ms()), *shop.until(_now_ms())]:
                send(table, rows)

        catch_up()
        with serving(
            store, port=port, watches=watches.WATCHES, refresh_seconds=_TICK_SECONDS
        ) as address:
            print(f"Dashboard: {address}", flush=True)
            terminal.say(
                "A made-up shop loses payments for five minutes in every fifteen.\n"
                f"A day of 2013's flights passes each minute. Ctrl-C stops.\n{tables.CREDIT}"
            )
            while True:
                time.sleep(_TICK_SECONDS)
                catch_up()


def _with_tables(columns: dict[str, list[ColumnSpec]]) -> dict[str, list[ColumnSpec]]:
    """Each source's columns, and its table for SQL if it has one."""
    from consumers.demo.query import TABLES

    return columns | {name: [*columns.get(name, ()), table] for name, table in TABLES.items()}


def _now_ms() -> int:
    return int(time.time() * 1000)
