"""`diff` on files: the reply, the command's output, and its refusals."""

import contextlib
import datetime as dt
import json
import sys
from collections import Counter

import numpy as np
import pytest

from streamsketch import open_store
from streamsketch.cli.main import main
from streamsketch.errors import UsageError
from tests.support.cli import run

START_MS, MINUTE_MS = 1_700_000_040_000, 60_000
BY_MINUTE = ("--time", "at", "--bucket", "1m")
REJECTED = "'b' lacks the events that were rejected at its sources: not_a_number 1"


def orders(count, minutes=5):
    step = minutes * MINUTE_MS // count
    return [
        {
            "id": f"o{i}",
            "amount": i % 89,
            "land": "DE" if i % 2 else "FR",
            "at": START_MS + i * step,
        }
        for i in range(count)
    ]


def named(answer):
    return {(key["key"], key["kind"], key["rows"]) for key in answer["keys"]}


class Pair:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "store"

    def ingest(self, name, events, *options, code=0):
        path = self.folder / f"{name}-{len(list(self.folder.iterdir()))}.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        key = () if "--key" in options else ("--key", "id")
        outcome = run("ingest", path, "--column", name, *key, *options, "--store", self.store)
        assert outcome.code == code, outcome.err
        return outcome

    def fill(self, left, right, *options, capacity=50):
        for name, events in (("a", left), ("b", right)):
            self.ingest(name, events, "--value", "amount", "--diff", capacity, *options)
        return self

    def run(self, *arguments, left="a", right="b"):
        return run("diff", left, right, "--store", self.store, *arguments)

    def diff(self, *arguments, **sides):
        outcome = self.run("--json", *arguments, **sides)
        assert outcome.code in (0, 3), outcome.err
        answer = json.loads(outcome.out)
        assert answer["identical"] == (outcome.code == 0)
        return answer


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


def spoilt(events):
    """Lacks o17, has o900 three times, and has another amount for o52."""
    copy = [e | {"amount": -1} if e["id"] == "o52" else e for e in events if e["id"] != "o17"]
    return [*copy, events[900], events[900]]


SPOILT = {("o17", "left", 1), ("o52", "changed", 1), ("o900", "right", 2)}


@pytest.mark.parametrize(
    "wrong", [{"confidence": 95}, {"last": 60}, {"start": dt.datetime(2024, 1, 1)}]
)
def test_a_wrong_argument_is_refused_by_name(pair, wrong):
    pair.fill(orders(10), orders(10))
    with pytest.raises(UsageError, match=next(iter(wrong))):
        open_store(pair.store).diff("a", "b", **wrong)


@pytest.mark.parametrize("options", [(), BY_MINUTE])
def test_a_shuffled_copy_in_two_files_is_identical(pair, options):
    events = orders(1000)
    pair.fill(events, events[::-2], *options)
    assert not pair.diff()["identical"]
    pair.ingest("b", events[::2], "--value", "amount", "--diff", 50, *options)
    answer = pair.diff()
    assert (answer["identical"], answer["complete"], answer["keys"]) == (True, True, [])
    assert answer["differing_rows"] == {"value": 0, "low": 0, "high": 0, "exact": True}
    assert answer["warnings"] == []
    assert pair.run().out.endswith("Identical.\n")


@pytest.mark.parametrize("options", [(), BY_MINUTE])
def test_lost_repeated_and_changed_rows_are_named(pair, options):
    answer = pair.fill(orders(1000), spoilt(orders(1000)), *options).diff()
    assert named(answer) == SPOILT
    assert answer["differing_rows"] == {"value": 5, "low": 5, "high": 5, "exact": True}
    assert (answer["verdict"], answer["complete"]) == ("different", True)
    assert [side["rows"] for side in answer["columns"]] == [1000, 1001]
    assert open_store(pair.store).diff("a", "b")["keys"] == answer["keys"]
    lines = [line.split() for line in pair.run().out.splitlines()]
    assert ["o900", "more", "in", "b", "2"] in [line[:5] for line in lines]
    assert lines[-1][:3] == ["Different:", "5", "rows,"]


def test_other_questions_still_work_and_give_a_key_the_same_id(pair):
    pair.fill(orders(1000), spoilt(orders(1000)))
    joined = run("query", "a", "b", "--top", 1, "--store", pair.store, "--json").json
    assert joined["join_size"]["value"] == 1001
    assert joined["keys"][0]["id"] == next(k["id"] for k in pair.diff()["keys"] if k["rows"] == 2)
    assert run("verify", "--store", pair.store).code == 0


