"""`within`, pending rows and lists of keys, against DuckDB's join on the same buckets."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from streamsketch.errors import UsageError
from streamsketch.estimate import delayed
from streamsketch.query.delays import answer_delays
from streamsketch.query.joins import answer_top
from streamsketch.query.series import answer_series
from streamsketch.query.window import Within
from tests.support.filled import MINUTE, NOON, Filled, minute, span, warned

TWO_MINUTES = Within.parse("2m")

_ORACLE = """
WITH a AS (FROM l WHERE b >= {start} AND b < {end}), z AS (FROM r WHERE b >= {start} AND b < {end}),
     j AS (SELECT a.k, a.v AS x, r.v AS y FROM a JOIN r ON a.k = r.k AND r.b - a.b {delay}),
     lost AS (FROM a ANTI JOIN r ON a.k = r.k AND r.b - a.b {delay}),
     stray AS (FROM z ANTI JOIN l ON z.k = l.k AND z.b - l.b {delay})
SELECT count(*) AS join_size, sum(x * y) AS inner_product, sum(x) AS sum_left, sum(y) AS sum_right,
       avg(x) AS mean_left, avg(y) AS mean_right, var_pop(x) AS variance_left,
       var_pop(y) AS variance_right, covar_pop(x, y) AS covariance, corr(x, y) AS correlation,
       count(DISTINCT k) AS shared_keys,
       (SELECT count(*) FROM lost) AS unmatched_left,
       (SELECT count(*) FROM stray) AS unmatched_right,
       1 - (SELECT count(*) FROM lost) / (SELECT count(*) FROM a) AS match_rate_left,
       1 - (SELECT count(*) FROM stray) / (SELECT count(*) FROM z) AS match_rate_right,
       (SELECT count(*) - count(DISTINCT k) FROM a) AS repeated_left,
       (SELECT count(*) - count(DISTINCT k) FROM z) AS repeated_right,
       (SELECT list(k::TEXT ORDER BY k::TEXT) FROM lost) AS lost,
       (SELECT list(k::TEXT ORDER BY k::TEXT) FROM stray) AS stray,
       (SELECT histogram(k::TEXT) FROM j) AS by_key
