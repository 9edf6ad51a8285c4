"""What `query` and `check` say about the delays and the rows that they count."""

import pytest

from streamsketch.store.objects import open_objects
from tests.query.test_within import shop
from tests.support.cli import run
from tests.support.filled import Filled


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delays")
    filled = Filled(open_objects(folder, create=True))
    for name, stream in zip(("orders", "payments"), shop(40, minutes=30), strict=True):
        filled.add(name, *(part.tolist() for part in stream), kind="file")
    return folder


def query(store, *options):
    return run("query", "orders", "payments", "--last", "10m", "--store", store, *options)


@pytest.mark.parametrize(
    ("delay", "always", "may"),
    [
        ("2m", "up to 2m later", "from 1m earlier to 3m later"),
        ("0", "at the same instant", "from 1m earlier to 1m later"),
        ("-30s..90s", "from 30s earlier to 1m30s later", "from 2m earlier to 3m later"),
        ("1m..2m", "from 1m later to 2m later", "up to 3m later"),
        ("-2m", "up to 2m earlier", "from 3m earlier to 1m later"),
    ],
)
def test_query_and_check_say_which_partners_count(store, tmp_path, delay, always, may):
    watch = f'left = "orders"\nright = "payments"\nwithin = "{delay}"\nexpect = "join_size >= 0"'
    (tmp_path / "watch.toml").write_text(f"[[watch]]\n{watch}")
    checked = run("check", "--config", tmp_path / "watch.toml", "--store", store).out
    queried = query(store, f"--within={delay}").out
    for shown in (checked, queried):
        assert f"A partner {always} always counts; one {may} may." in shown
        assert "a shorter --bucket" in shown
    assert "Partners count even outside the window" in queried


@pytest.mark.parametrize("more", [(), ("--top", 1), ("--within", "2m")])
def test_the_delays_come_first_and_are_not_advised_again(store, more):
    outcome = query(store, "--delays", *more)
    assert outcome.out.splitlines()[2].split()[:2] == ["0s", "-1m..1m"]
    assert "Suggested: --within 2m" in outcome.out
    assert ("join_size" in outcome.out) == bool(more)
    assert "--delays" not in outcome.err


def test_the_reply_with_delays_keeps_the_statistics_and_their_warning(store):
    assert "--delays suggests one" in query(store).err
    answer = query(store, "--delays", "--json").json
    assert answer["join_size"]["exact"]
    assert answer["warnings"][-1].endswith("Allow a delay with --within")


def test_skipped_rows_are_said_to_be_those_of_the_whole_column(tmp_path):
    (tmp_path / "a.csv").write_text("k,land\n1,DE\n,DE\n2,FR\n,FR\n")
    options = "--column", "a", "--key", "k", "--split-by", "land", "--store", tmp_path / "store"
    assert run("ingest", tmp_path / "a.csv", *options).code == 0
    shown = run("query", "a{land=DE}", "a{land=FR}", "--store", tmp_path / "store").out
    assert shown.count("skipped") == 1
    assert "2 in the whole of a, whatever the window or segment" in shown
