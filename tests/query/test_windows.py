import pytest

from streamsketch.errors import NotFoundError, UsageError
from tests.support.filled import MINUTE, NOON, Filled, minute, span, warned


@pytest.fixture
def store():
    return Filled()


def test_last_covers_the_newest_buckets_and_says_which(store):
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(60))
    answer = store.join("orders", "payments", last="15m")
    assert answer["join_size"]["value"] == 150
    assert [span(side) for side in answer["columns"]] == [(minute(45), minute(60))] * 2
    assert answer["warnings"] == []


def test_last_ends_where_the_slower_side_has_got_and_warns_if_that_is_long_ago(store):
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(30))
    answer = store.join("orders", "payments", last="10m")
    assert answer["match_rate_left"]["value"] == 1
    assert span(answer["columns"][0]) == (minute(20), minute(30))
    assert warned(answer, "'payments' has got no further")


@pytest.mark.parametrize(
    ("other", "minutes", "waited", "warns"),
    [
        ("file", 30, 20, False),
        ("file", 30, 40, True),
        ("file", 50, 0, True),
        ("kafka", 30, 0, True),
    ],
    ids=["an archive", "files have stopped coming", "one file ends early", "a topic"],
)
def test_files_that_were_old_when_they_were_read_do_not_warn(store, other, minutes, waited, warns):
    store.each_minute("orders", range(30), kind="file")
    store.each_minute("payments", range(minutes), kind=other)
    store.now_ms += waited * 60_000
    assert warned(store.join("orders", "payments", last="10m"), "ends long ago") == warns


def test_an_idle_partition_does_not_hold_the_window_back(store):
    store.each_minute("orders", range(60))
    store.each_minute("orders", range(3), first_key=100, partition=1)
    store.add("orders", [], times=[], partition=2)
    store.each_minute("payments", range(60))
    answer = store.join("orders", "payments", last="10m")
    assert span(answer["columns"][0]) == (minute(50), minute(60))
    assert answer["warnings"] == []


def test_a_lagging_partition_holds_the_window_back_to_a_bucket_that_it_has_finished(store):
    store.each_minute("orders", range(60), per_minute=20)
    store.each_minute("payments", range(60))
    store.each_minute("payments", range(30), first_key=10, partition=1)
    store.each_minute("payments", [30], per_minute=2, first_key=10, partition=1, lag=298)
    answer = store.join("orders", "payments", last="5m")
    assert answer["match_rate_left"]["value"] == 1
    assert span(answer["columns"][1]) == (minute(25), minute(30))
    assert warned(answer, "payments-log[1] is behind")
    assert answer["freshness"]["lag"] == 298


def test_a_partition_whose_consumer_died_holds_the_window_back(store):
    store.now_ms = NOON + 30 * MINUTE
    store.each_minute("payments", range(30), first_key=10, partition=1)
    store.now_ms = NOON + 60 * MINUTE
    store.each_minute("payments", range(60))
    store.each_minute("orders", range(60), per_minute=20)
    answer = store.join("orders", "payments", last="5m")
    assert answer["match_rate_left"]["value"] == 1
    assert answer["freshness"]["stale"]
    assert warned(answer, "no consumer has reported on payments-log[1] for 30m")


def test_a_partition_with_only_unread_events_is_named(store):
    store.each_minute("orders", range(60))
    store.add("orders", [], times=[], partition=1, lag=500)
    assert warned(store.join("orders", "orders", last="5m"), "no events from orders-log[1] yet")


def test_an_event_stamped_a_day_ahead_does_not_move_the_window(store):
    store.each_minute("orders", range(55))
    store.add("orders", ["wild"], times=[NOON + 24 * 60 * MINUTE])
    store.each_minute("orders", range(55, 60))
    assert store.join("orders", "orders", last="10m")["join_size"]["value"] == 100


def test_a_window_on_one_side_meets_the_whole_of_a_quiet_other(store):
    store.add("orders", [m % 20 for m in range(60)], times=[NOON + m * MINUTE for m in range(60)])
    store.add("customers", range(20), times=[NOON] * 20)
    store.add("accounts", range(20))
    for selectors, last in [
        (("orders[15m]", "customers"), None),
        (("orders", "customers[all]"), "15m"),
        (("orders", "accounts"), "15m"),
    ]:
        answer = store.join(*selectors, last=last)
        assert answer["join_size"]["value"] == 15
        assert span(answer["columns"][0]) == (minute(45), minute(60))
        assert answer["warnings"] == []


