"""`up` as a process: on files, and on a real broker with a real browser."""

import json
import re
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import pyarrow.csv
import pytest
from playwright.sync_api import expect

from tests.dashboard.conftest import browser, page  # noqa: F401
from tests.inspection import shop
from tests.support.broker import LocalBroker, wait_until
from tests.support.changes import change
from tests.support.cli import run
from tests.support.registry import Registry

pytestmark = pytest.mark.slow

PAID = "SELECT count(*) AS n FROM orders o JOIN payments p ON p.reference = o.token"
PRODUCT = {
    "type": "record",
    "name": "Product",
    "fields": [
        {"name": n, "type": t} for n, t in (("sku", "string"), ("stars", "int"), ("stock", "int"))
    ],
}


class Up:
    def __init__(self, process, log):
        self._log = log
        wait_until(lambda: process.poll() is not None or "http://" in self.said, "the address", 600)
        assert process.poll() is None, self.said
        self.url = re.search(r"dashboard is at (http\S+)", self.said)[1]

    @property
    def said(self):
        return self._log.read_text()

    def count(self, query):
        """The query's `n`, or None while it cannot be answered."""
        try:
            with urlopen(f"{self.url}/v1/sql?{urlencode({'q': query})}", timeout=120) as reply:
                return json.load(reply)["rows"][0]["n"]["value"]
        except HTTPError:
            return None


@contextmanager
def up(folder, *arguments):
    command, log = [sys.executable, "-m", "streamsketch", "up", "--port", "0"], folder / "up.log"
    with log.open("w") as output:
        process = subprocess.Popen([*command, *arguments], cwd=folder, stdout=output, stderr=output)
    try:
        yield Up(process, log)
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 0, log.read_text()
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()
        process.wait()


def test_files_are_served_and_a_second_run_keeps_the_settings_and_reads_what_changed(tmp_path):
    tables = shop.tables()
    for name in ("orders", "payments", "shops"):
        pyarrow.csv.write_csv(tables[name], tmp_path / f"{name}.csv")
    with up(tmp_path, "orders.csv", "payments.csv") as first:
        assert first.count(PAID) == 2700
        assert "real rows" in first.said

    settings = tmp_path / "streamsketch.toml"
    settings.write_text(edited := settings.read_text() + "# my own note\n")
    pyarrow.csv.write_csv(tables["payments"].slice(700), tmp_path / "payments.csv")
    with up(tmp_path, "orders.csv", "shops.csv") as second:
        assert second.count(PAID) == 2000
        assert "orders.csv: already ingested" in second.said
        assert "does not read shops.csv" in second.said
    assert settings.read_text() == edited

    (tmp_path / "payments.csv").unlink()
    with up(tmp_path) as third:
        assert "Skipped: no data file matches" in third.said
        assert third.count(PAID) == 2000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A broker of its own, since `up` reads every topic. The newest order is from just now."""
    tables = {
        name: t.to_pylist()
        for name, t in shop.tables(start_ms=int(time.time() - 3100) * 1000).items()
    }
    with LocalBroker(tmp_path_factory.mktemp("kafka")) as broker, Registry() as registry:
        for name in ("orders", "payments", "products", "db.public.customers", "empty", "images"):
            broker.create_topic(name, 2)
        broker.produce("orders", tables["orders"])
        broker.produce("payments", tables["payments"])
        broker.produce("products", map(registry.avro_writer(PRODUCT), tables["products"]))
        broker.produce("images", [b"\x89PNG" + bytes(range(n, 200)) for n in range(50)])
        rows = [{"id": row["id"], "email": row["email"]} for row in tables["customers"]]
        events = [change("r", after=row) for row in rows] + [change("u", after=rows[0], lsn=5)]
        keys = [{"id": event["after"]["id"]} for event in events]
        broker.produce("db.public.customers", events, keys=keys)
        yield broker, registry


def test_a_brokers_address_alone_leads_to_a_chart_of_a_true_join(cluster, tmp_path, page):  # noqa: F811
    broker, _ = cluster
    with up(tmp_path, "--bootstrap-servers", broker.address) as running:
        assert "Skipped empty: it is empty" in running.said
        assert "Skipped images: its messages are not JSON" in running.said
        assert re.search("Skipped products: .*--schema-registry", running.said)
        page.goto(running.url)
        wait_until(lambda: running.count(PAID) == 2700, "every payment")
        page.get_by_role("link", name="orders.token → payments.reference").first.click()
        expect(page.locator("#match_rate_left")).to_contain_text("90")
        expect(page.locator(".uplot canvas").first).to_be_visible()

        broker.produce(
            "orders", [{"token": "late", "buyer": 1, "placed_at": int(time.time() * 1000)}]
        )
        wait_until(lambda: running.count("SELECT count(*) AS n FROM orders") == 3001, "a new order")

    broker.produce("payments", [{"reference": "late", "paid_at": int(time.time() * 1000)}])
    with up(tmp_path) as again:
        wait_until(lambda: again.count(PAID) == 2701, "the payment that came meanwhile")

    broker.produce("payments", [{"reference": "late", "paid_at": int(time.time() * 1000)}])
    outcome = run("consume", "--config", tmp_path / "streamsketch.toml", "--until-end")
    assert outcome.code == 0, outcome.err
    assert (
        run("sql", PAID, "--store", tmp_path / "sketches", "--json").json["rows"][0]["n"]["value"]
        == 2702
    )


def test_inspect_reads_every_format_joins_no_group_and_writes_no_secret(
    cluster, tmp_path, monkeypatch
):
    broker, registry = cluster
    monkeypatch.setattr(registry, "authorization", "Basic YW5uOnNlc2FtZQ==")
    with broker.admin() as admin:
        before = admin.list_groups(), sorted(admin.list_topics())
        url = registry.url.replace("//", "//ann:sesame@")
        options = "--schema-registry", url, "-X", "client.id=look"
        reply = run(
            "inspect",
            "--bootstrap-servers",
            broker.address,
            *options,
            "--json",
            "--write",
            tmp_path / "s.toml",
        ).json
        assert (admin.list_groups(), sorted(admin.list_topics())) == before
    assert {source["name"]: source["format"] for source in reply["sources"]} == {
        "db.public.customers": "debezium",
        "orders": "json",
        "payments": "json",
        "products": "avro",
    }
    assert shop.joins_in(reply) == {
        frozenset(("orders.buyer", "db.public.customers.id")),
        frozenset(("orders.item", "products.sku")),
        frozenset(("orders.token", "payments.reference")),
    }
    text = (tmp_path / "s.toml").read_text()
    assert "sesame" not in text
    assert tomllib.loads(text)["kafka"]["options"] == {"client.id": "look"}


def test_a_public_host_is_refused_with_advice_that_up_can_follow(tmp_path, monkeypatch):
    monkeypatch.delenv("STREAMSKETCH_TOKEN", raising=False)
    outcome = run("up", tmp_path, "--host", "0.0.0.0")
    assert outcome.code == 2 and "STREAMSKETCH_TOKEN" in outcome.err
    assert "--token-file" not in outcome.err and "--allow-unauthenticated" not in outcome.err
