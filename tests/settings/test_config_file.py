import re

import msgspec
import pytest

from consumers.settings.config import load_settings
from streamsketch.definition import ColumnSpec
from streamsketch.errors import UsageError
from tests.support.needs import ROOT

SETTINGS = """
store = "sketches"
dead_letter_file = "rejected.jsonl"

[kafka]
password = "${PASSWORD} $${KEPT}"

[[source]]
topic = "orders"
format = "avro"
[[source.column]]
name = "orders"
key = ["a", "b"]
size = "${SIZE}"
retain = "7d"

[[source]]
files = "data/*.csv"

[[watch]]
left = "orders"
"""


class Kafka(msgspec.Struct, forbid_unknown_fields=True):
    password: str


def loaded(folder, text, encoding="utf-8"):
    (folder / "settings.toml").write_text(text, encoding)
    return load_settings(folder / "settings.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_declares_sources_and_columns(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("PASSWORD", "hunter2")
    monkeypatch.setenv("SIZE", "64")
    settings = loaded(tmp_path, SETTINGS, encoding)
    topic, files = settings.sources
    assert topic.specs == (
        ColumnSpec(
            name="orders",
            key=("a", "b"),
            size=64,
            format="avro",
            bucket_seconds=60,
            retain_seconds=7 * 86_400,
        ),
    )
    assert (files.files, files.specs[0].name) == ((str(tmp_path / "data/*.csv"),), None)
    assert settings.store == str(tmp_path / "sketches")
    assert settings.rejections.dead_letter_file == tmp_path / "rejected.jsonl"
    assert settings.kafka(Kafka).password == "hunter2 ${KEPT}"
    assert "hunter2" not in repr(settings)


COLUMN = '[[source]]\ntopic = "t"\n[[source.column]]\nname = "c"\nkey = "k"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("store = ", "not valid TOML"),
        ("[[sources]]", "unknown setting 'sources'; did you mean 'source'"),
        ('store = "${NO_SUCH_VARIABLE}"', "NO_SUCH_VARIABLE.* not set"),
        ("[[source]]", "source 1: give either topic"),
        (
            COLUMN + 'split-by = "s"',
            "column c: unknown setting 'split-by'; did you mean 'split_by'",
        ),
        (COLUMN + 'size = "big"', "column c: Expected `int.*size"),
        (COLUMN + 'mode = "put"', "column c: unknown --mode"),
        (COLUMN + COLUMN, "the topic 't' is declared twice"),
        (COLUMN + COLUMN.split("\n", 2)[2], "the column 'c' is declared twice"),
    ],
    ids=lambda item: item[-20:],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        loaded(tmp_path, text)


def test_a_missing_file_is_wrong_use(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        load_settings(tmp_path / "none.toml")


def test_the_manual_s_example_loads(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKERS", "localhost:9092")
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/columns.md").read_text(), re.DOTALL)
    assert [len(source.specs) for source in loaded(tmp_path, example).sources] == [2, 1, 1]
