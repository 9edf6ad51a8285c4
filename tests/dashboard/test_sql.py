"""The SQL page, on two small tables."""

import csv

import pytest
from playwright.sync_api import expect

from streamsketch.server.run import serving
from tests.dashboard.shop import MARKUP
from tests.support.cli import run


@pytest.fixture(scope="module")
def visit_url(tmp_path_factory):
    """`order` is a keyword, and only its sample is held. `users` is held whole."""
    folder = tmp_path_factory.mktemp("tables")
    orders = "".join(f"{i % 200},{'DE' if i % 3 else 'FR'},{i % 7}\n" for i in range(3000))
    (folder / "order.csv").write_text(f"user_id,country,net amount\n{orders}")
    users = "".join(f"{i},plain\n" for i in range(2, 150))
    (folder / "users.csv").write_text(f"user_id,name\n0,{MARKUP}\n1,@SUM(A1)\n{users}")
    for table in ("order", "users"):
        options = [f"--table={table}", "--join-key=user_id", "--size=1024"]
        assert run("ingest", folder / f"{table}.csv", *options, "--store", folder / "s").code == 0
    with serving(folder / "s", port=0) as url:
        yield url


def ask(page, query, button="Run"):
    page.get_by_role("textbox", name="Query").fill(query)
    page.get_by_role("button", name=button).click()


def test_every_example_runs_on_the_stores_own_tables(page, visit):
    visit("")
    page.get_by_role("link", name="2 tables for SQL").click()
    expect(page.locator("#schema")).to_contain_text("net amount")
    expect(page.locator(".chip")).to_have_count(5)
    for example in page.locator(".chip").all():
        example.click()
        expect(page.get_by_role("textbox", name="Query")).not_to_be_empty()
        expect(page.locator("#result, #plan, [role=alert]")).to_be_visible()
        expect(page.get_by_role("alert")).to_have_count(0)


def test_an_estimate_has_the_workers_interval_and_explain_draws_a_tree(page, visit, visit_url):
    query = "SELECT count(*) AS n FROM \"order\" JOIN users USING (user_id) WHERE country = 'FR'"
    [row] = page.request.get(f"{visit_url}/v1/sql", params={"q": query}).json()["rows"]
    visit("sql")
    ask(page, query)
    low, high = page.locator("#result .interval").inner_text().replace(",", "").split(" to ")
    assert (float(low), float(high)) == pytest.approx((row["n"]["low"], row["n"]["high"]), abs=0.5)
    page.get_by_role("button", name="Explain").click()
    expect(page.locator(".tree > li > ul > li")).to_have_count(2)


def test_a_refusal_gives_the_remedy_and_keeps_what_was_typed(page, visit):
    visit("sql")
    ask(page, "SELECT count(*) FROM users WHERE nmae = 'a'")
    expect(page.get_by_role("alert")).to_contain_text("nmae")
    expect(page.get_by_role("textbox", name="Query")).to_have_value(
        "SELECT count(*) FROM users WHERE nmae = 'a'"
    )


def test_text_stays_text_on_the_page_and_in_the_download(page, visit):
    visit("sql")
    ask(page, "SELECT name, -count(*) AS n FROM users GROUP BY name ORDER BY name")
    expect(page.locator("#result tbody th")).to_have_text([MARKUP, "@SUM(A1)", "plain"])
    with page.expect_download() as started:
        page.get_by_label("Download result").click()
    with open(started.value.path(), encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[:3] == [
            ["name", "n", "n_low", "n_high"],
            [MARKUP, "-1", "-1", "-1"],
            ["'@SUM(A1)", "-1", "-1", "-1"],
        ]
