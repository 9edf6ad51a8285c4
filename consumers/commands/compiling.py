"""Uses a second core on a first run.

While a command compiles the kernels that it needs now, a child process compiles those for queries
and for JSON. They share only the cache on disk. The child has a low priority, and ends with
the command.
"""

import atexit
import contextlib
import gc
import os
import subprocess
import sys
from functools import cache

from streamsketch.compile_notice import on_first_compile

_NICENESS = 10


@cache
def compile_on_both_cores() -> None:
    """Start that child if a kernel turns out not to be cached."""
    on_first_compile(_start_child)


def _start_child() -> None:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if cores > 1:
        with contextlib.suppress(OSError):  # the command is only slower without it
            nowhere = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__]
            child = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
            atexit.register(child.wait)
            atexit.register(child.kill)


def _compile_ahead() -> None:
    gc.disable()
    if sys.platform != "win32":
        os.nice(_NICENESS)

    # The likeliest come first, and import only what they need: the command may end at any moment.
    from streamsketch import ColumnSketch
    from streamsketch.definition import ColumnSpec
    from streamsketch.server import warm_up as worker

    worker.warm_up(only_plain_join=True)
    ColumnSketch(size=16).update([f"key {number}" for number in range(100)])  # which overflows

    from consumers.kafka import warm_up as consumer

    consumer.warm_up([ColumnSpec(name="plain")])
    worker.warm_up()


if __name__ == "__main__":
    _compile_ahead()