def test_a_whole_side_that_lags_holds_the_window_back(store):
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(40), lag=200)
    assert store.join("orders[10m]", "payments")["match_rate_left"]["value"] == 1


def test_sides_with_windows_of_different_lengths_end_together(store):
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(58))
    sides = store.join("orders[5m]", "payments[20m]")["columns"]
    assert [span(side) for side in sides] == [(minute(53), minute(58)), (minute(38), minute(58))]


def test_from_is_included_and_to_is_not(store):
    store.each_minute("orders", range(60))
    answer = store.join("orders", "orders", start=minute(10), end=minute(13))
    assert answer["join_size"]["value"] == 30
    assert answer["warnings"] == []


def test_a_window_that_cuts_a_bucket_is_widened_alike_on_both_sides(store):
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(60), bucket_seconds=600)
    answer = store.join("orders", "payments", start=minute(12), end=minute(25))
    assert [span(side) for side in answer["columns"]] == [(minute(10), minute(30))] * 2
    assert answer["match_rate_right"]["value"] == 1
    assert warned(answer, "widened to whole buckets")


def test_partitions_rolled_up_at_different_moments_cover_one_span():
    store = Filled(now_ms=NOON + 600 * MINUTE)
    store.each_minute("orders", range(600))
    store.each_minute("orders", range(60), first_key=10, partition=1)
    answer = store.join("orders", "orders", start=minute(12), end=minute(14))
    assert span(answer["columns"][0]) == (minute(0), minute(60))
    assert answer["join_size"]["value"] == 60 * 20


def test_a_window_beyond_the_retention_says_what_is_gone(store):
    store.each_minute("orders", range(60), retain_seconds=1200)
    answer = store.join("orders", "orders", last="50m")
    assert answer["columns"][0]["from"] == minute(39)
    assert answer["join_size"]["value"] == 210
    assert warned(answer, "retains 20m")


def test_a_window_without_events_says_what_the_column_holds(store):
    store.each_minute("orders", range(60))
    answer = store.join("orders", "orders", start="2020-01-01", end="2020-02-01")
    assert answer["join_size"]["value"] == 0
    assert warned(answer, f"no events in the window; it holds {minute(0)} to {minute(60)}")


def test_last_before_any_event_is_an_empty_answer(store):
    store.add("orders", [], times=[])
    assert store.join("orders", "orders", last="5m")["join_size"]["value"] == 0


def test_a_window_that_applies_to_nothing_is_warned_of(store):
    store.add("accounts", range(20))
    assert warned(store.join("accounts", "accounts", last="5m"), "the window does not apply")
    assert warned(store.join("accounts[5m]", "accounts"), "no time buckets")


def test_a_live_window_of_one_bucket_warns_that_it_is_filling(store):
    store.each_minute("orders", range(60))
    assert warned(store.join("orders", "orders", last="1m"), "still filling")


def test_last_and_from_cannot_be_combined(store):
    with pytest.raises(UsageError, match="not both"):
        store.join("orders", "orders", last="5m", start=minute(0))


def test_segments_are_picked_and_merged(store):
    countries = ["DE", "FR", "FR", "", "a|b", "Z\u00fcrich"]
    store.add("orders", range(6), segments=countries)
    store.add("accounts", range(6))
    for selector, rows in [
        ("orders", 6),
        ("orders{country=DE|FR}", 3),
        ('orders{country=""}', 1),
        ('orders{country="a|b"}', 1),
        ("orders{country=Zu\u0308rich}", 1),
    ]:
        assert store.join(selector, "accounts")["join_size"]["value"] == rows


def test_an_unknown_segment_is_never_a_silent_zero(store):
    store.add("orders", range(2), segments=["DE", "FR"])
    store.add("accounts", range(2))
    assert warned(store.join("orders{country=DE|XX}", "accounts"), "no segment 'XX'")
    for selector, remedy in [
        ("orders{country=de}", "did you mean DE"),
        ("orders{city=DE}", "it is split by 'country'"),
        ("accounts{country=DE}", "--split-by"),
    ]:
        with pytest.raises(NotFoundError, match=remedy):
            store.join(selector, "accounts")
