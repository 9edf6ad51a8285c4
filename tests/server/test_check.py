"""Watches and their expectations: through `check`, over HTTP and as metrics."""

import json
import time

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamsketch.server import schemas
from streamsketch.server.questions import check_catalog
from streamsketch.server.run import serving
from streamsketch.server.settings import Watch, read_settings
from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.filled import MINUTE, Filled

PAIR = 'left = "orders"\nright = "payments"\n'
BY_COUNTRY = "SELECT country, count(*) AS n FROM sales GROUP BY country"
HALF_PAID = {"left": "orders", "right": "payments", "expect": ("match_rate_left >= 0.5",)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Half the orders are paid. `copy` lacks one of them, and `twin` none."""
    folder = tmp_path_factory.mktemp("check")
    store = Filled(open_objects(folder / "store", create=True), now_ms=int(1000 * time.time()))
    store.add("orders", range(100), kind="file", diff=10)
    store.add("twin", range(100), kind="file", diff=10)
    store.add("copy", range(99), kind="file", diff=10)
    store.add("payments", range(50), kind="file")
    (folder / "sales.csv").write_text('id,country\n1,DE\n2,DE\n3,DE\n4,"F""\nR"\n')
    table = ["--table=sales", "--join-key=id", "--store", folder / "store"]
    assert run("ingest", folder / "sales.csv", *table).code == 0
    return folder


def settings(folder, *watches):
    text = "".join(f'[[watch]]\nname = "w{i}"\n{watch}\n' for i, watch in enumerate(watches))
    (folder / "settings.toml").write_text(f'store = "store"\n{text}')
    return folder / "settings.toml"


def expectation_of(store, **watch):
    store.catalog.refresh()
    [report] = check_catalog(store.catalog, [Watch(**watch)])["watches"]
    [expectation] = report["expectations"]
    return expectation["state"], expectation["reason"]


@pytest.mark.parametrize(
    ("watch", "state", "words"),
    [
        (PAIR + 'expect = ["match_rate_left >= 50%", "repeated_right = 0"]', "holds", "50.00%"),
        (PAIR + 'expect = ["match_rate_right = 1", "unmatched_left < 50"]', "fails", "< 50"),
        (PAIR + 'expect = "correlation > 0"', "unknown", "constant"),
        (PAIR + 'expect = "differing_rows = 0"', "unknown", "--diff"),
        ('left = "orders"\nright = "twin"\nexpect = "differing_rows = 0"', "holds", "exact"),
        ('left = "orders"\nright = "copy"\nexpect = "differing_rows = 0"', "fails", " 1  exact"),
        ('left = "orders"\nright = "paiments"\nexpect = "join_size > 0"', "unknown", "paiments"),
        (f'sql = "{BY_COUNTRY}"\nexpect = "n <= 3"', "holds", "n <= 3"),
        (f'sql = "{BY_COUNTRY}"\nexpect = "n < 3"', "fails", "for country=DE"),
        (f'sql = "{BY_COUNTRY}"\nexpect = "m < 3"', "unknown", "no aggregate 'm'; it has n"),
        (f'sql = "{BY_COUNTRY} HAVING n > 9"\nexpect = "n < 3"', "holds", "n < 3"),
        (f'sql = "{BY_COUNTRY} HAVING n > 9"\nexpect = "n > 3"', "unknown", "no rows"),
        (f'sql = "{BY_COUNTRY} HAVING n > 9"\nexpect = "m < 3"', "unknown", "no aggregate 'm'"),
    ],
)
def test_check_exits_with_3_unless_every_expectation_holds(folder, watch, state, words):
    outcome = run("check", "--config", settings(folder, watch))
    assert outcome.code == (0 if state == "holds" else 3), outcome.err
    assert f"\n{state} " in outcome.out
    assert words in outcome.out


@pytest.mark.parametrize(
    ("watch", "remedy"),
    [
        (PAIR, "nothing to check"),
        (PAIR + 'expect = "match_rate_left <= 5"', "99%"),
        (PAIR + 'expect = "match_rate >= 0.5"', "match_rate_left"),
        (PAIR + 'expect = "all is well"', "a number"),
        (PAIR + 'within = "2"\nexpect = "join_size > 0"', "30s"),
        (PAIR + 'sql = "SELECT 1"', "takes no `left`"),
    ],
)
def test_settings_that_could_never_fail_or_cannot_be_read_are_wrong_use(folder, watch, remedy):
    outcome = run("check", "--config", settings(folder, watch))
    assert (outcome.code, remedy in outcome.err) == (2, True), outcome.err


def test_a_store_that_cannot_be_read_is_a_failure_and_not_a_verdict(folder, tmp_path):
    path = settings(folder, PAIR + 'expect = "join_size > 0"')
    assert run("check", "--config", path, "--store", tmp_path / "none").code == 1


def test_the_command_the_route_and_the_metrics_give_one_verdict(folder):
    path = settings(
        folder,
        PAIR + 'expect = ["match_rate_left >= 0.99", "join_size > 0"]',
        f'sql = "{BY_COUNTRY}"\nexpect = "n > 0"',
    )
    with serving(folder / "store", port=0, watches=read_settings(path).watch) as address:
        served = httpx.get(f"{address}/v1/check", trust_env=False, timeout=120)
        scraped = httpx.get(f"{address}/metrics", trust_env=False, timeout=120)
        asked = [["--config", path], ["--server", address], ["--server", address, "--config", path]]
        outcomes = [run("check", *options, "--json") for options in asked]
        ignored = run("check", "--server", address, "--stale-after", "1s")
    assert (ignored.code, "its own --stale-after" in ignored.err) == (2, True)
    schemas.Check.model_validate_json(served.text, strict=True, extra="forbid")
    assert [each["state"] for each in served.json()["watches"]] == ["fails", "holds"]
    for outcome in outcomes:
        assert (outcome.code, json.loads(outcome.out)["watches"]) == (3, served.json()["watches"])

    samples = [s for each in text_string_to_metric_families(scraped.text) for s in each.samples]
    states = [s.labels for s in samples if s.name.endswith("expectation_state") and s.value]
    assert [(each["expect"], each["state"]) for each in states] == [
        ("match_rate_left >= 0.99", "fails"),
        ("join_size > 0", "holds"),
        ("n > 0", "holds"),
    ]
    groups = {s.labels["group"]: s.value for s in samples if "group" in s.labels}
    assert groups == {"country=DE": 3, 'country=F"\nR': 1}


def test_a_stale_answer_is_unknown_whether_it_would_pass_or_fail():
    store = Filled()
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(60), per_minute=5)
    assert expectation_of(store, **HALF_PAID) == ("holds", None)
    store.now_ms += 6 * MINUTE
    for expect in ("match_rate_left >= 0.5", "match_rate_left >= 0.9"):
        state, reason = expectation_of(store, **HALF_PAID | {"expect": expect})
        assert (state, "stale" in reason) == ("unknown", True)


def test_a_consumer_that_is_far_behind_makes_an_old_good_window_unknown():
    store = Filled()
    store.each_minute("orders", range(30), lag=300)
    store.each_minute("payments", range(30), lag=300)
    state, reason = expectation_of(store, **HALF_PAID, last="5m")
    assert (state, reason) == ("unknown", "the consumer of orders-log[0] is 300 events behind")


def test_a_lookup_table_that_is_still_loading_is_unknown():
    store = Filled()
    store.add("orders", range(1000))
    store.add("payments", range(100), lag=900)
    assert expectation_of(store, **HALF_PAID)[0] == "unknown"
    store.add("payments", range(100, 999), lag=1)
    assert expectation_of(store, **HALF_PAID)[0] == "holds"


def test_a_window_that_a_silent_side_holds_still_is_unknown():
    store = Filled()
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(30))
    state, reason = expectation_of(store, **HALF_PAID, last="5m")
    assert (state, "'payments' is 30m of event time behind" in reason) == ("unknown", True)
