"""The entry point: finds the command, runs it, and turns refusals into exit codes."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points, version
from importlib.util import find_spec
from typing import Annotated

import typer

from streamsketch.cli import terminal
from streamsketch.cli.repeats import RepeatCheckingCommand
from streamsketch.compile_notice import on_first_compile
from streamsketch.errors import StreamsketchError, UsageError

BUILT_IN = (
    *("query", "diff", "sql", "check", "search"),
    *("columns", "tables", "status", "serve", "verify", "drop", "reset"),
)
PLUGIN_GROUP = "streamsketch.commands"
FAILED, WRONG_USE = 1, 2
_OUR_LOGGERS = ("streamsketch", "consumers")
_VERBOSE = ("-v", "--verbose")
# Python looks for cycles after every 700 new objects, and so spends a tenth of a short command on
# modules that are here to stay. Other commands keep that pace, since a cycle may hold large arrays.
_SHORT = ("query", "diff", "columns", "tables", "status")
_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command line. Always ends in `SystemExit`."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        _tune_process(_asked(words))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _application(words)(words, prog_name="streamsketch")
    except (StreamsketchError, OSError) as error:
        terminal.say(f"error: {error}")
        sys.exit(WRONG_USE if isinstance(error, UsageError) else FAILED)


def _asked(words: list[str]) -> str:
    return next((word for word in words if word not in _VERBOSE), "")


def _tune_process(command: str) -> None:
    """Settings that only the owner of the process may make."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin as NumPy loads
    atexit.register(gc.freeze)  # or the interpreter would walk every object once more
    if command in _SHORT:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def _application(words: list[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they would print local variables, secrets included
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback(result_callback=_flush)(_start)
    asked = _asked(words)
    if asked != "--version":
        for name, (module, function) in _commands(asked).items():
            application.command(name, cls=RepeatCheckingCommand)(
                getattr(import_module(module), function)
            )
    return application


def _commands(asked: str) -> dict[str, tuple[str, str]]:
    """Where the asked command lives; for help or a misspelling, where all of them do."""
    homes = {name: (f"streamsketch.cli.{name}", name) for name in BUILT_IN}
    homes = {name: home for name, home in homes.items() if find_spec(home[0])}
    if asked not in homes:
        plugins: list[EntryPoint] = sorted(entry_points(group=PLUGIN_GROUP), key=lambda p: p.name)
        homes = {plugin.name: (plugin.module, plugin.attr) for plugin in plugins} | homes
    return {asked: homes[asked]} if asked in homes else homes


def _flush(*_: object, **__: object) -> None:
    """While typer still handles a closed pipe; at exit, Python would print an error for it."""
    sys.stdout.flush()


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamsketch {version('streamsketch')}")
        raise typer.Exit


def _start(
    verbose: Annotated[
        bool,
        typer.Option(*_VERBOSE, envvar="STREAMSKETCH_VERBOSE", help="Log what happens."),
    ] = False,
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Join sizes and post-join statistics over live streams, without running the join."""
    root = logging.getLogger()
    if not any(isinstance(handler, _ToStandardError) for handler in root.handlers):
        root.addHandler(_ToStandardError())
        on_first_compile(lambda: terminal.say("Compiling kernels; later runs reuse them."))
    for name in _OUR_LOGGERS:
        logging.getLogger(name).setLevel(logging.INFO if verbose else logging.WARNING)


class _ToStandardError(logging.Handler):
    """Looks the stream up for each record, because a progress bar swaps it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            terminal.say(f"{record.levelname.lower()}: {self.format(record)}")
        except Exception:
            self.handleError(record)
