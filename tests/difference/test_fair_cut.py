"""Lag, gaps, expiry and missing partitions never read as "identical", nor as a plain loss."""

import time

import pytest

from streamsketch.definition import SourceId
from streamsketch.query.catalog import Catalog
from streamsketch.query.diff import answer_diff
from streamsketch.query.selector import Selector
from streamsketch.query.window import Window
from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.pipelines import feed, opened, spec

START_MS, SECOND, MINUTE = 1_700_000_040_000, 1000, 60_000
LAST_5 = Window(last_ms=5 * MINUTE)


def events(stop_ms, start_ms=0, step_ms=500):
    return [{"k": f"o{at}", "v": 1, "t": START_MS + at} for at in range(start_ms, stop_ms, step_ms)]


class Streams:
    """Two topics read by hand, on a clock that counts from `START_MS`."""

    def __init__(self, folder, now_ms, **definition):
        self.folder, self.now_ms = folder, now_ms
        self.definition = {"diff": 50, "time": "t", "bucket": "1m", **definition}

    def clock(self):
        return (START_MS + self.now_ms) / 1000

    def write(self, name, rows, lag=0, partition=0, kind="kafka", notice=None, **source_state):
        source = SourceId(kind=kind, name=name, partition=partition)
        pipeline = opened(
            self.folder, spec(name, **self.definition), source=source, clock=self.clock
        )
        feed(pipeline, rows, times_ms=[row["t"] for row in rows])
        for member, value in source_state.items():
            setattr(pipeline.states[0].source_state, member, value)
        if notice:
            pipeline.notice(*notice)
        pipeline.snapshot(lag)
        return self

    def diff(self, window=None):
        catalog = Catalog(open_objects(self.folder), clock=self.clock)
        sides = [Selector("a"), Selector("b")]
        return catalog.read_and_ask(lambda c: answer_diff(c, sides, window or Window()), None)


def outcome(answer):
    return answer["verdict"], [key["key"] for key in answer["keys"]]


def test_rows_in_flight_are_pending_and_earlier_losses_are_named(tmp_path):
    now = 10 * MINUTE + 10 * SECOND
    copied = [row for row in events(now - 15 * SECOND) if row["k"] != "o60000"]
    streams = Streams(tmp_path, now).write("a", events(now)).write("b", copied, lag=7)
    answer = streams.diff(LAST_5)
    assert outcome(answer) == ("identical", [])
    assert (answer["from"], answer["to"]) == ("2023-11-14T22:18:00Z", "2023-11-14T22:23:00Z")
    assert answer["pending_rows"] == 140 + 110
    assert outcome(streams.diff(Window(last_ms=9 * MINUTE))) == ("different", ["o60000"])


def test_without_a_window_every_row_must_be_compared(tmp_path):
    streams = Streams(tmp_path, 10 * MINUTE).write("a", events(10 * MINUTE))
    answer = streams.write("b", events(10 * MINUTE - SECOND)).diff()
    assert outcome(answer) == ("unknown", [])
    assert "use --last" in answer["caveats"][0]
    assert [key["key"] for key in answer["pending_keys"]] == ["o599000", "o599500"]
    streams.write("b", events(10 * MINUTE, 10 * MINUTE - SECOND))
    assert (streams.diff()["identical"], streams.diff()["pending_rows"]) == (True, 0)


@pytest.mark.parametrize("window", [None, LAST_5])
@pytest.mark.parametrize("lag", [2400, None, 0], ids=["consumer", "unknown lag", "copier"])
def test_a_side_that_is_far_behind_is_neither_identical_nor_lost(tmp_path, window, lag):
    streams = Streams(tmp_path, 30 * MINUTE).write("a", events(30 * MINUTE))
    answer = streams.write("b", events(10 * MINUTE + 200), lag).diff(window)
    assert outcome(answer) == ("unknown", [])
    assert answer["pending_rows"] > 2000
    assert streams.diff(Window(end_ms=START_MS + 5 * MINUTE))["identical"]