FROM j
"""


def oracle(left, right, start, end, earliest=0, latest=2):
    """The statistics, and apart from them the keys, of minutes `start` up to `end`."""
    with duckdb.connect(config={"threads": 1}) as database:
        for name, (keys, values, times) in {"l": left, "r": right}.items():
            database.register(
                name, pa.table({"k": keys, "v": values, "b": (times - NOON) // MINUTE})
            )
        text = _ORACLE.format(start=start, end=end, delay=f"BETWEEN {earliest} AND {latest}")
        row = database.sql(text).to_arrow_table().to_pylist()[0]
    keys = {name: row.pop(name) for name in ("lost", "stray", "by_key")}
    return row, keys


def in_order(keys, values, times):
    order = np.argsort(times, kind="stable")
    return keys[order], values[order], times[order]


def shop(per_minute, minutes=12, unpaid=0.03, seed=0):
    """Orders, and payments 0 to 90 seconds later. Some never come, and some come twice."""
    random, count = np.random.default_rng(seed), per_minute * minutes
    keys, amounts = np.arange(count), random.normal(50, 10, count).round(2)
    times = NOON + keys * MINUTE // per_minute
    paid = np.r_[keys[random.random(count) >= unpaid], keys[random.random(count) < 0.02]]
    fees = amounts[paid] + random.normal(0, 5, len(paid)).round(2)
    later = times[paid] + random.integers(90_000, size=len(paid))
    return (keys, amounts, times), in_order(paid, fees, later)


def visits(per_minute, users, minutes=12, skew=0.7):
    """Two streams of the same users, who come back in many buckets."""
    random, count = np.random.default_rng(5), per_minute * minutes
    weights = 1 / np.arange(1, users + 1) ** skew

    def stream():
        keys = random.choice(users, count, p=weights / weights.sum())
        times = NOON + random.integers(minutes * MINUTE, size=count)
        return in_order(keys, random.normal(10 + keys % 7, 3).round(2), times)

    return stream(), stream()


def filled(left, right, partitions=1, **options):
    store = Filled()
    for name, stream in {"orders": left, "payments": right}.items():
        for number in range(partitions):
            share = [part[number::partitions].tolist() for part in stream]
            store.add(name, *share, partition=number, **options)
    return store


def asked(store, start=2, end=9, within=TWO_MINUTES, **options):
    return store.join(
        "orders", "payments", start=minute(start), end=minute(end), within=within, **options
    )


def listed(keys):
    return sorted(key["name"] for key in keys for _ in range(int(key["rows"])))


@pytest.mark.parametrize(
    ("text", "earliest", "latest"),
    [("2m", 0, 2), ("0", 0, 0), ("-30s..90s", -1, 2), ("1m..3m", 1, 3), ("-2m", -2, 0)],
)
@pytest.mark.parametrize("streams", [shop(40), visits(60, 300)], ids=["orders", "visits"])
def test_exact_buckets_give_the_join_on_the_same_buckets(streams, text, earliest, latest):
    # The window holds several times more keys than a sketch of this size can.
    store = filled(*streams, partitions=2, size=48, keep_keys=True)
    answer = asked(store, within=Within.parse(text), unmatched=1000)
    truth, keys = oracle(*streams, 2, 9, earliest, latest)
    assert {name: answer[name]["value"] for name in truth} == pytest.approx(truth, rel=1e-9)
    assert all(answer[name]["exact"] for name in truth)
    assert answer["within"]["allowed"] == str(
        Within((earliest - 1) * MINUTE, (latest + 1) * MINUTE)
    )
    assert listed(answer["unmatched_keys"]["left"]) == (keys["lost"] or [])
    assert listed(answer["unmatched_keys"]["right"]) == (keys["stray"] or [])
    assert answer["unmatched_keys"]["complete"]
    repeats = sum(key["rows"] - 1 for key in answer["repeated_keys"]["right"])
    assert repeats == truth["repeated_right"]


def true_rate(left, right, delay):
    """`match_rate_left` of minutes 2 up to 9, by each event's own time."""
    with duckdb.connect(config={"threads": 1}) as database:
        for name, (keys, _, times) in {"l": left, "r": right}.items():
            database.register(name, pa.table({"k": keys, "t": times - NOON}))
        return database.execute(
            "SELECT avg((EXISTS (FROM r WHERE r.k = l.k AND r.t - l.t BETWEEN ? AND ?))::INT) "
            "FROM l WHERE t >= 120000 AND t < 540000",
            list(Within.parse(delay)),
        ).fetchone()[0]


@pytest.mark.parametrize("widths", [(60, 60), (10, 10), (60, 20), (20, 60), (30, 20)])
@pytest.mark.parametrize("text", ["0", "1m", "-30s..45s", "1m..2m", "-1m"])
def test_the_rate_lies_between_those_of_the_delays_asked_and_allowed(widths, text):
    streams, store = visits(60, 300), Filled()
    for name, stream, width in zip(("orders", "payments"), streams, widths, strict=True):
        store.add(name, *(part.tolist() for part in stream), bucket_seconds=width)
    answer = asked(store, within=Within.parse(text))
    least, most = (true_rate(*streams, answer["within"][each]) for each in ("asked", "allowed"))
    assert least < answer["match_rate_left"]["value"] <= most
    assert widths[0] != widths[1] or not warned(answer, "wider than others")


