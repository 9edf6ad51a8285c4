"""A refusal of a changed definition speaks in the options that a user types."""

import pytest
from msgspec.structs import replace

from consumers.state.compatibility import reset_command
from streamsketch.definition import ColumnSpec, SourceId
from tests.support.cli import run

TABLE, COLUMN = "--table t --join-key id", "--column c --key id"


@pytest.mark.parametrize(
    ("first", "second", "file", "words"),
    [
        (f"{TABLE} --id id", TABLE, "a", "changed: --id was 'id', and is now not set. Use"),
        (f"{TABLE} --id id", TABLE, "b", "it: --id is 'id' there, not set here. Use"),
        (TABLE, f"{TABLE} --seed 1", "b", "another table name"),
        (f"{COLUMN} --keep-keys", COLUMN, "a", "--keep-keys was set, and is now not set"),
        (
            f"{COLUMN} --time at --bucket 1m",
            f"{COLUMN} --time at --bucket 1h",
            "a",
            "--bucket was 1m, and is now 1h",
        ),
    ],
)
def test_a_difference_is_named_by_its_option(tmp_path, first, second, file, words):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("id,at\n1,2024-05-01\n")
    store = "--store", tmp_path / "store"
    assert run("ingest", tmp_path / "a.csv", *first.split(), *store).code == 0
    assert words in run("ingest", tmp_path / f"{file}.csv", *second.split(), *store).err


def test_the_reset_of_a_table_names_it_as_one():
    topic, spec = SourceId(kind="kafka", name="events"), ColumnSpec(name="t")
    assert "events --column t " in reset_command(topic, spec)
    assert "events --table t " in reset_command(topic, replace(spec, is_table=True))
