"""A worker that is ready has every kernel that an answer needs."""

import json
import subprocess
import sys

import numpy as np
import pytest

from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.filled import MINUTE, NOON, Filled

# In a process of its own, since this one has loaded kernels for other tests.
ASK = """
import json, sys
from streamsketch.compiled.dispatcher import Kernel
from streamsketch.query.catalog import Catalog
from streamsketch.server.questions import ask_catalog
from streamsketch.server.warm_up import warm_up
from streamsketch.store.objects import open_objects

warm_up()
compile_or_load = Kernel.compile

def noted(kernel, signature):
    print(question, "needs", kernel.py_func.__module__, kernel.py_func.__name__, signature)
    return compile_or_load(kernel, signature)

Kernel.compile = noted
catalog = Catalog(open_objects(sys.argv[1]))
catalog.refresh()
for question in json.load(sys.stdin):
    ask_catalog(catalog, question[0], **question[1])
"""


def fill(folder):
    """Columns of each shape that is pooled or joined in a way of its own, and a table."""
    store, random = Filled(open_objects(folder, create=True)), np.random.default_rng(0)
    times = NOON + np.sort(random.integers(120 * MINUTE, size=6000))
    for partition in range(2):
        keys, values = random.zipf(1.2, len(times)), random.normal(size=len(times))
        segments = random.choice(["DE", "FR"], len(times)).tolist()
        named = {"partition": partition, "keep_keys": True, "diff": 10}
        store.add("hot", keys, values, times, segments, size=32, retain_seconds=86_400, **named)
        store.add("wide", keys + 1, values, times, binsketch_bits=1024, **named)
        store.add("hashed", keys, times=times, size=64, partition=partition)
        unique = np.arange(partition, 500, 2)
        store.add("latest", unique, unique, mode="set", size=32, partition=partition)
    store.add("few", ["a", "b", "1"], binsketch_bits=1024)
    for part in "ab":
        (folder.parent / f"{part}.csv").write_text("id\n" + "\n".join(map(str, range(300))))
    table = ["--table=rows", "--join-key=id", "--size=64", "--store", folder]
    assert run("ingest", *folder.parent.glob("*.csv"), *table).code == 0


def questions():
    timed, untimed = ["hot", "hot{country=DE}", "wide", "hashed"], ["latest", "few"]
    for left in timed + untimed:
        yield "search", {"column": left}
        for right in timed + untimed:
            pair = {"left": left, "right": right}
            yield "join", pair | {"unmatched": 5}
            yield "join", pair | {"more": ["wide"], "last": "3m"}
            yield "top", pair | {"by": "inner_product"}
            if left in timed and right in timed:
                yield "join", pair | {"within": "-1m..2m", "last": "10m", "unmatched": 5}
                yield "top", pair | {"within": "2m", "last": "10m"}
                yield "series", pair | {"within": "2m", "last": "10m", "statistic": "correlation"}
    pair = {"left": "hot", "right": "wide"}
    yield from [("diff", pair), ("delays", pair), ("join", pair | {"method": "linear"})]
    yield from [("matrix", {}), ("columns", {}), ("tables", {})]
    yield "sql", {"q": "SELECT count(*) FROM rows a JOIN rows b USING (id)"}


@pytest.mark.slow
def test_no_answer_compiles_or_loads_a_kernel_after_the_warm_up(tmp_path):
    fill(tmp_path / "store")
    command, asked = [sys.executable, "-c", ASK, tmp_path / "store"], json.dumps([*questions()])
    outcome = subprocess.run(command, input=asked, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "", "")
