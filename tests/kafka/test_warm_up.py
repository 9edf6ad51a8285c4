"""A consumer that is ready has every kernel that its columns need."""

import json
import subprocess
import sys

import numpy as np
import pytest
from prometheus_client import generate_latest

from consumers.kafka import warm_up
from consumers.kafka.batches.chunks import read_chunks
from consumers.kafka.batches.headers import batch_table
from consumers.kafka.client.private import record_batch
from streamsketch.compiled.dispatcher import Kernel
from streamsketch.definition import ColumnSpec
from streamsketch.keys.texts import byte_array
from tests.support.pipelines import opened

TIMED = {"time": "t", "bucket_seconds": 60, "retain_seconds": 604_800}
TABLE = {"is_table": True, "key": (), "value": None, "join_keys": (("k",),), "size": 256}
DEFINITIONS = {
    "plain": {},
    "buckets": TIMED | {"keep_keys": True},
    "segments": {"split_by": "land", "where": "land != 'FR' and v > 0", "binsketch_bits": 1024},
    "self-describing": {"name": None},
    "latest": {"mode": "set", "key": ("n", "@header.tenant"), "key_type": ("int", "trim")},
    "differences": TIMED | {"diff": 10, "diff_fields": ("land", "t")},
    "items": {"unnest": ("items",), "key": ("items.sku",), "value": "items.price"},
    "table": TABLE,
    "keyed table": TABLE | TIMED | {"key": ("n",), "mode": "set"},
    "changes": {"format": "debezium"},
}


def events(count):
    """Late, with hot keys, and with ids and times whose spelling changes halfway."""
    random = np.random.default_rng(0)
    for n in range(count):
        key, ms = int(random.zipf(1.2)), 1_700_000_000_000 + n * 9000 - int(random.integers(10**6))
        yield {
            "column": "ab"[n % 2],
            "n": n,
            "k": key if n < count // 2 else f'"é{key}"',
            "v": random.normal() if n % 7 else "1.5",
            "t": ms if n < count // 2 else f"{np.datetime64(ms, 'ms')}Z",
            "land": ["DE", "FR", "NL"][n % 3],
            "items": [{"sku": key, "price": 2}] * (n % 3),
        }


def print_kernels_needed_after_the_warm_up(name, folder):
    usual = {"name": "c", "key": ("k",), "value": "v", "size": 64}
    definition = ColumnSpec(**usual | DEFINITIONS[name])
    warm_up.warm_up([definition])
    compile_or_load = Kernel.compile

    def noted(kernel, arguments):
        print(kernel.py_func.__module__, kernel.__name__)
        return compile_or_load(kernel, arguments)

    Kernel.compile = noted
    rows = list(events(12_000))
    if name == "changes":
        rows = [{"op": "c", "after": row, "source": {"lsn": row["n"]}} for row in rows]
    for first in range(0, len(rows), 4000):
        values = [json.dumps(row).encode() for row in rows[first : first + 4000]]
        data = byte_array(first.to_bytes(8) + record_batch(values, [("tenant", b" a")])[8:])
        (chunk,) = read_chunks(data, batch_table(data), first)
        pipeline = opened(folder, definition)
        pipeline.feed(chunk.records, chunk.next_offset)
        assert pipeline.snapshot(0)
        assert pipeline.counts.events == 4000
        assert not pipeline.counts.rejected


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFINITIONS)
def test_no_event_compiles_or_loads_a_kernel_after_the_warm_up(name, tmp_path):
    # In a process of its own, since this one has loaded kernels for other tests.
    command = [sys.executable, "-m", "tests.kafka.test_warm_up", name, tmp_path]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stdout) == (0, ""), outcome.stderr


@pytest.mark.slow
def test_it_leaves_no_trace_in_metrics_or_logs(caplog):
    def own_metrics():
        lines = generate_latest().decode().splitlines()
        return [line for line in lines if line.startswith("streamsketch") and "_age" not in line]

    before = own_metrics()
    warm_up._once.cache_clear()
    warm_up.warm_up(None)
    assert own_metrics() == before
    assert not caplog.records


if __name__ == "__main__":
    print_kernels_needed_after_the_warm_up(*sys.argv[1:])
