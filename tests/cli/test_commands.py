import json
import os
import subprocess
import sys

import pytest

from streamsketch.estimate.result import STATISTICS
from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.filled import Filled, minute, span

MARKUP = "[bold]:smile:[/]"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    filled = Filled(open_objects(folder, create=True))
    filled.add("orders", [1, 1, 2, 3], [10, 20, 30, 40], kind="file")
    filled.add("refunds", [1, 2, 9], [1, 2, 3], kind="file")
    filled.add("constant", [1, 2], [5, 5], kind="file")
    filled.add("reseeded", [1, 2], seed=3, kind="file")
    filled.add(MARKUP, ["\x1b[2Jkey"], keep_keys=True, kind="file")
    filled.add("large", range(50_000), size=256, kind="file")
    filled.each_minute("clicks", range(60))
    return folder


def line_of(outcome, first_word):
    return next(line.split() for line in outcome.out.splitlines() if line.startswith(first_word))


def test_query_prints_a_table_of_statistics(store):
    outcome = run("query", "orders", "refunds", "--store", store)
    assert (outcome.code, outcome.err) == (0, "")
    assert line_of(outcome, "join_size") == ["join_size", "3", "exact"]
    assert line_of(outcome, "match_rate_left") == ["match_rate_left", "75.00%", "exact"]
    assert all(name in outcome.out for name in STATISTICS)
    assert "From 2 snapshots" in outcome.out


def test_an_estimate_is_printed_with_its_interval(store):
    answer = run("query", "large", "large", "--store", store, "--json").json["join_size"]
    words = line_of(run("query", "large", "large", "--store", store), "join_size")
    assert words[1:] == [f"{answer['value']:,.0f}", f"{answer['low']:,.0f}", "to", words[4]]
    assert answer["low"] < answer["value"] < answer["high"]
    narrow = run("query", "large", "large", "--store", store, "--json", "--confidence", 0.5).json
    assert narrow["join_size"]["low"] > answer["low"]


def test_json_is_strict_and_explains_what_is_undefined(store):
    answer = run("query", "orders", "constant", "--store", store, "--json").json
    assert {"left", "right", "confidence", "sources", "warnings", *STATISTICS} <= answer.keys()
    assert answer["inner_product"] == {"value": 300, "low": 300, "high": 300, "exact": True}
    assert answer["correlation"]["value"] is None
    assert answer["correlation"]["reason"]


def test_three_columns_give_a_join_size(store):
    arguments = ["query", "orders", "refunds", "orders", "--store", store]
    answer = run(*arguments, "--json").json
    assert (answer["more"], answer["join_size"]["value"]) == (["orders"], 5)
    assert line_of(run(*arguments), "join_size") == ["join_size", "5", "exact"]


def test_windows_come_from_flags_and_their_warnings_go_to_standard_error(store):
    outcome = run("query", "clicks", "clicks", "--store", store, "--last", "5m", "--json")
    assert span(outcome.json["columns"][0]) == (minute(55), minute(60))
    assert "warning: the window ends long ago" in outcome.err
    window = ["--from", minute(1), "--to", minute(3)]
    side = line_of(run("query", "clicks", "clicks", "--store", store, *window), "left")
    assert side == ["left", "clicks", "key", "20", minute(1), minute(3)]


def test_names_and_keys_are_shown_as_text(store):
    selector = json.dumps(MARKUP)
    outcome = run("query", selector, selector, "--store", store, "--top", 3)
    assert MARKUP in outcome.out
    assert "[2Jkey" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err
    assert "\x1b" not in run("query", "no\x1b[2J", "orders", "--store", store).err


def test_columns_are_listed(store, monkeypatch):
    monkeypatch.setenv("STREAMSKETCH_STORE", str(store))
    rows = {column["name"]: column["rows"] for column in run("columns", "--json").json}
    assert (rows["orders"], rows["clicks"], len(rows)) == (4, 600, 7)
    outcome = run("columns")
    assert line_of(outcome, "large")[:2] == ["large", "50,000"]
    assert line_of(outcome, "clicks")[-1] == "(stale)"


def test_an_empty_store_is_not_a_failure(tmp_path):
    assert run("columns", "--store", tmp_path, "--json").json == []
    assert "no columns yet" in run("columns", "--store", tmp_path).err


