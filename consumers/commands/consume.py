"""`streamsketch consume`: keeps columns and tables up to date from Kafka topics."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import Annotated

from consumers.commands.compiling import compile_on_both_cores
from consumers.kafka.settings import ClientOptions, KafkaOptions
from consumers.settings.groups import option
from consumers.settings.options import (
    ColumnOptions,
    ConfigOption,
    RejectionOptions,
    WriterStoreOption,
    with_option_groups,
)
from streamsketch.cli.options import DEFAULT_STORE
from streamsketch.cli.terminal import say
from streamsketch.errors import StreamsketchError
from streamsketch.signals import STOP_SIGNALS, handled


@with_option_groups
def consume(
    client: ClientOptions,
    kafka: KafkaOptions,
    columns: ColumnOptions,
    rejections: RejectionOptions,
    config: ConfigOption = None,
    store: WriterStoreOption = None,
    metrics_port: Annotated[
        int | None, option("metrics-port", "PORT", "Serve /metrics, /healthz and /readyz here.")
    ] = None,
    metrics_host: Annotated[
        str, option("metrics-host", "HOST", "The address for --metrics-port.")
    ] = "127.0.0.1",
) -> None:
    """Sketch columns from Kafka topics. Start more consumers to share the partitions."""
    compile_on_both_cores()
    with stop_on_signal() as stop, ExitStack() as opened:
        from consumers.kafka.run import consume_settings
        from consumers.kafka.sources import settings_of
        from consumers.metrics import serve_metrics

        settings = settings_of(kafka, columns, config)
        settings = replace(settings, rejections=rejections.over(settings.rejections))
        if metrics_port is not None:
            opened.enter_context(closing(serve_metrics(metrics_port, metrics_host)))
        store_url = store or settings.store or DEFAULT_STORE
        finished = consume_settings(settings, store_url, client, kafka, stop=stop, tell=say)
    if kafka.until_end and not finished:
        raise StreamsketchError("stopped before the end of the topics; run it again to go on")


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first signal asks for last snapshots. A second one ends the process at once."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        stop.set()
        with suppress(OSError):  # not `print`, which the signal may have interrupted
            os.write(2, b"stopping after the work in hand; a second signal ends it at once\n")
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    with handled(STOP_SIGNALS, handle):
        yield stop
