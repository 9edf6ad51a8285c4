"""The tutorial and the how-tos, followed step by step on a real broker."""

import json
import os
import re
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from tests.kafka.consuming import get
from tests.support.broker import free_port, wait_until
from tests.support.needs import ROOT


class Reader:
    """Follows a page: saves each block that opens with a file's name, and runs each command.

    Only the broker's address, the port and the topics' prefix are changed, to this test's own.
    """

    def __init__(self, broker, folder):
        self.folder, self.port, self.prefix = folder, free_port(), f"shop-{uuid.uuid4().hex[:8]}"
        self._address, self._running = broker.address, []
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._options = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True}

    def steps(self, page):
        """Yields each command with its output, once it has ended or been left running."""
        text = (ROOT / "docs" / page).read_text("utf-8")
        text = text.replace("localhost:9092", self._address).replace("8080", str(self.port))
        text = re.sub(r"shop(?=\.orders|\.payments|\.sales)", self.prefix, text)
        output = ""
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "text":
                assert all(part in output for part in block.split("...\n")), output
            elif language != "sh":
                (self.folder / block.split()[1]).write_text(block, "utf-8")
            else:
                for command in block.replace("\\\n", "").splitlines():
                    yield command, (output := self._run(command))

    def _run(self, command):
        if command.endswith(" &"):
            shell = ["sh", "-c", f"exec {command.removesuffix('&')}"]
            self._running.append(subprocess.Popen(shell, **self._options))
            return ""
        done = subprocess.run(["sh", "-c", command], capture_output=True, **self._options)
        assert done.returncode == 3 * command.endswith("exits with 3"), done.stdout + done.stderr
        return done.stdout

    def ask(self, route):
        status, body = get(f"http://127.0.0.1:{self.port}/v1/{route}")
        return json.loads(body) if status == 200 else None

    def close(self):
        for process in self._running:
            process.kill()
            process.wait()


@pytest.fixture
def reader(broker, tmp_path):
    yield (reader := Reader(broker, tmp_path))
    reader.close()


@pytest.mark.slow
def test_the_tutorial_leads_to_a_live_chart_an_alert_and_a_copy_proved_wrong(broker, reader):
    def orders_written():
        with broker.admin() as admin:
            made = {f"{reader.prefix}.orders", f"{reader.prefix}.payments"} <= set(
                admin.list_topics()
            )
        return made and sum(broker.end_offsets(f"{reader.prefix}.orders").values()) > 9000

    for command, output in reader.steps("tutorial.md"):
        if "shop.py" in command:
            wait_until(orders_written, "the past quarter of an hour")
        if "query" in command:
            assert re.search(r" 9[5-8]\.\d\d% +exact", output)
            assert len(re.findall(r"[0-9a-f]{8}-[0-9a-f-]{27}", output)) == 3

    def rows():
        return sum(column["rows"] for column in reader.ask("columns") or ())

    before = wait_until(rows, "the worker")
    wait_until(lambda: rows() > before, "more events")
    series = reader.ask("series?left=orders&right=payments&within=2m&statistic=match_rate_left")
    assert sum(0.9 < (point["value"] or 0) <= 1 for point in series["points"]) >= 20
    assert reader.ask("check")["state"] == "holds"
    assert get(f"http://127.0.0.1:{reader.port}/")[0] == 200

    outputs = [output for _, output in reader.steps("watch-two-streams.md")]
    assert outputs[2].count("holds") == 2
    assert len(re.findall(r"[0-9a-f]{8}-[0-9a-f-]{27}", outputs[3])) > 30

    *_, (_, compared), (_, checked) = reader.steps("differences.md")
    assert "5,000 rows of sales with 5,000 rows of lake" in compared
    assert "fails" in checked
