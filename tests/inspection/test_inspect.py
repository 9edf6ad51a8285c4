"""`inspect` on files."""

import json
import tomllib

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from consumers.files.choices import ReadOptions
from consumers.inspection import files
from streamsketch import open_store
from tests.inspection import shop
from tests.support.changes import change
from tests.support.cli import run


def write_lines(path, rows):
    path.write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, tables = tmp_path_factory.mktemp("shop"), shop.tables()
    for name in ("customers", "shops"):
        pyarrow.csv.write_csv(tables[name], folder / f"{name}.csv")
    pq.write_table(tables["products"], folder / "products.parquet")
    write_lines(folder / "payments.jsonl", tables["payments"].to_pylist())
    (folder / "orders").mkdir()
    for part in range(3):
        pq.write_table(
            tables["orders"].slice(1000 * part, 1000), folder / f"orders/part-{part}.parquet"
        )
    return folder


@pytest.fixture(scope="module")
def reply(folder):
    return run("inspect", folder, "--json").json


def test_it_finds_the_joins_whatever_their_names_and_no_others(reply):
    assert shop.joins_in(reply) == set(map(frozenset, shop.JOINS))


def test_a_join_has_its_relation_and_the_share_that_matches(reply):
    joins = {join["left"]: join for join in reply["joins"]}
    assert joins["orders.buyer"]["relation"] == "many to one"
    assert joins["orders.token"]["relation"] == "one to one"
    rates = [joins["orders.token"][f"match_rate_{side}"] for side in ("left", "right")]
    assert [(rate["value"], rate["exact"]) for rate in rates] == [(0.9, True), (1, True)]


def test_it_describes_each_source_and_field(reply):
    sources = {source["name"]: source for source in reply["sources"]}
    formats = {name: source["format"] for name, source in sources.items()}
    assert formats == {
        **dict.fromkeys(("customers", "shops"), "csv"),
        **dict.fromkeys(("orders", "products"), "parquet"),
        "payments": "json",
    }
    orders = sources["orders"]
    assert (orders["sampled_rows"], orders["whole"]) == (3000, True)
    assert (orders["primary_key"], orders["event_time"]) == (["id"], "placed_at")
    assert sorted(orders["join_keys"]) == [["buyer"], ["item"], ["shop"], ["token"]]
    fields = {field["name"]: field for field in orders["fields"]}
    assert (fields["amount"]["type"], fields["amount"]["null_share"]) == ("number", 0.25)
    assert (fields["shop"]["distinct"], fields["id"]["examples"]) == (40, ["1", "2", "3"])
    assert sources["customers"]["event_time"] is None  # a date of birth is no event's


def test_the_start_of_a_long_file_is_enough(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_ROWS", 5000)
    for name, table in shop.tables(orders=30_000).items():
        pq.write_table(table, tmp_path / f"{name}.parquet", row_group_size=1000)
    reply = run("inspect", *tmp_path.iterdir(), "--json").json
    assert shop.joins_in(reply) == set(map(frozenset, shop.JOINS))
    orders = next(source for source in reply["sources"] if source["name"] == "orders")
    assert (orders["sampled_rows"], orders["whole"]) == (5000, False)
    rate = next(j["match_rate_left"] for j in reply["joins"] if j["left"] == "orders.token")
    assert not rate["exact"] and rate["low"] <= 0.9 <= rate["high"]


def test_written_settings_are_what_ingest_and_sql_need(folder, tmp_path):
    path = tmp_path / "shop.toml"
    outcome = run("inspect", folder, "--write", path)
    assert outcome.code == 0, outcome.err
    assert [each.name for each in tmp_path.iterdir()] == ["shop.toml"]
    watches = {watch["name"]: watch for watch in tomllib.loads(path.read_text())["watch"]}
    assert watches["orders to payments"]["within"] == "2m"
    assert "within" not in watches["orders to customers"]

    assert run("ingest", "--config", path).code == 0
    query = "SELECT count(*) AS n FROM orders o JOIN payments p ON p.reference = o.token"
    assert open_store(tmp_path / "sketches").sql(query)["rows"][0]["n"]["value"] == 2700

    before = path.read_text()
    again = run("inspect", folder, "--write", path)
    assert (again.code, path.read_text()) == (2, before)
    assert "never overwritten" in again.err


def test_what_cannot_be_read_is_skipped_with_the_reason(tmp_path):
    (tmp_path / "good.csv").write_text("a,b\n1,2\n")
    (tmp_path / "empty.csv").write_text("")
    (tmp_path / "scan.csv").write_bytes(b"%PDF-1.7 and so on")
    reply = run("inspect", tmp_path, "--json").json
    assert [source["name"] for source in reply["sources"]] == ["good"]
    reasons = {each["name"]: each["reason"] for each in reply["skipped"]}
    assert "no rows" in reasons["empty"] and "PDF" in reasons["scan"]
    nothing = run("inspect", tmp_path / "scan.csv")
    assert nothing.code == 1 and "PDF" in nothing.err
    assert run("inspect").code == 2


def test_change_events_show_the_rows_own_fields(tmp_path):
    write_lines(tmp_path / "log.jsonl", [change("c", after={"id": n}, lsn=n) for n in range(9)])
    (source,) = run("inspect", tmp_path / "log.jsonl", "--json").json["sources"]
    assert (source["format"], [field["name"] for field in source["fields"]]) == ("debezium", ["id"])


def test_awkward_names_stay_text_in_the_terminal_and_the_settings(tmp_path):
    name = 'a "b"\x1b[2J\n${HOME}\\'
    for stem in ("select", "2 ö.x"):
        pq.write_table(pa.table({name: [f"k{n}" for n in range(50)]}), tmp_path / f"{stem}.parquet")
    outcome = run("inspect", *tmp_path.iterdir(), "--write", tmp_path / "s.toml")
    assert outcome.code == 0 and "\x1b" not in outcome.out + outcome.err
    assert run("ingest", "--config", tmp_path / "s.toml").code == 0
    (watch,) = tomllib.loads((tmp_path / "s.toml").read_text())["watch"]
    joined = run("query", watch["left"], watch["right"], "--store", tmp_path / "sketches", "--json")
    assert joined.json["join_size"]["value"] == 50


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["a.csv.gz", "part.parquet", "b.v2.csv"], {"a": 1, "b.v2": 1, "part": 1}),
        (["sales/day=1/x.parquet", "sales/day=2/y.parquet"], {"sales": 2}),
        (["logs/2024-03-01.json", "logs/2024-03-02.json"], {"logs": 2}),
        (["orders-1.csv", "orders-2.csv", "tax2024.csv"], {"orders": 2, "tax2024": 1}),
    ],
)
def test_the_parts_of_a_folder_are_one_source(tmp_path, paths, expected):
    for path in paths:
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).touch()
    groups = files.groups_of([str(tmp_path)], ReadOptions())
    assert {group.name: len(group.locations) for group in groups} == expected


