"""Orders whose payments go missing: from the overview to the lost orders' names."""

import csv
import re

import pytest
from playwright.sync_api import expect

from streamsketch.server.run import serving
from streamsketch.server.settings import Watch
from tests.dashboard.shop import TIMED, at, ingest

FORMULA = '=HYPERLINK("x")'
LOST = [FORMULA, *(f"o{minute}-{i}" for minute in (25, 26, 27) for i in (0, 1))]
PAID = {"left": "orders", "right": "payments", "within": "2m"}
WATCHES = [
    Watch(name="same", left="orders", right="copy", last="10m", expect="differing_rows = 0"),
    Watch(name="paid", **PAID, last="5m", expect="match_rate_left >= 0.99"),
    Watch(name="unique", **PAID, expect="repeated_left = 0"),
    Watch(name="refunded", left="orders", right="refunds", expect="join_size < 10"),
]
PAIR = "pair?left=orders&right=payments"


@pytest.fixture(scope="module")
def visit_url(tmp_path_factory):
    """Each minute has 100 orders, paid in the next. The copy lacks one, and one is paid twice."""
    store = tmp_path_factory.mktemp("incident") / "store"
    orders = [(f"o{m}-{i}", m, "DE" if i % 2 else "FR") for m in range(30) for i in range(100)]
    orders[2602] = FORMULA, 26, "FR"

    def events(rows, delay=0):
        return [{"user": key, "at": at(minute + delay), "country": c} for key, minute, c in rows]

    named = ["--keep-keys", *TIMED]
    paid = [order for order in orders if order[0] not in LOST]
    ingest(store, "orders", events(orders), "--split-by=country", "--diff=50", *named)
    ingest(store, "payments", events([*paid, orders[1007]], delay=1), *named)
    ingest(store, "copy", events(orders[:2205] + orders[2206:]), "--diff=50", *named)
    with serving(store, port=0, watches=WATCHES) as url:
        yield url


def figure(page, statistic):
    return page.locator(f"#{statistic} .amount strong")


def test_the_overview_leads_with_the_failure_and_one_click_names_the_lost_orders(page, visit):
    visit("")
    expect(page.get_by_role("heading", level=1)).to_have_text("2 of 4 expectations fail")
    alarm = page.get_by_label("Failing: paid")
    expect(alarm).to_be_in_viewport()
    expect(alarm.locator(".verdict")).to_contain_text("98.60%")
    verdict = "within 2m (-1m to 3m may count); expected at least 99%"
    expect(alarm.locator(".verdict")).to_contain_text(verdict)
    expect(page.locator("#troubles")).to_contain_text("there is no column 'refunds'")
    expect(page.locator("#holding")).to_contain_text("unique")

    alarm.get_by_role("link", name="See the unmatched keys").click()
    expect(page.locator("#unmatched li")).to_have_text(LOST)
    expect(page.locator("#unmatched li").first).to_be_in_viewport()
    expect(page.locator("#unmatched")).to_contain_text("This is every such key: 7.")


def test_the_map_shows_each_source_once_with_its_joins_between(page, visit):
    visit("")
    expect(page.locator(".map .source strong")).to_have_text(["orders", "copy", "payments"])
    expect(page.locator(".join .rate strong")).to_have_text(["1", "98.60%", "99.77%"])
    expect(page.locator(".join .sparkline .failing")).to_have_count(2)
    page.locator(".source", has_text="payments").click()
    expect(figure(page, "repeated_left")).to_have_text("1")
    expect(page.locator("#top-keys tbody tr").first).to_contain_text("o10-7")


def test_the_pair_tab_opens_on_a_watched_join(page, visit):
    visit("pair?right=payments")
    expect(page.get_by_role("heading", level=1)).to_have_text("orders joined with payments")
    expect(page.get_by_label("Delay", exact=True)).to_have_value("2m")


def test_the_chart_reads_out_the_tiles_figure_and_explains_a_gap_to_it(page, visit):
    visit(PAIR)
    expect(figure(page, "match_rate_left")).to_have_text("99.77%")
    expect(page.locator("#series .readout strong")).to_have_text("99.77%")
    expect(page.locator(".explanation")).to_have_count(0)
    page.get_by_label("Delay", exact=True).select_option("Same window")
    expect(page.locator(".explanation")).to_contain_text("Allow a delay")
    page.locator("#delay a", has_text="suggested").click()
    expect(page.locator("#delay-note")).to_contain_text("so one from -1m to 2m may")
    expect(page.get_by_label("Delay", exact=True)).to_have_value("1m")


