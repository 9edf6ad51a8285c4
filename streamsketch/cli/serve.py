"""`streamsketch serve`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from streamsketch.cli import terminal
from streamsketch.cli.options import DEFAULT_STORE, StoreOption
from streamsketch.durations import parse_duration
from streamsketch.errors import UsageError

# There is no flag for the token itself: a command line is visible to every user of the machine.
_TOKEN_VARIABLE = "STREAMSKETCH_TOKEN"


def _option(name: str, meaning: str, **details: Any) -> Any:
    variable = f"STREAMSKETCH_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=meaning, **details)


def serve(
    context: typer.Context,
    store: StoreOption = DEFAULT_STORE,
    host: Annotated[str, _option("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _option("port", "0 picks a free one.", min=0, max=65_535)] = 8080,
    config: Annotated[
        Path | None, _option("config", "TOML settings with [[watch]] pairs.", metavar="FILE")
    ] = None,
    token_file: Annotated[
        Path | None,
        _option("token-file", f"Holds the bearer token; or set {_TOKEN_VARIABLE}.", metavar="FILE"),
    ] = None,
    allow_unauthenticated: Annotated[
        bool, _option("allow-unauthenticated", "Serve other machines without a token.")
    ] = False,
    refresh_interval: Annotated[
        str, _option("refresh-interval", "How often to look for snapshots.", metavar="DURATION")
    ] = "2s",
    stale_after: Annotated[
        str,
        _option("stale-after", "The silence that makes a Kafka source stale.", metavar="DURATION"),
    ] = "5m",
    cache_mb: Annotated[
        int, _option("cache-mb", "Memory for cached sketches, in MiB.", min=1)
    ] = 512,
) -> None:
    """Answer queries over HTTP, with a dashboard and Prometheus metrics."""
    from streamsketch.server.run import serve_store
    from streamsketch.server.settings import WorkerSettings, read_settings

    settings = read_settings(config) if config else WorkerSettings()
    origin = context.get_parameter_source("store")
    if settings.store and origin is not None and origin.name == "DEFAULT":
        store = settings.store
    serve_store(
        store,
        host,
        port,
        token=_token(token_file),
        allow_unauthenticated=allow_unauthenticated,
        watches=settings.watch,
        refresh_seconds=_positive_seconds("--refresh-interval", refresh_interval),
        stale_seconds=_positive_seconds("--stale-after", stale_after),
        cache_bytes=cache_mb << 20,
        on_ready=lambda address: terminal.say(f"Serving on {address} (Ctrl-C stops it)"),
    )


def _token(path: Path | None) -> str | None:
    if path is None:
        token = os.environ.get(_TOKEN_VARIABLE)
        return None if token is None else token.strip()
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise UsageError(f"cannot read the token file {path}: {error.strerror}") from None


def _positive_seconds(flag: str, text: str) -> float:
    seconds = parse_duration(text)
    if seconds <= 0:
        raise UsageError(f"{flag} must be above zero, found {text!r}")
    return seconds