@pytest.mark.parametrize(
    ("minutes", "verdict", "said"),
    [(8, "unknown", "read both sides again in 5m"), (9, "different", "may yet come")],
)
def test_an_explicit_end_calls_what_a_stopped_copy_lacks_lost_once_it_is_overdue(
    tmp_path, minutes, verdict, said
):
    streams = Streams(tmp_path, minutes * MINUTE).write("a", events(3 * MINUTE + SECOND))
    streams.write("b", events(3 * MINUTE))
    assert streams.diff()["verdict"] == "unknown"
    for asked_ms in (minutes * MINUTE, 60 * MINUTE):  # only reading on can settle it
        streams.now_ms = asked_ms
        answer = streams.diff(Window(end_ms=START_MS + 10 * MINUTE))
        assert outcome(answer) == (verdict, ["o180000", "o180500"])
        assert said in answer["warnings"][-1]


@pytest.mark.parametrize("kind", ["file", "kafka"])
@pytest.mark.parametrize("source", ["ended", "live"])
def test_the_advice_about_a_copy_that_ends_early_leads_to_a_verdict(tmp_path, kind, source):
    now = int(time.time() * 1000) - START_MS
    end = now if source == "live" else now - 1500 * MINUTE
    rows = events(end, end - 50 * MINUTE, step_ms=2000)
    streams = Streams(tmp_path / "store", now).write("a", rows).write("b", rows[:900], kind=kind)
    asked = "diff", "a", "b", "--store", streams.folder
    lines = run(*asked).out.splitlines()
    assert lines[-1].startswith("Cannot tell.")
    assert len(lines) < 20
    advised = run(*asked, *lines[-1].split()[-2:]).out.splitlines()[-1]
    assert advised.startswith("Different: 600 rows." if source == "ended" else "Different: about")

    watch = '[[watch]]\nleft = "a"\nright = "b"\nexpect = "differing_rows = 0"'
    (tmp_path / "copy.toml").write_text(watch)
    checked = run("check", "--config", tmp_path / "copy.toml", "--store", streams.folder)
    assert "'b' has no later events" in checked.out
    assert "--to" not in checked.out + checked.err


def test_the_last_bucket_of_a_finished_topic_is_compared(tmp_path):
    rows = events(3 * MINUTE)
    streams = Streams(tmp_path, 60 * MINUTE).write("a", rows).write("b", rows[:-1], kind="file")
    assert outcome(streams.diff()) == outcome(streams.diff(LAST_5)) == ("different", ["o179500"])


def test_one_stopped_partition_holds_the_cut_back_and_an_idle_one_does_not(tmp_path):
    rows = events(20 * MINUTE)
    streams = Streams(tmp_path, 5 * MINUTE).write("b", rows[:600:2], partition=1)
    streams.now_ms = 20 * MINUTE
    streams.write("a", rows).write("b", rows[1::2])
    assert outcome(streams.diff(LAST_5)) == ("unknown", [])
    streams.write("b", rows[600::2]).write("b", [], partition=1)
    assert streams.diff(LAST_5)["identical"]


@pytest.mark.parametrize("kept", [slice(None), slice(1, None)], ids=["equal", "one short"])
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"notice": ("gap", "offsets 3 to 4 are gone")}, "offsets 3 to 4 are gone"),
        ({"partitions": 2}, "no snapshot of b[1]"),
        ({"topics": ("b", "c")}, "no snapshot of c"),
        ({"stopped": "the registry is down"}, "'b' lags on b[0]"),
        ({"kind": "file", "lag": None}, "not been read to its end"),
        ({"lag": 5}, "lags by 5 events"),
    ],
)
@pytest.mark.parametrize("buckets", [{}, {"time": None, "bucket": None}], ids=["buckets", "none"])
def test_events_that_were_not_counted_leave_the_verdict_open(tmp_path, buckets, fault, said, kept):
    rows = events(3 * MINUTE)
    streams = Streams(tmp_path, 60 * MINUTE, **buckets).write("a", rows)
    answer = streams.write("b", rows[kept], **fault).diff()
    assert (answer["verdict"], answer["complete"]) == ("unknown", False)
    assert (answer["differing_rows"]["low"], answer["differing_rows"]["exact"]) == (0, False)
    assert said in " ".join(answer["caveats"])
    assert sum(said in warning for warning in answer["warnings"]) == 1