def test_an_axis_fits_the_data_so_that_a_small_drop_is_plain(page, visit):
    visit(PAIR)
    expect(page.locator("#series canvas")).to_be_visible()
    least, most = page.evaluate("""async () => {
        const { fittedRange } = await import("./static/charts/scales.js");
        const { lines } = document.querySelector("#series band-chart").content;
        return fittedRange(lines[0].points, "share");
    }""")
    assert (0.96 < least < 0.97, most) == (True, 1)


def test_dragging_zooms_the_whole_page_and_zooming_out_restores_the_window(page, visit):
    visit(f"{PAIR}&window=1h")
    expect(page.locator("#unmatched li")).to_have_count(len(LOST))
    plot = page.locator("#series .u-over")
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    per_minute = box["width"] / 28  # the last two minutes are pending
    page.mouse.move(box["x"] + 20.5 * per_minute, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 25.5 * per_minute, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.locator("#match_rate_left")).to_contain_text("10:20 to 10:26 UTC")
    expect(page.locator("#unmatched li")).to_have_text(["o25-0", "o25-1"])
    page.get_by_role("link", name="Zoom out").click()
    expect(page.get_by_label("Window")).to_have_value("1h")


def test_a_step_can_be_picked_and_segments_laid_over_each_other(page, visit):
    visit(PAIR)
    page.get_by_label("Step").select_option("5m")
    page.get_by_label("By country").check()
    expect(page.locator(".legend")).to_have_text(["DE", "FR"])
    page.locator("#series band-chart").press("End")
    expect(page.locator(".legend b")).to_have_text(["98.80%", "98.40%"])


def test_differences_are_named_with_their_bucket_and_repeats_by_side(page, visit):
    visit("")
    page.get_by_role("link", name="See the rows that differ").click()
    row = ["o22-5", "missing from copy", "1", "2024-05-01 10:22"]
    expect(page.locator("#differences tbody tr > *")).to_have_text(row)
    visit(PAIR)
    page.locator("#repeated").get_by_role("link", name="payments").click()
    expect(page.locator("#repeated li")).to_have_text([re.compile("o10-7")])


def test_a_download_keeps_a_key_that_looks_like_a_formula_as_text(page, visit):
    visit(PAIR)
    with page.expect_download() as started:
        page.get_by_label("Download unmatched-keys").click()
    with open(started.value.path(), encoding="utf-8-sig", newline="") as file:
        keys = [row["key"] for row in csv.DictReader(file)]
    assert sorted(keys) == sorted([f"'{FORMULA}", *LOST[1:]])


@pytest.mark.parametrize("view", ["", PAIR, "pair?left=orders&right=copy", "source?column=orders"])
def test_no_view_of_the_incident_is_wider_than_a_phone(page, visit, view):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(view)
    expect(page.locator("canvas").first).to_be_visible()
    expect(page.locator(".loading")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_the_layout_keeps_boxes_apart_and_lines_between_neighbouring_rows(page, visit):
    visit("")
    edges = ["ab", "bc", "ac", "ca", "dd", "ad", "ed", "ab", "xy"]  # with a cycle and a loop
    parts = page.evaluate(
        """async (edges) => {
            const { layOut } = await import("./static/views/overview/layout.js");
            return layOut(edges.map(([from, to]) => ({ from, to }))).map(({ width, rows }) => ({
                width,
                places: rows.map((row) => row.map((item) => item.x)),
                sources: rows.flat().flatMap((item) => item.source ?? []).sort().join(""),
                joins: rows.flat().filter((item) => item.join).length,
                adjacent: rows.every((row, i) =>
                    row.flatMap((item) => item.above).every((up) => rows[i - 1].includes(up))),
            }));
        }""",
        edges,
    )
    assert [(p["sources"], p["joins"], p["adjacent"]) for p in parts] == [
        ("abcde", 8, True),
        ("xy", 1, True),
    ]
    for part in parts:
        for row in part["places"]:
            assert all(b - a >= 1 for a, b in zip([-1, *row], [*row, part["width"]], strict=True))
