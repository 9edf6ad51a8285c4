"""With `size` above the key count, real joins from files equal DuckDB's answers."""

import json

import pytest

from tests.support.cli import run
from tests.support.needs import shared


@pytest.mark.parametrize("number", range(7))
def test_a_real_join_is_exact(bench, number):
    truth = json.loads(shared("data/truth.json").read_text())[number]
    for name in ("left", "right"):
        side = truth[name]
        path = shared(f"data/{side['file']}")
        fields = {"column": name, "key": side["key"], "value": side["value"]}
        outcome = bench.ingest(path, "--size", 32768, **fields)
        assert outcome.code == 0, outcome.err
        assert "rejected" not in outcome.out
    answer = run("query", "left", "right", "--store", bench.store, "--json").json
    for statistic, exact in truth["exact"].items():
        assert answer[statistic]["value"] == pytest.approx(exact, rel=1e-9), statistic
        assert answer[statistic]["exact"]
