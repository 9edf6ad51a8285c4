"""A first run compiles on a second core too, and leaves no process behind."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


def children_of(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for path in lists for pid in path.read_text().split()]


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores and Linux"
)
def test_a_child_compiles_for_a_query_while_ingest_runs_and_ends_with_it(tmp_path):
    command = [sys.executable, "-m", "streamsketch", "ingest", "-", "--column=c", "--key=k"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    with subprocess.Popen(
        [*command, "--store", tmp_path / "store"], stdin=subprocess.PIPE, env=variables
    ) as ingest:
        ingest.stdin.write(b'{"k": 1}\n' * 100_000)
        ingest.stdin.flush()
        deadline = time.monotonic() + 600  # the child has a low priority
        while not any(tmp_path.glob("kernels/estimate_*/*.nbc")):
            assert time.monotonic() < deadline
            assert ingest.poll() is None
            time.sleep(0.1)
        (child,) = children_of(ingest)
    assert ingest.returncode == 0
    assert not Path(f"/proc/{child}").exists()