def test_search_lists_the_best_first(store):
    arguments = ["search", "refunds", "--store", store, "--by", "join_size", "--top", 2]
    outcome = run(*arguments, "--json")
    assert [found["column"] for found in outcome.json] == ["orders", "constant"]
    assert all(name in outcome.json[0] for name in STATISTICS)
    assert "passed over 'reseeded'" in outcome.err
    assert line_of(run(*arguments), "orders")[:3] == ["orders", "3", "exact"]


@pytest.mark.parametrize(
    ("arguments", "code", "remedy"),
    [
        (["query", "ordrs", "refunds"], 1, "did you mean orders"),
        (["query", "orders", "reseeded"], 1, "same --seed"),
        (["search", "ordrs"], 1, "did you mean orders"),
        (["query", "orders"], 2, "Missing argument"),
        (["query", "orders{", "refunds"], 2, "double quotes"),
        (["query", "orders", "refunds", "--last", "15"], 2, "15m"),
        (["query", "orders", "refunds", "--from", "soon"], 2, "ISO 8601"),
        (["query", "orders", "refunds", "--last", "1h", "--to", "2024-01-01"], 2, "not both"),
        (["query", "orders", "refunds", "--confidence", "95"], 2, "0.95"),
        (["query", "orders", "refunds", "--confidence", "nan"], 2, "0.95"),
        (["query", "orders", "refunds", "--method", "magic"], 2, "linear"),
        (["query", "orders", "refunds", "orders", "--method", "linear"], 2, "only two"),
        (["query", "orders", "refunds", "orders", "--top", "3"], 2, "two columns"),
        (["query", *["orders"] * 17], 2, "2 to 16"),
        (["query", "orders", "refunds", "--lats", "1h"], 2, "--last"),
        (["search", "orders", "--by", "luck"], 2, "jaccard"),
        (["search", "orders", "--top", "0"], 2, "--top"),
        (["qeury"], 2, "'query'"),
    ],
)
def test_a_mistake_gets_its_exit_code_and_a_remedy(store, arguments, code, remedy):
    outcome = run(*arguments, "--store", store)
    assert (outcome.code, outcome.out) == (code, "")
    assert remedy in outcome.err


def test_a_missing_store_is_a_failure_and_is_not_created(tmp_path):
    outcome = run("query", "a", "b", "--store", tmp_path / "typo")
    assert outcome.code == 1
    assert "check --store" in outcome.err
    assert not (tmp_path / "typo").exists()


def test_help_lists_the_commands_of_both_packages():
    outcome = run("--help")
    assert outcome.code == 0
    for command in ("demo", "ingest", "consume", "compare", "query", "serve", "verify"):
        assert line_of(outcome, f"  {command} ")
    assert run("--version").out.startswith("streamsketch 0.")
    assert run().code == 2


def process(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], text=True, **options)


def test_query_imports_nothing_heavy_that_it_does_not_need(store):
    arguments = ["query", "orders", "refunds", "--store", store]
    done = process("-X", "importtime", "-m", "streamsketch", *arguments, capture_output=True)
    assert done.returncode == 0
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pyarrow", "fastapi", "kafka", "obstore", "consumers", "pandas"}


def test_a_closed_pipe_prints_no_traceback(store):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["-m", "streamsketch", "query", "orders", "refunds", "--store", store]
    done = process(*arguments, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "")


def test_a_wide_interval_comes_with_advice(store):
    assert "larger --size" in run("query", "large", "orders", "--store", store).err
    assert "larger --size" not in run("query", "refunds", "orders", "--store", store).err


def test_search_marks_estimates_that_have_no_room_for_an_interval(store):
    out = run("search", "orders", "--by", "jaccard", "--store", store).out
    lines = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert "~" in lines["large"] and "~" not in lines["refunds"]


def test_a_key_given_twice_is_refused():
    outcome = run("ingest", "a.csv", "--column", "a", "--key", "x", "--key=y")
    assert outcome.code == 2 and "--key a,b" in outcome.err


@pytest.mark.parametrize("command", ["drop", "reset"])
def test_a_command_that_deletes_has_no_default_store(command):
    outcome = run(command, "orders")
    assert outcome.code == 2 and "--store" in outcome.err
