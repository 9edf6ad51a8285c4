import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch.durations import format_duration, format_instant, parse_duration, parse_instant
from streamsketch.errors import UsageError


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("15m", 900), ("7d", 604_800), ("1h30m", 5400), ("0.5s", 0.5), ("250ms", 0.25), ("0", 0)],
)
def test_durations_are_read_in_seconds(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "15", "m", "-5m", "1M", "5 minutes", "nan", "1e9s", "9" * 99])
def test_a_duration_without_a_clear_unit_is_refused_with_examples(text):
    with pytest.raises(UsageError, match="as in 30s"):
        parse_duration(text)


@pytest.mark.parametrize(
    "text",
    [
        "2013-01-02",
        "20130102",
        "2013-01-02T00:00:00Z",
        "2013-01-02t00:00:00z",
        "2013-01-02 00:00",
        "2013-01-01T19:00:00-05:00",
        "1357084800",
        "1357084800000",
    ],
)
def test_spellings_of_one_instant_agree(text):
    assert parse_instant(text) == 1_357_084_800_000


@pytest.mark.parametrize("text", ["", "2013", "yesterday", "01/02/2013", "2013-13-01", "9" * 30])
def test_an_unclear_instant_is_refused(text):
    with pytest.raises(UsageError, match="ISO 8601"):
        parse_instant(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**13), st.integers(-(10**13), 10**14))
def test_what_is_formatted_reads_back(duration_ms, instant_ms):
    assert round(1000 * parse_duration(format_duration(duration_ms / 1000))) == duration_ms
    assert parse_instant(format_instant(instant_ms)) == instant_ms
