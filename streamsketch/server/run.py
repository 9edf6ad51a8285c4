"""Running the worker: its socket, the thread that polls the store, and shutting down."""

import contextlib
import ipaddress
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import uvicorn

from streamsketch.allocator import reuse_freed_memory
from streamsketch.errors import StreamsketchError, UsageError
from streamsketch.limits import MAX_REQUEST_BYTES
from streamsketch.query import sql
from streamsketch.query.catalog import DEFAULT_CACHE_BYTES, DEFAULT_STALE_SECONDS, Catalog
from streamsketch.server.app import create_app
from streamsketch.server.problems import ProblemProtocol
from streamsketch.server.settings import Watch
from streamsketch.server.warm_up import warm_up
from streamsketch.signals import STOP_SIGNALS, handled
from streamsketch.store.objects import open_objects

log = logging.getLogger(__name__)

_FIRST_POLL_SECONDS = 5  # a store that takes longer is left to /readyz
_SHUTDOWN_SECONDS = 10


def serve_store(
    url: str | os.PathLike[str],
    host: str = "127.0.0.1",
    port: int = 8080,
    *,
    on_ready: Callable[[str], None] | None = None,
    **options: Any,
) -> None:
    """Serve until SIGINT or SIGTERM. It takes the options of `serving`."""
    with (
        serving(url, host, port, **options) as address,
        # SIGINT too, which a shell makes its background jobs ignore.
        handled(STOP_SIGNALS, signal.default_int_handler),
        contextlib.suppress(KeyboardInterrupt),
    ):
        if on_ready:
            on_ready(address)
        threading.Event().wait()


@contextlib.contextmanager
def serving(
    url: str | os.PathLike[str],
    host: str = "127.0.0.1",
    port: int = 8080,
    *,
    token: str | None = None,
    allow_unauthenticated: bool = False,
    watches: Sequence[Watch] = (),
    refresh_seconds: float = 2.0,
    stale_seconds: float = DEFAULT_STALE_SECONDS,
    cache_bytes: int = DEFAULT_CACHE_BYTES,
) -> Iterator[str]:
    """Serve on other threads for the length of the block, which starts once the worker is ready.

    Gives the worker's address.
    """
    family, address = _resolve(host, port)
    remedy = "set STREAMSKETCH_TOKEN or --token-file, or pass --allow-unauthenticated"
    _check_access(host, address[0], token, remedy, allow_unauthenticated=allow_unauthenticated)
    reuse_freed_memory()
    # A worker may start before the first consumer has made the folder.
    objects = open_objects(url, create=True)
    catalog = Catalog(objects, cache_bytes=cache_bytes, stale_seconds=stale_seconds)
    warm = threading.Event()
    app = create_app(
        catalog, token=token, any_host=allow_unauthenticated, watches=watches, is_warm=warm.is_set
    )
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        http=ProblemProtocol,
        # Well above our own limit, so that a long request gets a problem document from the gate.
        h11_max_incomplete_event_size=16 * MAX_REQUEST_BYTES,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    server = uvicorn.Server(config)
    with _listen(family, address) as listener, _refreshing(catalog, refresh_seconds):
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            warm_up()
            warm.set()
            yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join(2 * _SHUTDOWN_SECONDS)


def check_address(host: str, port: int, token: str | None) -> None:
    """Refuse an address that `serving` would, for a caller with long work to do first.

    The refusal names none of the options that only `serve` has.
    """
    family, address = _resolve(host, port)
    _check_access(host, address[0], token, "set STREAMSKETCH_TOKEN, or leave out --host")
    _listen(family, address).close()


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot listen on the host {host!r}: {error}; check --host") from None
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address


def _check_access(
    host: str, address: str, token: str | None, remedy: str, *, allow_unauthenticated: bool = False
) -> None:
    if token is not None:
        if not (token and token.isascii() and token.isprintable() and " " not in token):
            raise UsageError("the token must be one word of printable ASCII, and not empty")
    elif not (allow_unauthenticated or ipaddress.ip_address(address).is_loopback):
        raise UsageError(
            f"refusing to serve on {host} without a token, as other machines could read every "
            f"column; {remedy}"
        )


def _listen(family: socket.AddressFamily, address: Any) -> socket.socket:
    try:
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise StreamsketchError(
            f"cannot listen on {address[0]} port {address[1]}: {os.strerror(error.errno or 0)}; "
            "choose another with --host or --port"
        ) from None
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextlib.contextmanager
def _refreshing(catalog: Catalog, seconds: float) -> Iterator[None]:
    stop, polled = threading.Event(), threading.Event()

    def poll() -> None:
        had_tables = False
        while not stop.is_set():
            catalog.refresh()
            polled.set()
            if not had_tables and (had_tables := bool(catalog.listing and catalog.listing.tables)):
                sql.warm_up()
            stop.wait(seconds)

    threading.Thread(target=poll, name="refresh", daemon=True).start()
    try:
        listing = catalog.listing if polled.wait(_FIRST_POLL_SECONDS) else None
        if listing and not (listing.columns or listing.tables):
            log.warning("the store %s holds no columns yet", catalog.reader.objects.url)
        yield
    finally:
        stop.set()