def test_a_difference_has_a_time_and_a_segment(pair):
    answer = pair.fill(orders(1000), spoilt(orders(1000)), *BY_MINUTE, "--split-by", "land").diff()
    assert [each["differing_rows"]["value"] for each in answer["buckets"]] == [3, 0, 0, 0, 2]
    assert answer["keys"][-1]["from"] == answer["buckets"][-1]["from"] == "2023-11-14T22:18:00Z"
    assert named(pair.diff("--last", "2m")) == {("o900", "right", 2)}
    assert pair.diff("--from", "2023-11-14T22:15:00Z", "--to", "2023-11-14T22:18:00Z")["identical"]
    assert named(pair.diff(left="a{land=DE}", right="b{land=DE}")) == {("o17", "left", 1)}
    assert pair.diff("--to", "2020-01-01T00:00:00Z")["verdict"] == "unknown"


def test_capacity_is_for_each_bucket(pair):
    events = orders(2000, minutes=20)
    answer = pair.fill(events, events[::2], *BY_MINUTE).diff()
    assert named(answer) == {(event["id"], "left", 1) for event in events[1::2]}
    assert answer["complete"]


def test_past_capacity_the_count_has_an_interval_and_the_bucket_is_named(pair):
    events = orders(10_000)
    lost = events[4000:5500]
    answer = pair.fill(events, events[1:4000] + events[5500:], *BY_MINUTE).diff()
    count = answer["differing_rows"]
    assert count["low"] <= 1501 <= count["high"] < 2200
    assert (answer["verdict"], answer["complete"], count["exact"]) == ("different", False, False)
    listed_whole = [each["differing_rows"]["exact"] for each in answer["buckets"]]
    assert listed_whole == [True, True, False, True, True]
    assert named(answer) == {("o0", "left", 1)}
    assert set(answer["unclassified_keys"]) <= {event["id"] for event in lost}
    assert "larger --diff" in answer["warnings"][0]
    assert "Different: about" in pair.run().out


@pytest.mark.parametrize("shift_ms", [300, 20_000], ids=["few rows move", "too many to list"])
def test_rows_that_fall_in_other_buckets_cancel(pair, shift_ms):
    events = orders(5000)
    later = [event | {"at": event["at"] + shift_ms} for event in spoilt(events)]
    answer = pair.fill(events, later, *BY_MINUTE).diff()
    assert (named(answer), answer["complete"]) == (SPOILT, True)
    assert answer["differing_rows"]["value"] == 5


def test_a_twin_just_outside_the_window_counts(pair):
    events = orders(5000)
    pair.fill(events, [event | {"at": event["at"] + 300} for event in events], *BY_MINUTE)
    assert pair.diff("--from", "2023-11-14T22:15:00Z", "--to", "2023-11-14T22:17:00Z")["identical"]


def test_sides_may_have_other_buckets_or_none(pair):
    events, common = orders(1000), ("--value", "amount", "--diff", 50)
    pair.ingest("a", events, *common, *BY_MINUTE)
    pair.ingest("b", spoilt(events), *common, "--time", "at", "--bucket", "90s")
    pair.ingest("c", spoilt(events), *common)
    assert named(pair.diff()) == SPOILT
    answer = pair.diff("--last", "1m", right="c")
    assert named(answer) == SPOILT
    assert "the window does not apply" in answer["warnings"][0]


def test_random_tables_with_repeated_keys_differ_as_their_multisets_do(pair):
    rng = np.random.default_rng(0)
    sides = [rng.integers((30, 2, 5), size=(900, 3)).tolist() for _ in "ab"]
    left, right = (
        [{"id": key, "amount": value, "at": START_MS + at * MINUTE_MS} for key, value, at in side]
        for side in sides
    )
    answer = pair.fill(left, right, *BY_MINUTE, capacity=60).diff()
    ours, theirs = (Counter((key, value) for key, value, _ in side) for side in sides)
    expected = set()
    for key in range(30):
        more, fewer = (
            sum(rows for (k, _), rows in extra.items() if k == key)
            for extra in (ours - theirs, theirs - ours)
        )
        kinds = {"left": more - fewer, "right": fewer - more, "changed": min(more, fewer)}
        expected |= {(str(key), kind, rows) for kind, rows in kinds.items() if rows > 0}
    assert named(answer) == expected
    total = (ours - theirs).total() + (theirs - ours).total()
    assert answer["differing_rows"]["value"] == total
    assert sum(each["differing_rows"]["value"] for each in answer["buckets"]) == total


def test_long_composite_and_unprintable_keys_are_shown_safely(pair):
    keys = [("DE", "x" * 60 + "1"), ("DE", "x" * 60 + "2"), ("FR", "\x1b[2J")]
    events = [{"land": land, "id": key, "amount": 1} for land, key in [*keys, ("GB", "a")]]
    answer = pair.fill(events, events[3:], "--key", "land,id").diff()
    assert [key["key"] for key in answer["keys"]] == [f"(DE, {'x' * 28}..."] * 2 + ["(FR, \x1b[2J)"]
    shown = pair.run().out
    assert "\x1b" not in shown
    assert all(f"... #{key['id']}" in shown for key in answer["keys"][:2])


