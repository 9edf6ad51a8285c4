"""The kernels that split CSV and JSON, against Python's own parsers."""

import csv
import io
import json
import os
import subprocess
import sys

from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.files.tables import delimited
from consumers.files.tables.cells import any_cells, regular_cells
from consumers.files.text.json_items import items_of

seeded = settings(derandomize=True, deadline=None, max_examples=150)


def tables(alphabet):
    return st.lists(st.lists(st.text(alphabet, max_size=4), min_size=3, max_size=3), min_size=1)


def rows_of(cells):
    return [list(row) for row in zip(*(c.to_pylist() for c in cells.columns), strict=True)]


@seeded
@given(tables('a,"\r\n é'), st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
def test_cells_and_lines_agree_with_the_csv_module(rows, quoting):
    csv.writer(out := io.StringIO(newline=""), quoting=quoting).writerows(rows)
    run = out.getvalue().encode()
    cells = any_cells(run, ",", [0, 2], trim=False, final_before=len(run))
    assert rows_of(cells) == [[row[0], row[2]] for row in rows]
    reader = csv.reader(io.StringIO(out.getvalue(), newline=""))
    assert [*cells.lines[1:], cells.line_count] == [reader.line_num for _ in reader]
    assert (set(cells.widths), cells.size) == ({3}, len(run))


@seeded
@given(tables("ab \t\\'\0é\ufeff"), st.sampled_from(["\n", "\r\n", "\r"]), st.booleans())
def test_arrow_and_the_kernel_agree_wherever_arrow_is_used(rows, end, trim):
    run = "".join(f"{a},{b},x{c}{end}" for a, b, c in rows).encode()
    fast = regular_cells(run, ",", 3, [0, 2], trim=trim)
    general = any_cells(run, ",", [0, 2], trim=trim, final_before=len(run))
    if not run.startswith("\ufeff".encode()):
        assert rows_of(fast) == rows_of(general)
        assert fast.raw.ends.tolist() == general.raw.ends.tolist()


def test_a_clean_file_never_leaves_arrows_parser(bench, monkeypatch):
    monkeypatch.delattr(delimited, "any_cells")
    assert bench.ingest(bench.write("customer,amount\nx,1\ny,\n,3\n")).code == 0


values = st.recursive(
    st.none() | st.integers() | st.text('a"\\{}[], '),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('a}"'), inner, max_size=3),
    max_leaves=6,
)


@seeded
@given(st.lists(st.dictionaries(st.text("a{"), values, max_size=3)), st.sampled_from([None, 1]))
def test_items_agree_with_the_json_module(objects, indent):
    items = items_of(json.dumps(objects, indent=indent).encode())
    assert [json.loads(items[i]) for i in range(len(items))] == objects


FUZZ = r"""
import random
from consumers.files.tables.cells import any_cells
from consumers.files.text.json_items import items_of
draw = random.Random(0)
for _ in range(5000):
    run = bytes(draw.choices(b'a"",", \t\r\n{}[]\\\xff', k=draw.randrange(24)))
    final_before = draw.choice([0, 1, len(run)])
    cells = any_cells(run, ",", [0, 2], trim=draw.random() < 0.5, final_before=final_before)
    assert cells.size == len(run) or final_before < len(run)
    assert cells.line_count == len(run[: cells.size].splitlines())
    for column in cells.columns:
        column.validate()
    assert (items_of(run).ends <= len(run)).all()
"""


def test_arbitrary_bytes_stay_within_bounds():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, "-c", FUZZ], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
