"""The dashboard by keyboard, on a phone, in the dark, and behind a token."""

import pytest
from playwright.sync_api import expect

from streamsketch.server.run import serving

TOKEN = "a-token-for-the-dashboard-tests"
PAIR = "pair?left=orders&right=payments"


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


def test_the_keyboard_alone_reaches_a_pair_its_segments_and_its_chart(page, visit):
    visit("columns")
    for name in ("orders", "payments"):
        tab_to(page, page.get_by_role("link", name=name))
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_contain_text(name)

    segments = page.locator("summary")
    tab_to(page, segments)
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("checkbox", name="FR"))
    page.keyboard.press("Space")
    expect(page.locator("#join_size strong")).to_have_text("20")
    expect(page.get_by_role("checkbox", name="FR")).to_be_focused()
    page.keyboard.press("Escape")
    expect(segments).to_be_focused()
    expect(page.get_by_role("checkbox", name="FR")).to_be_hidden()

    tab_to(page, page.locator("band-chart"))
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".readout > *")).to_have_text(
        ["100.0%", "exact", "2024-05-01 10:01 to 10:02 UTC"]
    )


@pytest.mark.parametrize(
    ("view", "content"),
    [("columns", "table"), (PAIR, "canvas"), ("heatmap", "table"), ("search", "table")],
)
def test_no_view_is_wider_than_a_phone(page, visit, view, content):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(view)
    expect(page.locator(content)).to_be_visible()
    expect(page.locator(".loading")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_colours_follow_the_systems_scheme(page, visit):
    red_of_page = "parseInt(getComputedStyle(document.body).backgroundColor.slice(4))"
    visit(PAIR)
    expect(page.locator("canvas")).to_be_visible()
    assert page.evaluate(red_of_page) > 200
    page.emulate_media(color_scheme="dark")
    assert page.evaluate(red_of_page) < 50


def test_the_token_is_asked_for_kept_out_of_addresses_and_forgotten(page, shop_store):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    with serving(shop_store, port=0, token=TOKEN) as url:
        page.goto(f"{url}#/{PAIR}")
        page.get_by_label("Token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("did not accept")
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator("#join_size strong")).to_have_text("90")

        page.reload()
        expect(page.locator("#join_size strong")).to_have_text("90")
        assert not [address for address in [*addresses, page.url] if TOKEN in address]

        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        expect(page.locator("main")).not_to_contain_text("orders")
        assert page.evaluate("sessionStorage.length + localStorage.length") == 0
