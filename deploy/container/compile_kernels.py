"""Compiles the kernels that consumers, `ingest` and workers use, by running each on a few events.

Numba compiles a kernel when it is first called, and caches it beside its module.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from consumers.kafka import warm_up as consumer
from streamsketch.server import warm_up as worker

FILES = {"events.csv": "user,amount\na,1\n", "events.json": '[{"user": "a", "amount": 1}]'}


def ingest_files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        options = ["--column=files", "--key=user", "--value=amount", "--store=store"]
        command = [sys.executable, "-m", "streamsketch", "ingest", *FILES, *options]
        subprocess.run(command, cwd=folder, check=True)


if __name__ == "__main__":
    consumer.warm_up(None)
    worker.warm_up()
    ingest_files()
