import pytest

from streamsketch.errors import UsageError
from streamsketch.query.series import answer_series
from tests.support.filled import MINUTE, NOON, Filled, minute, span, warned


@pytest.fixture
def store():
    store = Filled()
    store.each_minute("orders", range(60))
    return store


def values(series):
    return [point["value"] for point in series["points"]]


def test_each_point_is_the_query_of_its_span(store):
    for m in range(60):
        store.each_minute("payments", [m], per_minute=1 + m % 10)
    series = store.ask(answer_series, "orders", "payments", step_seconds=420)
    assert span(series) == (minute(0), minute(60))
    assert sum(values(series)) == 330
    for point in series["points"]:
        answer = store.join("orders", "payments", start=point["from"], end=point["to"])
        assert point["value"] == answer["join_size"]["value"]


def test_a_series_stops_at_the_slower_side_and_marks_what_is_still_filling(store):
    store.each_minute("payments", range(20))
    series = store.ask(answer_series, "orders", "payments", statistic="match_rate_left")
    assert values(series) == [1] * 20
    assert [point["partial"] for point in series["points"]] == [False] * 19 + [True]


def test_the_last_point_of_a_file_is_whole(store):
    store.each_minute("history", range(5), kind="file")
    points = store.ask(answer_series, "history", "history")["points"]
    assert [point["partial"] for point in points] == [False] * 5


def test_a_real_collapse_shows_as_zeros(store):
    store.each_minute("payments", [0, 1, 4])
    assert values(store.ask(answer_series, "orders", "payments")) == [10, 10, 0, 0, 10]


def test_a_side_can_stay_whole_or_trail():
    store = Filled()
    times = [NOON + m * MINUTE for m in range(5)]
    store.add("orders", ["k"] * 5, times=times)
    store.add("views", ["k"] * 5, times=times)
    store.add("accounts", ["k"] * 2)
    assert values(store.ask(answer_series, "orders", "accounts")) == [2] * 5
    assert values(store.ask(answer_series, "orders", "views[all]")) == [5] * 5
    assert values(store.ask(answer_series, "orders", "views[3m]")) == [1, 2, 3, 3, 3]
    assert values(store.ask(answer_series, "orders", f"views[..{minute(2)}]")) == [2] * 5


def test_steps_count_from_the_start_that_was_asked_for(store):
    options = {"start": minute(3), "end": minute(15), "step_seconds": 300}
    points = store.ask(answer_series, "orders", "orders", **options)["points"]
    assert [(point["from"], point["value"], point["partial"]) for point in points] == [
        (minute(3), 50, False),
        (minute(8), 50, False),
        (minute(13), 20, True),
    ]


def test_last_starts_on_a_whole_step(store):
    series = store.ask(answer_series, "orders", "orders", last="33m", step_seconds=600)
    assert values(series) == [100] * 3


@pytest.mark.parametrize("points", [2, 3, 7, 59, 60, 500])
def test_the_chosen_step_gives_no_more_points_than_asked(store, points):
    series = store.ask(answer_series, "orders", "orders", points=points)
    assert min(points, 60) / 3 <= len(series["points"]) <= points
    assert sum(values(series)) == 600


def test_rolled_up_buckets_are_neither_split_nor_counted_twice():
    store = Filled(now_ms=NOON + 600 * MINUTE)
    store.each_minute("orders", range(600))
    assert values(store.ask(answer_series, "orders", "orders")) == [600] * 10
    fine = store.ask(answer_series, "orders", "orders", step_seconds=60)
    assert sum(values(fine)) == 6000
    assert warned(fine, "their buckets are coarser")


def test_a_window_without_data_has_no_points(store):
    series = store.ask(answer_series, "orders", "orders", end="2020-01-01")
    assert series["points"] == []
    assert warned(series, "no time in common")


def test_a_series_of_columns_without_buckets_is_refused(store):
    store.add("accounts", range(3))
    with pytest.raises(UsageError, match="--bucket"):
        store.ask(answer_series, "accounts", "accounts")


def test_too_many_points_are_refused(store):
    store.each_minute("old", range(-3000, 60, 10), per_minute=1)
    with pytest.raises(UsageError, match="longer step"):
        store.ask(answer_series, "old", "old", step_seconds=60)