def bursty():
    """Quiet minutes, which stay exact, around busy ones."""
    (keys, amounts, times), payments = shop(600)
    kept = (keys % 20 == 0) | ((times >= NOON + 6 * MINUTE) & (times < NOON + 8 * MINUTE))
    return [
        tuple(part[kept[side[0]]] for part in side) for side in ((keys, amounts, times), payments)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [lambda: shop(600), lambda: visits(800, 4000), lambda: visits(800, 900, skew=0), bursty],
    ids=["orders", "skewed visits", "the same users in every bucket", "bursts"],
)
def test_sampled_buckets_are_unbiased_covered_and_never_list_a_key_wrongly(make):
    streams, seeds = make(), 150
    truth, keys = oracle(*streams, 2, 9)
    answers = [
        asked(filled(*streams, size=192, seed=seed, keep_keys=True), unmatched=5)
        for seed in range(seeds)
    ]
    for name, true in truth.items():
        value, low, high = np.array(
            [[a[name][end] for a in answers] for end in ("value", "low", "high")]
        )
        assert np.mean((low <= true) & (true <= high)) >= 0.9, name
        if name in ("join_size", "inner_product", "match_rate_left", "shared_keys"):
            assert abs(value.mean() - true) < 3.5 * value.std() / np.sqrt(seeds), name
            assert np.mean(high - low) / 2 < 5 * value.std(), name
    named = {key["name"] for answer in answers for key in answer["unmatched_keys"]["left"]}
    assert named
    assert named <= set(keys["lost"])
    assert not any(answer["unmatched_keys"]["complete"] for answer in answers)


def test_a_long_sampled_window_is_shrunk_to_fit_and_still_covers(monkeypatch):
    streams = shop(600)
    store = filled(*streams, size=512)
    whole = asked(store)
    monkeypatch.setattr(delayed, "_MOST_LAYERS", 28 * 128)
    shrunk, (truth, _) = asked(store, confidence=0.999), oracle(*streams, 2, 9)
    assert shrunk["matches"] < whole["matches"] / 2
    assert shrunk["join_size"]["low"] <= truth["join_size"] <= shrunk["join_size"]["high"]


def cut_off(stream, at_ms):
    return tuple(part[stream[2] < at_ms] for part in stream)


@pytest.mark.parametrize("kind", ["kafka", "file"])
def test_last_ends_early_and_younger_rows_are_pending(kind):
    now_ms = NOON + 10 * MINUTE + 30_000
    store = filled(*(cut_off(side, now_ms) for side in shop(40, unpaid=0)), kind=kind)
    answer = store.join("orders", "payments", last="5m", within=TWO_MINUTES, unmatched=5)
    assert span(answer["columns"][0]) == (minute(3), minute(8))
    assert answer["pending"]["left"] == 100
    assert answer["match_rate_left"]["value"] == answer["match_rate_right"]["value"] == 1
    assert answer["unmatched_keys"] == {"left": [], "right": [], "complete": True}


def test_a_stream_has_pending_rows_in_any_window_and_a_file_is_finished():
    streams = [cut_off(side, NOON + 10 * MINUTE + 30_000) for side in shop(40, unpaid=0)]
    live = filled(*streams).join("orders", "payments", within=TWO_MINUTES)
    assert (live["pending"]["left"], live["unmatched_left"]["value"]) == (100, 0)
    files = filled(*streams, kind="file").join("orders", "payments", within=TWO_MINUTES)
    assert files["pending"]["left"] == 0 < files["unmatched_left"]["value"]
    assert warned(files, "taken as finished")


def test_a_lagging_partition_keeps_rows_pending():
    store = Filled()
    store.each_minute("orders", range(20), per_minute=20)
    store.each_minute("payments", range(20))
    store.each_minute("payments", range(8), first_key=10, partition=1, lag=120)
    answer = store.join("orders", "payments", within=TWO_MINUTES)
    assert (answer["unmatched_left"]["value"], answer["pending"]["left"]) == (0, 15 * 20)


def test_with_no_row_old_enough_there_is_no_rate():
    store = filled(*(cut_off(side, NOON + MINUTE) for side in shop(40)))
    answer = store.join("orders", "payments", last="5m", within=TWO_MINUTES)
    assert answer["match_rate_left"]["value"] is None
    assert warned(answer, "40 are pending")


def test_rows_whose_partners_have_expired_are_not_unmatched():
    store = Filled()
    store.each_minute("orders", range(60))
    store.each_minute("payments", range(60), retain_seconds=600)
    answer = store.join("orders", "payments", within=TWO_MINUTES)
    assert answer["match_rate_left"]["value"] == 1
    assert warned(answer, "no longer retains their partners")