def write_files(folder, fields):
    for path, names in fields.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        if path.endswith(".jsonl"):
            write_lines(folder / path, [dict.fromkeys(names, 1)])
        else:
            (folder / path).write_text(
                names and f"{','.join(names)}\n{','.join('1' * len(names))}\n"
            )


@pytest.mark.parametrize(
    ("fields", "patterns", "expected"),
    [
        ({"a.csv": "xy", "b.csv": "yx", "empty.csv": ""}, ["."], {"lake": 3}),
        ({"a.csv": "xy", "b.csv": "xy"}, ["*.csv"], {"lake": 2}),
        ({"eu-1.csv": "xy", "eu-2.csv": "xy", "us.csv": "xy"}, ["."], {"lake": 3}),
        ({"t/a.csv": "xy", "t/b.csv": "xy", "c.csv": "xy"}, ["."], {"t": 2, "c": 1}),
        ({"a.csv": "xy", "b.csv": "xy"}, ["a.csv", "b.csv"], {"a": 1, "b": 1}),
        ({"a.csv": "xy", "b.csv": "xy", "c.csv": "xz"}, ["."], {"a": 1, "b": 1, "c": 1}),
        ({"a.csv": "vwxy", "b.csv": "vwxyz"}, ["."], {"a": 1, "b": 1}),
        ({"a.csv": "xy", "b.jsonl": "xy"}, ["."], {"a": 1, "b": 1}),
    ],
)
def test_a_folder_whose_files_are_all_alike_is_one_source(tmp_path, fields, patterns, expected):
    write_files(tmp_path / "lake", fields)
    groups = files.groups_of([str(tmp_path / "lake" / each) for each in patterns], ReadOptions())
    assert {group.name: len(group.locations) for group in groups} == expected


def test_a_copy_in_two_files_matches_in_full_and_the_settings_name_its_folder(tmp_path):
    orders = shop.tables()["orders"]
    pq.write_table(orders, tmp_path / "orders.parquet")
    (tmp_path / "lake").mkdir()
    pq.write_table(orders.slice(0, 1650), tmp_path / "lake/a.parquet")
    pq.write_table(orders.slice(1650), tmp_path / "lake/b.parquet")
    sources, path = (tmp_path / "orders.parquet", tmp_path / "lake"), tmp_path / "s.toml"
    join = run("inspect", *sources, "--json", "--write", path).json["joins"][0]
    assert (join["match_rate_left"]["value"], join["match_rate_right"]["value"]) == (1, 1)
    written = tomllib.loads(path.read_text())["source"]
    assert [source["files"] for source in written] == [["orders.parquet"], ["lake"]]


def test_a_source_with_no_partner_is_not_said_to_join(tmp_path):
    write_lines(tmp_path / "visits.jsonl", [{"user": {"id": n % 9}} for n in range(50)])
    text = run("inspect", tmp_path).out
    assert "joins on" not in text and "likeliest key user.id" in text
    assert run("inspect", tmp_path, "--json").json["sources"][0]["join_keys"] == []
