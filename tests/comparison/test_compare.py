"""`compare`: every method at equal bytes, beside the exact answer."""

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumers.comparison import sides
from streamsketch import ColumnSketch, join, sketch_vector
from streamsketch.vectors.methods import METHODS
from tests.support.cli import run


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder, draw = tmp_path_factory.mktemp("pair"), np.random.default_rng(0)
    tables = [
        pa.table({"k": draw.integers(low, low + 6000, 12_000), "v": draw.uniform(1, 5, 12_000)})
        for low in (0, 3000)
    ]
    paths = [folder / "left.parquet", folder / "right.parquet"]
    for table, path in zip(tables, paths, strict=True):
        pq.write_table(table, path)
    options = ["--key", "k", "--value", "v", "--nbytes", 4096, "--error", "20%", "--json"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sides, "_STEP_ROWS", 5000)
        return tables, paths, run("compare", *paths, *options).json


def test_the_exact_answers_are_duckdbs(pair):
    _, (left, right), report = pair
    expected = duckdb.sql(
        f"select count(*), sum(a.v * b.v), count(distinct k) from '{left}' a join '{right}' b "
        "using (k)"
    ).fetchall()[0]
    found = [report["exact"][name] for name in ("join_size", "inner_product", "shared_keys")]
    assert found == pytest.approx(expected, rel=1e-9)


def test_every_method_gives_what_sketch_vector_gives_within_the_bytes(pair):
    tables, _, report = pair
    assert {entry["method"] for entry in report["methods"]} == set(METHODS)
    for entry in report["methods"]:
        assert entry["nbytes"] <= 4096 + 256
        if entry["statistic"] == "inner_product":
            a, b = (sketch_vector(*t.columns, method=entry["method"], nbytes=4096) for t in tables)
            assert entry["estimate"]["value"] == pytest.approx(a.inner_product(b).value, rel=1e-4)
        assert 0 < entry["rms_error"] < report["exact"][entry["statistic"]] / 2


def test_the_suggested_size_meets_the_error_on_other_seeds_without_waste(pair):
    tables, _, report = pair

    def share_within(size):
        hits = 0
        for seed in range(100, 160):
            left, right = (ColumnSketch(size=size, seed=seed) for _ in tables)
            left.update(*tables[0].columns)
            right.update(*tables[1].columns)
            found = join(left, right).inner_product.value
            hits += abs(found / report["exact"]["inner_product"] - 1) <= 0.2
        return hits / 60

    size = report["suggestion"]["size"]
    assert share_within(size) >= 0.85 > share_within(size // 8)


def test_files_of_different_forms_and_names_compare(tmp_path):
    left, right = tmp_path / "a.csv", tmp_path / "b.json"
    left.write_text("Report\n\nID;Betrag\n1;1.000,5\n2;(2,5)\n;3\n3\n", "utf-16")
    right.write_text('[{"id": 1, "n": 2}, {"id": 2.0, "n": 4}, {"id": 2}]')
    outcome = run("compare", left, right, "--key", "id", "--value", "betrag", "--right-value", "n")
    assert outcome.code == 0, outcome.err
    assert "2 rows, 2 keys, 1 skipped for having no key, 1 rejected" in outcome.out
    assert "join size 3, inner product 1,991, shared keys 2" in outcome.out
    assert "answers are exact" in outcome.out
    assert f"{left} line 7" in outcome.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [('{"id": 1, "v": 1}\n', "'id'"), ("k,v\n", "no rows"), ("k,v\n1,x\n", "not_a_number")],
)
def test_a_file_that_gives_nothing_says_why(tmp_path, content, cause):
    (path := tmp_path / "a.txt").write_text(content)
    outcome = run("compare", path, path, "--key", "k", "--value", "v")
    assert outcome.code == 1
    assert cause in outcome.err
