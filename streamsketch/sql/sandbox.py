"""Running queries in child processes, which are killed when they pass a limit.

DuckDB cannot be interrupted inside one function call, and does not count that call's memory, so
only a process can be stopped for certain. A child also has none of this process's environment, and
keeps DuckDB and sqlglot out of it.
"""

import atexit
import json
import logging
import mmap
import os
import socket
import subprocess
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamsketch import errors
from streamsketch.errors import StreamsketchError, UnavailableError, UsageError
from streamsketch.limits import MAX_SQL_CHARS, MAX_SQL_MEMORY_BYTES, MAX_SQL_SECONDS

if TYPE_CHECKING:
    from streamsketch.sql.table import Table

log = logging.getLogger(__name__)

_PROCESSES = 2  # so that one slow query does not hold up the rest
_HELD_BYTES = 256 << 20  # of tables that a child keeps between queries
_REPLY_BYTES = 64 << 20
_LOADING_SECONDS = 120.0
_WATCH_SECONDS = 0.02
_START = (
    "import sys; sys.path[:] = sys.argv[2:]\n"
    "from streamsketch.sql.child import serve; serve(int(sys.argv[1]))"
)
_INHERITED = ("PYTHONHOME", "PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX", "LD_LIBRARY_PATH")


class LazyTable(NamedTuple):
    """A table that is loaded only if a child does not hold that version of it."""

    version: Hashable
    load: Callable[[], "Table"]


Finder = Callable[[list[str]], Sequence[LazyTable]]


class Sandbox:
    """A pool of children, started on demand. Safe to use from many threads."""

    def __init__(
        self, seconds: float = MAX_SQL_SECONDS, memory_bytes: int = MAX_SQL_MEMORY_BYTES
    ) -> None:
        self._limits = seconds, memory_bytes
        self._reset()
        atexit.register(self.close)
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._idle: list[_Child] = []
        self._slots = threading.BoundedSemaphore(_PROCESSES)

    def warm(self) -> None:
        """Start a child now, so that it imports its libraries while the caller does other work."""
        if not self._idle:
            self._idle.append(_Child(*self._limits))

    def ask(self, text: str, confidence: float, find: Finder) -> dict[str, Any]:
        """Return the reply to a query. `find` gives the table for each name in it."""
        if len(text) > MAX_SQL_CHARS:
            raise UsageError(
                f"a query may have {MAX_SQL_CHARS:,} characters, and this has {len(text):,}; "
                "shorten it",
                code="query_too_long",
            )
        if "\0" in text or any("\ud800" <= character <= "\udfff" for character in text):
            raise UsageError("the query is not valid text; send it as UTF-8", code="bad_sql")
        if not self._slots.acquire(timeout=self._limits[0]):
            raise UnavailableError("other queries are still running; ask again soon", code="busy")
        child = None
        try:
            child = self._take()
            return child.ask(text, confidence, find)
        finally:
            if child is not None and child.alive:
                self._idle.append(child)
            self._slots.release()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().stop()

    def _take(self) -> "_Child":
        with suppress(IndexError):
            while not (child := self._idle.pop()).alive:
                child.stop()
            return child
        return _Child(*self._limits)


class _Child:
    def __init__(self, seconds: float, memory_bytes: int) -> None:
        self._seconds, self._memory_bytes = seconds, memory_bytes
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(theirs.fileno()), *filter(None, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={name: os.environ[name] for name in _INHERITED if name in os.environ}
                | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent
            )
        self._channel = Connection(ours.detach())
        self._ready = False
        self._held: OrderedDict[Hashable, tuple[int, int]] = OrderedDict()  # numbers and bytes
        self._numbers = count()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._channel.close()

    def ask(self, text: str, confidence: float, find: Finder) -> dict[str, Any]:
        refusal = None
        try:
            self._ready = self._ready or self._receive(loading=True)["ready"]
            self._channel.send((text, confidence, self._seconds))
            message = self._receive(loading=False)
            if "tables" in message:
                refusal = self._send_tables(message["tables"], find)
                message = self._receive(loading=True)
            if "loaded" in message:
                message = self._receive(loading=False)
            if "out_of_memory" in message:
                raise self._out_of_memory()
        except (EOFError, OSError):
            self.stop()
            raise StreamsketchError(
                f"the process that ran the query ended with status {self._process.returncode}; "
                "the machine may be short of memory"
            ) from None
        except BaseException:
            self.stop()
            raise
        if self._resident_bytes() > _HELD_BYTES + self._memory_bytes:
            self.stop()  # memory that queries left behind must not add up
        if refusal is not None:
            raise refusal
        if "error" in message:
            raise getattr(errors, message["error"])(message["message"], code=message["code"])
        if "fault" in message:
            log.error("a query failed: %s", message["fault"])
            raise StreamsketchError("the query met a fault in streamsketch; please report it")
        return message["reply"]

    def _send_tables(self, names: list[str], find: Finder) -> Exception | None:
        """Send the tables that the child lacks, or tell it to give up and return the cause."""
        try:
            tables = find(names)
            new = {each.version: each.load() for each in tables if each.version not in self._held}
        except Exception as error:
            self._channel.send((None, {}, []))
            return error
        for version, table in new.items():
            self._held[version] = next(self._numbers), table.nbytes
        for each in tables:
            self._held.move_to_end(each.version)
        dropped, needed = [], len({each.version for each in tables})
        while len(self._held) > needed and sum(n for _, n in self._held.values()) > _HELD_BYTES:
            dropped.append(self._held.popitem(last=False)[1][0])
        numbers = [self._held[each.version][0] for each in tables]
        self._channel.send((numbers, {self._held[v][0]: t for v, t in new.items()}, dropped))
        return None

    def _receive(self, *, loading: bool) -> dict[str, Any]:
        """Wait for a message. A query's limits do not apply to loading libraries and tables."""
        seconds = _LOADING_SECONDS if loading else self._seconds
        deadline, before = time.monotonic() + seconds, self._resident_bytes()
        while not self._channel.poll(_WATCH_SECONDS):
            if not loading and self._resident_bytes() - before > self._memory_bytes:
                raise self._out_of_memory()
            if time.monotonic() > deadline:
                raise UsageError(
                    f"the query was stopped after {seconds:g} seconds; filter its tables, or "
                    "simplify its expressions",
                    code="query_timeout",
                )
        try:
            return json.loads(self._channel.recv_bytes(_REPLY_BYTES))
        except OSError:
            if not self.alive:
                raise
            raise UsageError(
                f"the reply is over {_REPLY_BYTES >> 20} MiB; select less, or add a LIMIT",
                code="query_memory",
            ) from None

    def _resident_bytes(self) -> int:
        """Return the child's memory, or 0 where there is no /proc and DuckDB's limit must do."""
        try:
            return (
                int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
            )
        except OSError:
            return 0

    def _out_of_memory(self) -> UsageError:
        return UsageError(
            f"the query was stopped for needing over {self._memory_bytes >> 20:,} MiB; filter its "
            "tables, or simplify its expressions",
            code="query_memory",
        )


#: The pool that every question in this process shares.
SANDBOX = Sandbox()
