"""`rebuild` of columns and tables that came from files, pipes and backfills."""

import pytest

from consumers.rebuild.files import FileReplay
from consumers.settings.definitions import column_spec, redefined, table_spec
from streamsketch.definition import SourceId
from streamsketch.store.objects import open_objects
from streamsketch.store.staging import Staging
from tests.support.cli import run
from tests.support.states import written

ORDERS = ("--column", "orders", "--key", "user", "--value", "amount")
BACKFILL = SourceId(kind="spark", name="history")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, amounts in ("a.csv", (1, 2, 3)), ("b.csv", (10, 20)):
        rows = "".join(f"u{amount},{amount},0{i + 1}/02/2024\n" for i, amount in enumerate(amounts))
        (tmp_path / name).write_text(f"user,amount,day\n{rows}")
    return tmp_path


def do(*words, code=0):
    outcome = run(*words, "--store", "store")
    assert outcome.code == code, outcome.err
    return outcome


def total(*options, column="orders"):
    return do("query", column, column, "--json", *options).json["sum_left"]["value"]


def test_an_option_changes_the_stored_definition_and_the_rest_stays(folder):
    do("ingest", "a.csv", "b.csv", *ORDERS, "--where", "amount != 2", "--dates", "dmy")
    rebuilt = do("rebuild", "orders", "--time", "day", "--bucket", "1d")
    assert "from 2 sources" in rebuilt.out
    assert total() == 34
    assert total("--from", "2024-02-02", "--to", "2024-02-04") == 23
    assert len(list((folder / "store").rglob("*.snapshot"))) == 2


def test_a_whole_definition_replaces_the_stored_one():
    do("ingest", "a.csv", *ORDERS, "--where", "amount != 2")
    do("rebuild", "orders", *ORDERS)
    assert total() == 6
    assert "must name" in do("rebuild", "orders", "--column", "x", "--key", "user", code=2).err


def test_the_same_definition_reads_a_changed_file_and_ingest_goes_on(folder):
    do("ingest", "a.csv", *ORDERS)
    (folder / "a.csv").write_text("user,amount\nu1,7\n")
    do("rebuild", "orders")
    assert total() == 7
    (folder / "a.csv").write_text("user,amount\nu1,7\nu2,5\n")
    assert "1 more row" in do("ingest", "a.csv", *ORDERS).out
    assert total() == 12


def test_the_working_folders_settings_are_used_for_their_own_store_only(folder):
    do("ingest", "a.csv", *ORDERS)
    source = '[[source]]\nfiles = "*.csv"\n[[source.column]]\nname = "orders"\nkey = "user"\n'
    source += 'value = "amount"\nwhere = "amount > 1"\n'
    (folder / "streamsketch.toml").write_text(f'store = "other"\n{source}')
    do("rebuild", "orders")
    assert total() == 6
    (folder / "streamsketch.toml").write_text(f'store = "store"\n{source}')
    assert run("rebuild", "orders").code == 0
    assert total() == 35


def test_a_wrong_definition_or_a_lost_file_leaves_the_old_generation(folder):
    do("ingest", "a.csv", "b.csv", *ORDERS)
    assert "amuont" in do("rebuild", "orders", "--value", "amuont", code=1).err
    assert "no option of a column" in do("rebuild", "orders", "--id", "user", code=2).err
    assert "no column or table" in do("rebuild", "order", code=1).err
    (folder / "b.csv").unlink()
    assert "b.csv is gone" in do("rebuild", "orders", code=1).err
    assert total() == 36


def test_a_backfill_is_carried_over_but_not_redefined():
    do("ingest", "a.csv", *ORDERS)
    spec = column_spec(name="orders", key="user", value="amount")
    written(open_objects("store"), 100, spec=spec, source=BACKFILL)
    assert "history cannot be read again" in do("rebuild", "orders").err
    assert total() == 106
    assert "another definition" in do("rebuild", "orders", "--size", "64", code=1).err


@pytest.mark.parametrize("changed", [False, True])
def test_an_interrupted_rebuild_goes_on(folder, monkeypatch, changed):
    do("ingest", "a.csv", *ORDERS)
    with monkeypatch.context() as patch:
        patch.setattr(Staging, "switch", lambda self: open(folder / "no" / "disk"))  # noqa: SIM115
        do("rebuild", "orders", "--where", "amount > 1", code=1)
    assert total() == 6
    if changed:
        (folder / "a.csv").write_text("user,amount\nu1,70\n")
    said = do("rebuild", "orders", "--where", "amount > 1").err
    assert "going on" in said and ("starts again" in said) == changed
    assert total() == (70 if changed else 5)


def test_a_file_that_is_ingested_meanwhile_is_not_lost(monkeypatch):
    do("ingest", "a.csv", *ORDERS)
    read = FileReplay.read

    def read_and_ingest(*arguments):
        read(*arguments)
        do("ingest", "b.csv", *ORDERS)

    monkeypatch.setattr(FileReplay, "read", read_and_ingest)
    do("rebuild", "orders", "--where", "amount != 20")
    assert total() == 16


def test_a_column_with_only_damaged_snapshots_is_mended_from_the_settings(folder):
    do("ingest", "a.csv", *ORDERS)
    for path in (folder / "store").rglob("*.snapshot"):
        path.write_bytes(b"rot")
    assert "--config" in do("rebuild", "orders", code=1).err
    (folder / "s.toml").write_text(
        '[[source]]\nfiles = "a.csv"\ncolumn = [{name = "orders", key = "user", value = "amount"}]'
    )
    do("rebuild", "orders", "--config", "s.toml")
    assert total() == 6


def test_self_describing_columns_are_rebuilt_together(folder):
    (folder / "e.csv").write_text("column,key,value\nx,k,1\ny,k,2\ny,j,30\n")
    do("ingest", "e.csv")
    do("rebuild", "x", "--where", "value < 10")
    assert (total(column="x"), total(column="y")) == (1, 2)


def test_a_table_and_a_column_of_one_name():
    def rows():
        return do("sql", "select count(*) n from orders", "--json").json["rows"][0]["n"]["value"]

    table = ("--table", "orders", "--join-key", "user")
    do("ingest", "a.csv", *ORDERS, *table)
    do("rebuild", "orders", "--where", "amount > 1")
    assert (total(), rows()) == (5, 2)
    do("rebuild", "orders", *table)
    assert (total(), rows()) == (5, 3)
    do("reset", "a.csv", "--table", "orders")
    assert total() == 5 and do("tables", "--json").json["tables"] == []
    do("ingest", "a.csv", *table)
    do("drop", "orders")
    assert rows() == 3 and do("columns", "--json").json == []
    do("drop", "orders")
    assert do("tables", "--json").json["tables"] == []


@pytest.mark.parametrize(
    "spec",
    [
        column_spec(name="c", key="key"),
        column_spec(name="c", key=["a", "b"], key_type="int", time="t", bucket="5m", retain="1d"),
        column_spec(name="c", key="k", mode="set", where=["a > 1", "b > 1"], keep_keys=True),
        column_spec(name="c", key="k", diff=9, diff_fields=["x"], unnest="l", format="canal"),
        column_spec(size=64, split_by="s"),
        table_spec(name="t", join_key=[["a", "b"], "c"], size=4096),
        table_spec(name="t", join_key="a", id="key", fields=["a", "key"]),
    ],
)
def test_redefining_changes_nothing_else(spec):
    assert redefined(spec, {"seed": 7}).stored() == spec.stored() | {"seed": 7}
