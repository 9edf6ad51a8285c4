"""`streamsketch demo`: real data through the real pipeline, beside the exact answers."""

import contextlib
import tempfile
import time
from typing import Annotated

import typer

from consumers.commands.progress import progress_bar
from consumers.files.interrupts import terminating_as_interrupt
from streamsketch.cli import terminal

_ROWS_PER_SEND = 20_000
_TICK_SECONDS = 1.0


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Replay the flights live, and serve the dashboard.")
    ] = False,
    bootstrap_servers: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Go through this Kafka cluster, in new topics."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port on loopback.")
    ] = 8080,
) -> None:
    """Sketch four months of New York flights, and show estimates beside exact answers.

    It needs no broker and leaves no files.
    """
    with terminating_as_interrupt(), tempfile.TemporaryDirectory(prefix="streamsketch-") as store:
        if serve:
            with contextlib.suppress(KeyboardInterrupt):
                _serve(store, bootstrap_servers, port)
        else:
            _report(store, bootstrap_servers)


def _report(store: str, servers: str | None) -> None:
    from consumers.demo import feeds, joins, report, tables
    from streamsketch.query.store import open_store

    columns = joins.columns_by_table()
    data = {table: tables.load(table) for table in columns}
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
    print(f"\n{tables.CREDIT}\n\nNext:")
    print("  streamsketch demo --serve                             the live dashboard")
    print("  streamsketch ingest a.csv --column a --key id         sketch your own files")
    print("  streamsketch query a b                                and join them")


def _serve(store: str, servers: str | None, port: int) -> None:
    from consumers.demo import feeds, replay, tables
    from streamsketch.server.run import serving

    stream = replay.Replay({table: tables.load(table) for table in tables.TABLES}, _now_ms())
    terminal.say("Loading the first two months of flights as the past hour.")
    with feeds.open_feed(store, replay.COLUMNS, servers, live=True) as send:

        def catch_up() -> None:
            for table, rows in stream.until(_now_ms()):
                send(table, rows)

        catch_up()
        with serving(store, port=port, refresh_seconds=_TICK_SECONDS) as address:
            print(f"Dashboard: {address}", flush=True)
            terminal.say(f"A day of 2013 passes each minute. Ctrl-C stops.\n{tables.CREDIT}")
            while True:
                time.sleep(_TICK_SECONDS)
                catch_up()


def _now_ms() -> int:
    return int(time.time() * 1000)