def test_wider_buckets_on_one_side_state_the_delay_really_allowed():
    store = Filled()
    store.each_minute("orders", range(30))
    store.each_minute("payments", range(30), bucket_seconds=600)
    answer = store.join("orders", "payments", start=minute(0), end=minute(10), within=TWO_MINUTES)
    assert answer["within"] == {"asked": "2m", "allowed": "-10m..12m"}
    assert warned(answer, "up to -10m..12m")


def test_a_series_and_the_top_keys_take_the_delay():
    streams = visits(60, 300)
    store, ends = filled(*streams, keep_keys=True), {"start": minute(2), "end": minute(9)}
    pair = ("orders", "payments")
    series = store.ask(answer_series, *pair, statistic="unmatched_left", within=TWO_MINUTES, **ends)
    expected = [oracle(*streams, at, at + 1)[0]["unmatched_left"] for at in range(2, 9)]
    assert [point["value"] for point in series["points"]] == expected
    top, by_key = (
        store.ask(answer_top, *pair, within=TWO_MINUTES, **ends),
        oracle(*streams, 2, 9)[1]["by_key"],
    )
    assert {(key["name"], key["contribution"]) for key in top["keys"]} <= set(by_key)
    assert top["keys"][0]["contribution"] == max(count for _, count in by_key)
    hot = streams[1][2][streams[1][0] == 0]
    assert top["keys"][0]["right_rows"] <= np.sum(
        (hot >= NOON + 2 * MINUTE) & (hot < NOON + 11 * MINUTE)
    )


@pytest.mark.parametrize("size", [4096, 256])
def test_the_curve_of_delays_suggests_the_least_that_is_enough(size):
    store = filled(*shop(1000, minutes=24), size=size)
    curve = store.ask(answer_delays, "orders", "payments")
    rates = {point["within"]: point["value"] for point in curve["points"]}
    assert rates["0s"] < 0.4 < 0.8 < rates["1m"] < 0.93 < rates["2m"]
    assert curve["suggested"] == "2m"
    assert [point["allowed"] for point in curve["points"][:2]] == ["-1m..1m", "-1m..2m"]


@pytest.mark.parametrize("window", [{"last": "3m"}, {"start": minute(3), "end": minute(6)}])
def test_a_window_without_a_delay_warns_if_partners_fall_outside(window):
    store = filled(*(cut_off(side, NOON + 12 * MINUTE) for side in shop(40)))
    assert warned(store.join("orders", "payments", **window), "--within")
    assert not warned(store.join("orders", "orders", **window), "--within")


def test_a_list_cut_by_its_limit_is_not_complete():
    lists = filled(*shop(40)).join("orders", "payments", unmatched=3)["unmatched_keys"]
    assert (len(lists["left"]), lists["complete"]) == (3, False)


def test_no_key_is_listed_against_a_column_that_lacks_a_partition():
    store = Filled()
    store.each_minute("orders", range(5), per_minute=20)
    store.each_minute("payments", range(5), partition=1)
    answer = store.join("orders", "payments", unmatched=10)
    assert answer["unmatched_keys"] == {"left": [], "right": [], "complete": False}
    assert warned(answer, "not being read")


@pytest.mark.parametrize("text", ["", "2", "2m..", "2m..1m", "1m..2m..3m", "--1m", "999999999999d"])
def test_a_delay_that_cannot_be_read_is_refused(text):
    with pytest.raises(UsageError):
        Within.parse(text)


def test_a_delay_needs_two_columns_with_buckets_and_one_window():
    store = filled(*shop(5))
    store.add("users", [1])
    for selectors, options, words in [
        (("orders", "users"), {}, "'users' has none"),
        (("orders", "payments[5m]"), {}, "cannot have its own"),
        (("orders", "payments", "orders"), {}, "two columns"),
        (("orders", "payments"), {"method": "linear"}, "linear"),
    ]:
        with pytest.raises(UsageError, match=words):
            store.join(*selectors, within=TWO_MINUTES, **options)
