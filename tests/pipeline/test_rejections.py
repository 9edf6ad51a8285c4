import base64
import json

import numpy as np
import pyarrow as pa
import pytest

from consumers.dead_letters import DeadLetterFile
from consumers.pipeline.options import PipelineOptions
from streamsketch import open_store
from streamsketch.definition import SourceId
from streamsketch.errors import InputError, UnavailableError, UsageError
from streamsketch.keys.texts import Texts
from tests.support.pipelines import FILE, TOPIC, feed, finished, names, opened, spec, sums

GOOD, BAD = {"k": 1, "v": 1}, {"k": 1, "v": "secret"}


def test_a_dead_letter_keeps_bytes_position_and_reason_once_for_all_columns(tmp_path):
    options = PipelineOptions(dead_letters=DeadLetterFile(tmp_path / "letters"))
    pipeline = opened(tmp_path / "store", spec("a"), spec("b"), options=options)
    feed(pipeline, [GOOD, BAD, b"\xff{", GOOD], [None, b"key", None, None]).snapshot()
    first, second = map(json.loads, (tmp_path / "letters").read_text().splitlines())
    assert first == {
        "source": "events",
        "partition": 0,
        "offset": 1,
        "column": "a",
        "reason": "not_a_number",
        "detail": "the field 'v' holds something other than a number",
        "key": "key",
        "value": json.dumps(BAD),
    }
    assert (second["offset"], base64.b64decode(second["value_base64"])) == (2, b"\xff{")
    assert pipeline.counts.rejected == {"not_a_number": 1, "malformed": 1}


def test_a_table_row_is_kept_as_json_and_an_unsplit_one_as_it_was(tmp_path):
    options = PipelineOptions(dead_letters=DeadLetterFile(tmp_path / "letters"))
    pipeline = opened(tmp_path / "store", source=FILE, options=options)
    pipeline.reject(np.array([3]), Texts.of([b"1,2,3"]), "ragged")
    pipeline.feed_arrow(pa.record_batch({"k": [1, 2], "v": ["1", "x"]}), np.array([2, 4]), 5)
    finished(pipeline)
    letters = map(json.loads, (tmp_path / "letters").read_text().splitlines())
    assert [(each["offset"], each["value"]) for each in letters] == [
        (3, "1,2,3"),
        (4, '{"k": 2, "v": "x"}'),
    ]
    assert open_store(tmp_path / "store").columns()[0]["rejected"] == {
        "ragged": 1,
        "not_a_number": 1,
    }


def test_a_dead_letter_file_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    with pytest.raises(UsageError, match="cannot write dead letters"):
        DeadLetterFile(tmp_path / "no" / "such")


class FlakySink(list):
    up = False

    def write(self, letter):
        self.flush()
        self.append(letter.offset)

    def flush(self):
        if not self.up:
            raise UnavailableError("the sink is down")


def test_no_snapshot_passes_a_letter_that_is_not_written(tmp_path):
    sink = FlakySink()
    pipeline = feed(opened(tmp_path, options=PipelineOptions(dead_letters=sink)), [GOOD, BAD])
    for blocked in (pipeline.snapshot, lambda: feed(pipeline, [BAD, GOOD])):
        with pytest.raises(UnavailableError):
            blocked()
    assert (names(tmp_path), pipeline.next_offset) == ([], 2)
    sink.up = True
    finished(feed(pipeline, [BAD, GOOD]))
    assert (sink, sums(tmp_path, [1])) == ([1, 2], {1: 2})


def test_the_log_gives_positions_at_a_bounded_rate_and_no_contents(tmp_path, caplog):
    now = [0.0]
    pipeline = feed(opened(tmp_path, clock=lambda: now[0]), [GOOD, BAD] * 500)
    feed(pipeline, [BAD])
    assert len(caplog.messages) == 10
    assert caplog.messages[0].startswith("rejected events[0] offset 1 (not_a_number)")
    now[0] = 10
    feed(pipeline, [BAD, BAD])
    assert len(caplog.messages) == 11
    assert "offset 1001" in caplog.messages[-1] and "491 more" in caplog.messages[-1]
    assert "secret" not in caplog.text


@pytest.mark.parametrize("as_table", [False, True])
def test_stop_on_error_keeps_just_the_events_before_the_first_bad_one(tmp_path, as_table):
    pipeline = opened(tmp_path, source=FILE, options=PipelineOptions(stop_on_error=True))
    events = [{"k": 1, "v": v} for v in ("1", "2", "x", "4", "y")]
    with pytest.raises(InputError, match=r"stopped at events.jsonl line 2 \(not_a_number\)"):
        if as_table:
            pipeline.feed_arrow(pa.RecordBatch.from_pylist(events), np.arange(5), 5)
        else:
            feed(pipeline, events)
    pipeline.snapshot()
    assert (sums(tmp_path, [1]), opened(tmp_path, source=FILE).next_offset) == ({1: 3}, 2)


def test_stop_on_error_stores_nothing_past_an_event_that_the_state_refused(tmp_path):
    options = PipelineOptions(stop_on_error=True)
    pipeline = opened(tmp_path, spec(split_by="k", split_limit=1), options=options)
    feed(pipeline, [GOOD]).snapshot()
    with pytest.raises(InputError, match=r"offset 1 \(too_many_segments\)"):
        feed(pipeline, [{"k": 2, "v": 1}, GOOD])
    assert not pipeline.snapshot()
    assert sums(tmp_path, [1]) == {1: 1}