@pytest.mark.parametrize("fault", ["rejected", "gap"])
def test_a_missed_event_leaves_only_the_windows_before_it_in_doubt(tmp_path, fault):
    early, later = events(3 * MINUTE), events(20 * MINUTE, 3 * MINUTE)
    streams = Streams(tmp_path, 3 * MINUTE).write("a", early)
    if fault == "gap":
        streams.write("b", early, notice=("gap", "an offset is gone"), gap_offsets=1)
    else:
        streams.write("b", [*early, early[0] | {"v": "many"}])
    streams.now_ms = 20 * MINUTE
    streams.write("a", later).write("b", later)
    assert streams.diff(LAST_5)["identical"]
    assert streams.diff(Window(last_ms=17 * MINUTE))["verdict"] == "unknown"
    assert streams.diff()["verdict"] == "unknown"
    streams.write("b", [later[-1] | {"v": "many"}])
    assert streams.diff(LAST_5)["verdict"] == "unknown"


def test_expired_and_late_rows_are_not_lost_rows(tmp_path):
    rows = events(30 * MINUTE, step_ms=5000)
    streams = Streams(tmp_path, 60 * MINUTE).write("a", rows, kind="file")
    streams.definition["retain"] = "10m"
    answer = streams.write("b", rows[1:] + rows[:1]).diff()
    assert outcome(answer) == ("unknown", [])
    assert "before 2023-11-14T22:33:00Z are not compared: 'b' retains" in answer["caveats"][0]
    assert "1 of the events of 'b' came too late" in answer["caveats"][1]
    assert streams.diff(Window.parse(start="2023-11-14T22:33:00Z"))["identical"]
    assert streams.diff(LAST_5)["identical"]


def test_a_topic_whose_start_was_deleted_is_compared_from_its_first_whole_bucket(tmp_path):
    rows = events(10 * MINUTE)
    streams = Streams(tmp_path, 60 * MINUTE).write("a", rows, kind="file")
    streams.write("b", rows[150:], first_offset=150, notice=("trimmed_start", "deleted"))
    assert outcome(streams.diff()) == ("unknown", [])
    assert streams.diff()["from"] == "2023-11-14T22:16:00Z"
    assert streams.diff(LAST_5)["identical"]


def stamped_later(rows, delay_ms):
    return [row | {"t": row["t"] + delay_ms} for row in rows]


def test_a_copy_with_later_kafka_timestamps_is_compared_fairly(tmp_path):
    now = 10 * MINUTE + 40 * SECOND
    rows = events(now)
    streams = Streams(tmp_path, now, time=None).write("a", rows)
    streams.write("b", stamped_later(rows[1:-4], 2 * SECOND))
    assert streams.diff(LAST_5)["identical"]
    assert outcome(streams.diff(Window(last_ms=10 * MINUTE))) == ("different", ["o0"])


def test_too_many_rows_across_the_windows_edge_are_not_a_loss(tmp_path):
    rows = events(10 * MINUTE, step_ms=50)
    streams = Streams(tmp_path, 60 * MINUTE, time=None).write("a", rows)
    streams.write("b", stamped_later(rows[1:], 4 * MINUTE + 20 * SECOND))
    answer = streams.diff(LAST_5)
    assert answer["verdict"] == "unknown"
    assert "--time" in " ".join(answer["caveats"])
    assert outcome(streams.diff()) == ("different", ["o0"])


def test_without_buckets_a_consumer_that_stopped_long_ago_explains_a_difference(tmp_path):
    streams = Streams(tmp_path, MINUTE, time=None, bucket=None).write("b", events(MINUTE))
    streams.now_ms = 20 * MINUTE
    answer = streams.write("a", events(MINUTE + SECOND)).diff()
    assert answer["verdict"] == "unknown"
    assert answer["caveats"] == ["'b' stopped reading b[0] before 'a' was read"]


def test_a_file_counts_as_read_even_if_its_last_rows_were_stored_before_its_end_was_seen(tmp_path):
    streams = Streams(tmp_path, 60 * MINUTE).write("a", events(MINUTE), kind="file")
    assert not streams.write("b", events(MINUTE), kind="file", lag=None).diff()["identical"]
    assert streams.write("b", [], kind="file").diff()["identical"]