def test_change_events_are_compared_with_the_table_that_they_leave(pair):
    def change(op, before=None, after=None):
        return {"op": op, "before": before, "after": after, "source": {"table": "t"}}

    first, second, third = orders(3)
    raised = first | {"amount": 99}
    changes = [change("c", None, row) for row in (first, second, third)]
    changes += [change("u", first, raised), change("d", second)]
    common = ("--value", "amount", "--diff", 10, "--diff-fields", "land")
    pair.ingest("a", changes, *common, "--format", "debezium")
    pair.ingest("b", [raised, third], *common)
    pair.ingest("c", [first, third], *common)
    assert pair.diff()["identical"]
    assert named(pair.diff(right="c")) == {("o0", "changed", 1)}


@pytest.mark.parametrize("bad", [{"amount": "many"}, {"land": ["DE"]}, {"id": None}])
def test_a_row_that_cannot_be_compared_is_never_identical(pair, bad):
    events = orders(2000)
    answer = pair.fill(events, [*events, events[0] | bad], "--diff-fields", "land").diff()
    assert (answer["verdict"], answer["complete"], answer["keys"]) == ("unknown", False, [])
    assert pair.run().out.splitlines()[-1].startswith("Cannot tell.")


def test_a_rejected_event_is_no_plain_loss_but_cannot_excuse_a_larger_one(pair):
    events = orders(2000)
    answer = pair.fill(events, [events[0] | {"amount": "many"}, *events[1:]]).diff()
    assert (answer["verdict"], answer["differing_rows"]["low"]) == ("unknown", 0)
    assert answer["caveats"] == answer["warnings"] == [REJECTED]
    pair.ingest("a", orders(2003)[2000:], "--value", "amount", "--diff", 50)
    answer = pair.diff()
    assert (answer["verdict"], answer["differing_rows"]["low"]) == ("different", 3)


def test_an_inexact_verdict_gives_its_caveat_once_and_says_how_it_counts(pair):
    events = orders(1000)
    pair.fill(events, [*spoilt(events)[:-1], events[0] | {"amount": "many"}])
    outcome = pair.run()
    assert outcome.out.splitlines()[-1] == (
        "Different: about 4 (3 to 5) rows, where a changed row counts twice; some events were not "
        f"counted. Caveat: {REJECTED}."
    )
    assert outcome.err == ""
    watch = '[[watch]]\nleft = "a"\nright = "b"\nexpect = "differing_rows = 0"'
    (pair.folder / "copy.toml").write_text(watch)
    checked = run("check", "--config", pair.folder / "copy.toml", "--store", pair.store)
    assert "A changed row counts twice" in checked.out
    assert checked.err == f"warning: {REJECTED}\n"


def test_the_verdict_follows_the_warnings(pair, capsys):
    pair.fill(orders(10), orders(10))
    with contextlib.redirect_stderr(sys.stdout), pytest.raises(SystemExit):
        main(["diff", "a", "b", "--last", "1m", "--store", str(pair.store)])
    *_, warning, verdict = capsys.readouterr().out.splitlines()
    assert (warning.split()[0], verdict) == ("warning:", "Identical.")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--value", "amount"), "'b' has no difference sketch"),
        (("--value", "amount", "--diff", 60), "--diff is 50 and 60"),
        (("--value", "amount", "--diff", 50, "--seed", 1), "--seed is 0 and 1"),
        (("--diff", 50), "(--value and --diff-fields) is 1 and 0"),
    ],
)
def test_sketches_made_in_other_ways_are_refused(pair, options, said):
    pair.ingest("a", orders(5), "--value", "amount", "--diff", 50)
    pair.ingest("b", orders(5), *options)
    outcome = pair.run()
    assert outcome.code == 1
    assert said in outcome.err


def test_definitions_that_cannot_work_are_refused(pair):
    assert "mode" in pair.ingest("a", orders(5), "--diff", 5, "--mode", "set", code=2).err
    assert "--diff" in pair.ingest("a", orders(5), "--diff-fields", "land", code=2).err
    assert "--diff" in pair.ingest("a", orders(5), "--diff", 10**9, code=2).err
    assert "'land'" in pair.ingest("a", orders(5), "--diff", 5, "--diff-fields", "lnd", code=1).err
    pair.ingest("a", orders(5), "--diff", 5)
    assert "diff" in pair.ingest("a", orders(5), "--diff", 6, code=1).err
