"""A file is a source with a position."""

import gzip
import itertools
import json
import os
import signal
import subprocess
import sys
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.files.ingest import Ingest, ingest_file
from consumers.files.locations import find_files
from consumers.files.text import chunks, json_items, lines, stream
from streamsketch.definition import ColumnSpec
from streamsketch.store.objects import open_objects
from tests.support.broker import wait_until
from tests.support.cli import run
from tests.support.files import append
from tests.support.tables import stored_view

HEADER = "customer,amount"
SPEC = ColumnSpec(name="a", key=("customer",), value="amount")


def as_json(key, amount):
    return json.dumps({"customer": key, "amount": amount})


def write_parquet(path, keys, amounts):
    pq.write_table(pa.table({"customer": keys, "amount": amounts}), path, row_group_size=7)


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (chunks, json_items, lines, stream):
        monkeypatch.setattr(module, "CHUNK_BYTES", 23)
    monkeypatch.setattr("consumers.files.reader._SAMPLE_BYTES", 64)


def test_ingesting_again_counts_nothing_twice_by_any_path(bench, monkeypatch):
    path = bench.write(f"{HEADER}\nx,1\nshort\n")
    (bench.folder / "link.csv").symlink_to(path)
    monkeypatch.chdir(bench.folder)
    assert bench.ingest(path, path).code == 0
    for spelling in (path, path.name, "link.csv", f"file://{path}"):
        assert "already ingested" in bench.ingest(spelling).out
    assert (bench.sums("x"), bench.listed()["rejected"]) == ({"x": 1}, {"ragged_row": 1})


APPENDS = {
    "CSV": (f"{HEADER}\nx,1\n", "y,2\n"),
    "no last line end": (f"{HEADER}\nx,1", "\ny,2"),
    "between CR and LF": (f"{HEADER}\r\nx,1\r", "\ny,2\r\n"),
    "half a row": (f"{HEADER}\nx,1\ny", ",2\n"),
    "half a quoted cell": (f'{HEADER}\nx,1\ny,"', '2"\n'),
    "gzip members": (gzip.compress(f"{HEADER}\nx,1\n".encode()), gzip.compress(b"y,2\n")),
    "UTF-16": (f"{HEADER}\nx,1".encode("utf-16"), "\ny,2\n".encode("utf-16")[2:]),
    "JSON Lines": (as_json("x", 1), "\n" + as_json("y", 2)),
    "half a JSON line": (as_json("x", 1) + '\n{"customer": "y", "amou', 'nt": 2}\n'),
}


@pytest.mark.parametrize("form", APPENDS)
def test_an_appended_file_continues(bench, form):
    start, more = APPENDS[form]
    path = bench.write(start)
    assert ("incomplete" in bench.ingest(path).err) == form.startswith("half")
    append(path, more)
    assert "read 1 more row" in bench.ingest(path).out
    assert "already ingested" in bench.ingest(path).out
    assert (bench.sums("xy"), bench.listed()["rejected"]) == ({"x": 1, "y": 2}, {})


def test_a_json_array_with_more_items_continues(bench):
    path = bench.write(f"[{as_json('x', 1)}]")
    bench.ingest(path)
    path.write_text(f"[{as_json('x', 1)}, {as_json('y', 2)}]")
    assert "read 1 more row" in bench.ingest(path).out
    assert bench.sums("xy") == {"x": 1, "y": 2}


def test_appended_rows_are_read_and_numbered_as_the_earlier_ones_were(bench):
    path = bench.write("Sales\ncustomer;amount\nx;0,5")
    bench.ingest(path)
    append(path, "\nx;1.234\nshort\n")
    assert "line 5" in bench.ingest(path).err
    assert bench.sums("x") == {"x": 1234.5}
    assert "--replace" in bench.ingest(path, "--decimal", "point").err


def test_a_decimal_comma_after_points_were_presumed_is_refused(bench):
    path = bench.write("customer\tamount\nx\t1.234\n")
    bench.ingest(path)
    append(path, "x\t0,5\n")
    assert "--decimal" in bench.ingest(path).err


