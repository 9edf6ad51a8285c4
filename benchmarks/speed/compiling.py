"""What the first run pays to compile its kernels."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.page import table
from benchmarks.speed.report import Settings, require


def first_run(_: Settings) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        events = Path(folder, "events.jsonl")
        events.write_text("".join(f'{{"column":"a","key":{i},"value":1}}\n' for i in range(50_000)))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        for command in (["ingest", str(events)], ["query", "a", "a"]):
            seconds = []
            for turn in ("cold", "warm"):
                arguments = [sys.executable, "-m", "streamsketch", *command, "--store", turn]
                started = time.perf_counter()
                done = subprocess.run(arguments, env=environment, cwd=folder, capture_output=True)
                seconds.append(time.perf_counter() - started)
                told = b"ompil" in done.stderr
                require(done.returncode == 0 and told == (turn == "cold"), done.stderr)
            rows.append([f"`{command[0]}`", *seconds])
    return table(["Command", "First run, seconds", "Later runs, seconds"], rows)