def test_late_events_are_counted_but_are_no_errors(tmp_path):
    pipeline = opened(tmp_path, spec(retain="1h"), options=PipelineOptions(stop_on_error=True))
    now = 1_706_702_400_000
    finished(feed(pipeline, [GOOD] * 2000, times_ms=[now] * 150 + [now - 10**9] * 1850))
    assert (pipeline.counts.late, pipeline.counts.rejected) == (1850, {})


@pytest.mark.parametrize(
    "wrong",
    [{"key": ["usr.id"]}, {"value": "w"}, {"time": "w"}, {"where": "w > 1"}, {"split_by": "w"}],
    ids=str,
)
def test_a_wrong_field_name_lists_the_fields_seen_and_stores_nothing(tmp_path, wrong):
    pipeline = feed(opened(tmp_path, spec(**wrong), source=FILE), [GOOD | {"user": {"id": 1}}])
    assert not pipeline.snapshot()
    with pytest.raises(InputError, match=r"has the field '(w|usr\.id)'.* 'k', 'v', 'user\.id'"):
        pipeline.finish()
    pipeline.snapshot()
    assert names(tmp_path) == []


def test_ordinary_events_without_column_options_are_told_which_to_give(tmp_path):
    pipeline = feed(opened(tmp_path, spec(None, (), value=None), source=FILE), [GOOD])
    with pytest.raises(InputError, match="'k', 'v'; give --column NAME and --key FIELD"):
        pipeline.finish()


def test_a_live_topic_fails_on_a_wrong_name_only_once_it_is_caught_up(tmp_path, caplog):
    pipeline = feed(opened(tmp_path, spec(key=["K"])), [GOOD] * 20)
    assert not pipeline.snapshot(lag=5) and pipeline.withheld
    assert "nothing is stored yet" in caplog.text
    with pytest.raises(InputError, match="did you mean 'k'"):
        pipeline.snapshot(lag=0)
    assert names(tmp_path) == []


def partitions(folder, column, count):
    options = PipelineOptions()
    sources = [SourceId(kind="kafka", name=TOPIC.name, partition=n) for n in range(count)]
    return [opened(folder, column, source=source, options=options) for source in sources]


def test_an_empty_partition_makes_no_column_for_a_wrong_name(tmp_path):
    empty, other = partitions(tmp_path, spec(key=["wrong"]), 2)
    feed(empty, []).snapshot(0)
    feed(other, [GOOD])
    empty.snapshot(0)
    with pytest.raises(InputError, match="wrong"):
        empty.finish()
    assert names(tmp_path) == []


def test_a_field_seen_in_one_partition_clears_all_of_them(tmp_path):
    pipelines = partitions(tmp_path, spec(), 3)
    for pipeline, events in zip(pipelines, ([{"k": 1}], [b"{"], [GOOD]), strict=True):
        feed(pipeline, events)
    assert all(pipeline.snapshot(0) for pipeline in pipelines)
    assert open_store(tmp_path).column("c").rows == 2


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"op": "c", "before": None, "after": GOOD}], "--format debezium"),
        ([b"\0\0\0\0\1\2"] * 19 + [{}], "19 wrong_format.*--format avro"),
        ([b"k,v"] * 19 + [GOOD], r"19 of 20 events .*19 malformed.* line 0 .*--max-rejected 1"),
    ],
)
def test_a_wrong_format_fails_loudly_and_stores_nothing(tmp_path, events, message):
    pipeline = feed(opened(tmp_path, source=FILE), events)
    pipeline.snapshot()
    with pytest.raises(InputError, match=message):
        pipeline.finish()
    pipeline.snapshot()
    assert names(tmp_path) == []


def test_a_topic_that_turns_bad_stops_before_its_position_passes_the_bad_events(tmp_path):
    feed(opened(tmp_path), [GOOD] * 50_000).snapshot(0)
    finished(feed(opened(tmp_path), [BAD]))
    pipeline = feed(opened(tmp_path), [BAD] * 1000)
    with pytest.raises(InputError, match="1,000 of 1,000"):
        pipeline.snapshot(10)
    assert not pipeline.snapshot(10)
    lenient = opened(tmp_path, options=PipelineOptions(max_rejected=1))
    assert lenient.next_offset == 50_001
    assert finished(feed(lenient, [BAD] * 1000)).next_offset == 51_001


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"key": ["user"]}, "'user' is an object; name a field inside it: 'user.id', 'user.age'"),
        ({"value": "user"}, "'user' is an object; name a field inside it: 'user.id'"),
        ({"split_by": "user"}, "'user' is an object; name a field inside it: 'user.id'"),
        ({"key": ["k", "tags"]}, "'tags' is no scalar; if it is a list, give --unnest tags"),
    ],
)
@pytest.mark.parametrize("as_table", [False, True])
def test_a_field_that_is_no_scalar_is_refused_with_what_to_name(
    tmp_path, settings, advice, as_table
):
    rows = [{**GOOD, "user": {"id": 1, "age": 2}, "tags": ["a"]}] * 20
    pipeline = opened(tmp_path, spec(**settings), source=FILE)
    with pytest.raises(InputError) as refusal:
        if as_table:
            pipeline.feed_arrow(pa.RecordBatch.from_pylist(rows), np.arange(20), 20)
        else:
            feed(pipeline, rows)
        pipeline.finish()
    assert advice in str(refusal.value) and "--max-rejected" not in str(refusal.value)