CHANGES = {
    "an edit of the same length": (f"{HEADER}\nx,5\ny,2", {"x": 5, "y": 2}),
    "an edit and more rows": (f"{HEADER}\nx,5\ny,2\ny,2\n", {"x": 5, "y": 4}),
    "a longer last line": (f"{HEADER}\nx,1\ny,25\n", {"x": 1, "y": 25}),
    "fewer rows": (f"{HEADER}\nx,1\n", {"x": 1, "y": 0}),
    "another format": (as_json("x", 1) + "\n" + as_json("y", 3), {"x": 1, "y": 3}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_file_needs_replace(bench, change):
    path = bench.write(f"{HEADER}\nx,1\ny,2")
    bench.ingest(path)
    content, sums = CHANGES[change]
    path.write_text(content)
    refused = bench.ingest(path)
    assert refused.code == 1
    assert "has changed" in refused.err
    assert "--replace" in refused.err
    assert bench.sums("xy") == {"x": 1, "y": 2}
    assert bench.ingest(path, "--replace").code == 0
    assert bench.sums("xy") == sums


def test_a_changed_parquet_file_needs_replace(bench):
    path = bench.folder / "a.parquet"
    write_parquet(path, ["x", "y", "y"], [1, 2, 3])
    bench.ingest(path)
    assert "already ingested" in bench.ingest(path).out
    write_parquet(path, ["x", "y", "y"], [2, 1, 3])
    assert "--replace" in bench.ingest(path).err
    bench.ingest(path, "--replace")
    assert bench.sums("xy") == {"x": 2, "y": 4}


def test_replace_touches_only_that_file_and_only_when_it_succeeds(bench):
    first, second = bench.write(f"{HEADER}\nx,1\n"), bench.write(f"{HEADER}\ny,2\n")
    bench.ingest(first, second)
    for broken in ("", "client,amount\nx,5\n"):
        first.write_text(broken)
        assert bench.ingest(first, "--replace").code == 1
        assert bench.sums("xy") == {"x": 1, "y": 2}
    first.write_text(f"{HEADER}\nx,5\n")
    bench.ingest(first, "--replace")
    assert bench.sums("xy") == {"x": 5, "y": 2}


def test_a_column_added_later_reads_from_the_start_and_disturbs_no_other(bench):
    path = bench.write(f"{HEADER}\nx,1\n", "in.csv")
    text = 'store = "store"\n[[source]]\nfiles = "in.csv"\nread = {decimal = "point"}\n'
    column = '[[source.column]]\nname = "{}"\nkey = "customer"\nvalue = "amount"\n'.format
    config = bench.write(text + column("a"), "settings.toml")
    assert run("ingest", "--config", config).code == 0
    config.write_text(text + column("a") + column("b"))
    path.write_text(f"{HEADER}\nx,9\n")
    assert "has changed" in run("ingest", "--config", config).err
    path.write_text(f'{HEADER}\nx,1\nx,"2,000"\n')
    assert run("ingest", "--config", config).code == 0
    assert bench.sums("x") == bench.sums("x", "b") == {"x": 2001}


class Crash(BaseException):
    pass


@pytest.mark.parametrize("form", ["csv", "jsonl", "array", "parquet"])
@pytest.mark.parametrize("failure", [Crash, KeyboardInterrupt])
def test_an_ingest_that_is_interrupted_again_and_again_ends_exact(
    bench, small_blocks, form, failure
):
    keys, amounts = ["x", "y\r\ny"] * 15, list(range(30))
    documents = list(map(as_json, keys, amounts))
    rows = "".join(f'"{key}",{amount}\r\n' for key, amount in zip(keys, amounts, strict=True))
    texts = {"csv": f"{HEADER}\r\n{rows}", "jsonl": "\r\n".join(documents)}
    path = bench.write(texts.get(form, f"[{','.join(documents)}]"))
    if form == "parquet":
        write_parquet(path, keys, amounts)
    objects, (location,) = open_objects(str(bench.store), create=True), find_files([str(path)])
    # A crash leaves the periodic snapshots; an interrupt has to write its own.
    job = Ingest(specs=[SPEC], snapshot_seconds=0 if failure is Crash else 3600)

    def fail_after_some_rows(_, rows):
        if rows >= 4:
            raise failure

    for attempt in itertools.count():
        assert attempt < 10
        try:
            ingest_file(objects, location, job, fail_after_some_rows)
            break
        except failure:
            assert bench.column().rows >= 4 * (attempt + 1)
    assert attempt >= 3
    assert bench.sums(set(keys)) == {"x": sum(amounts[::2]), "y\r\ny": sum(amounts[1::2])}


def test_a_line_over_the_limit_is_one_rejection(bench, small_blocks, monkeypatch):
    monkeypatch.setattr(lines, "MAX_EVENT_BYTES", 100)
    outcome = bench.ingest(bench.write(f"{HEADER}\nx,1\n{'z' * 900},4\r\ny,2\nshort\n"))
    assert "line 3" in outcome.err
    assert "line 5" in outcome.err
    assert bench.sums("xy") == {"x": 1, "y": 2}
    assert bench.listed()["rejected"] == {"too_large": 1, "ragged_row": 1}


def piped(ingest, monkeypatch, content, *options):
    reading, writing = os.pipe()
    os.write(writing, content)
    os.close(writing)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        return ingest("-", *options)


def test_each_run_from_standard_input_adds_until_one_replaces_them(bench, monkeypatch):
    bench.ingest(bench.write(f"{HEADER}\nz,7\n"))
    piped(bench.ingest, monkeypatch, f"{HEADER}\nx,1\n".encode())
    piped(bench.ingest, monkeypatch, gzip.compress(as_json("y", 2).encode()))
    assert bench.sums("xyz") == {"x": 1, "y": 2, "z": 7}
    piped(bench.ingest, monkeypatch, f"{HEADER}\nx,4".encode(), "--replace")
    assert bench.sums("xyz") == {"x": 4, "y": 0, "z": 7}


@pytest.mark.parametrize("primary_key", [(), ("--id", "customer")])
def test_a_pipe_replaces_a_tables_earlier_pipes_and_not_those_of_a_column_of_its_name(
    bench, monkeypatch, primary_key
):
    table = ("--table", "a", "--join-key", "customer", *primary_key, "--store", bench.store)
    into_table = partial(run, "ingest", *table)
    piped(bench.ingest, monkeypatch, f"{HEADER}\nx,1\n".encode())
    piped(into_table, monkeypatch, f"{HEADER}\nx,1\ny,2\n".encode())
    assert piped(into_table, monkeypatch, f"{HEADER}\nz,3\n".encode(), "--replace").code == 0
    assert stored_view(bench.store, "a").rows["customer"].to_pylist() == ["z"]
    assert bench.sums("x") == {"x": 1}


@pytest.mark.slow
def test_a_pipe_that_stays_open_is_stored_as_it_goes_and_on_sigterm(bench):
    command = [sys.executable, "-m", "streamsketch", "ingest", "-", "--store", bench.store]
    command += ["--snapshot-interval", "0.1s"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdin.write(b'{"column": "a", "key": "x", "value": 3}\n')
            process.stdin.flush()
            wait_until(lambda: any(bench.store.glob("columns/*")) and not bench.is_empty(), "rows")
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(60) != 0
        errors = process.stderr.read().decode()
    assert "before standard input line 2 is stored" in errors
    assert "Traceback" not in errors
    assert bench.sums("x") == {"x": 3}


@pytest.mark.parametrize(
    ("fields", "difference"),
    [({"value": None}, "value is set there"), ({"key": "customer,amount"}, "--key is 1")],
)
def test_a_second_file_must_fit_the_column(bench, fields, difference):
    assert (
        bench.ingest(bench.write("client,price\nann,100\n"), key="client", value="price").code == 0
    )
    second = bench.write("customer,amount\nann,300\n")
    outcome = bench.ingest(second, **fields)
    assert outcome.code == 1 and difference in outcome.err
    assert bench.ingest(second).code == 0
    assert bench.sums(["ann"]) == {"ann": 400}
