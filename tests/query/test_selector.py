import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch.errors import UsageError
from streamsketch.query.selector import Selector
from streamsketch.query.window import EVERYTHING, Window

DAY_MS = 86_400_000


@pytest.mark.parametrize(
    ("text", "selector"),
    [
        ("orders", Selector("orders")),
        (" new orders ", Selector("new orders")),
        ("<img src=x onerror=alert(1)>", Selector("<img src=x onerror=alert(1)>")),
        ("orders{country=FR|DE|FR}", Selector("orders", "country", ("DE", "FR"))),
        ("orders{user.city=New York}", Selector("orders", "user.city", ("New York",))),
        ('orders{country=""}', Selector("orders", "country", ("",))),
        ('"a[1]"{"x=y"="p|q"|"\\""}', Selector("a[1]", "x=y", ('"', "p|q"))),
        ("orders[15m]", Selector("orders", window=Window(last_ms=900_000))),
        ("orders[all]", Selector("orders", window=EVERYTHING)),
        ("orders[1970-01-02..]", Selector("orders", window=Window(start_ms=DAY_MS))),
        ("o{c=D}[..1970-01-02]", Selector("o", "c", ("D",), Window(end_ms=DAY_MS))),
    ],
)
def test_selectors_are_read(text, selector):
    assert Selector.parse(text) == selector
    assert Selector.parse(str(selector)) == selector


@pytest.mark.parametrize(
    "text",
    ["", "{a=b}", "a{", "a{b}", "a{b=}", "a{b=c", "a{b=c|}", "a[1m", "a[1m]x", '"a', '"\\q"', "a]"],
)
def test_a_malformed_selector_is_refused_with_an_example(text):
    with pytest.raises(UsageError, match=r"orders\{country=DE\|FR\}") as refusal:
        Selector.parse(text)
    assert refusal.value.code == "bad_selector"


@pytest.mark.parametrize("text", ["a[]", "a[0s]", "a[soon]", "a[2024-02-01..2024-01-01]"])
def test_a_window_that_holds_no_time_is_refused(text):
    with pytest.raises(UsageError):
        Selector.parse(text)


marks = st.text('{}[]"=|\\ .a\n\u00e9\u202e') | st.text()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(marks, marks, st.sets(marks.map(lambda t: unicodedata.normalize("NFC", t)), min_size=1))
def test_any_name_and_segment_can_be_asked_for(name, field, values):
    selector = Selector(name, field, tuple(sorted(values)))
    assert Selector.parse(str(selector)) == selector
    assert str(selector).isprintable()
