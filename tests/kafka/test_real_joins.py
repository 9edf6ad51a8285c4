"""Seven joins of public tables, through four partitions each, against DuckDB's stored answers."""

import json
import subprocess
from collections import defaultdict

import duckdb
import pytest

from tests.support.cli import run
from tests.support.needs import program, shared


def column_name(side):
    return f"{side['file'].split('.')[0]}-{side['key'].replace(',', '-')}"


def declaration(side):
    value = f'value = "{side["value"]}"\n' if side["value"] else ""
    key = json.dumps(side["key"].split(","))
    return f'[[source.column]]\nname = "{column_name(side)}"\nkey = {key}\n{value}size = 65536\n'


def fill_topic(broker, file, sides, folder):
    """Rows go to partitions at random, so every frequent key lies in all four."""
    fields = {name for side in sides for name in [*side["key"].split(","), side["value"]] if name}
    lines, topic = folder / "rows.jsonl", broker.topic(partitions=4)
    table = duckdb.read_csv(str(shared(f"data/{file}")), sample_size=-1)
    table.select(*sorted(fields)).query("t", f"COPY t TO '{lines}' (FORMAT json)")
    kcat = [program("kcat"), "-P", "-b", broker.address, "-t", topic, "-z", "lz4"]
    subprocess.run([*kcat, "-X", "sticky.partitioning.linger.ms=0", "-l", lines], check=True)
    assert all(broker.end_offsets(topic).values())
    return topic


def test_all_seven_joins_are_exact(broker, tmp_path):
    joins = json.loads(shared("data/truth.json").read_text())
    sides_of = defaultdict(list)
    for side in (join[which] for join in joins for which in ("left", "right")):
        sides_of[side["file"]].append(side)
    config = tmp_path / "settings.toml"
    config.write_text(
        "".join(
            f'[[source]]\ntopic = "{fill_topic(broker, file, sides, tmp_path)}"\n'
            + "".join(map(declaration, sides))
            for file, sides in sides_of.items()
        )
    )
    store = ("--store", tmp_path / "store")

    outcome = run(
        "consume", "--bootstrap-servers", broker.address, "--config", config, "--until-end", *store
    )

    assert outcome.code == 0, outcome.err
    assert len(joins) == 7
    for join in joins:
        names = column_name(join["left"]), column_name(join["right"])
        answer = run("query", *names, *store, "--json").json
        assert len(answer["sources"]) == 8
        for statistic, exact in join["exact"].items():
            assert answer[statistic]["value"] == pytest.approx(exact, rel=1e-9), (names, statistic)
        assert answer["join_size"]["exact"]
