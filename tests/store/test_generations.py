"""`drop`, `reset`, `verify` and replacing a source; and what sources must agree on."""

import json

import pytest
from msgspec.structs import replace

from consumers.state.partition import PartitionState
from streamsketch.errors import IncompatibleError, UnavailableError
from streamsketch.store.forgetting import drop_column, reset_source
from streamsketch.store.objects import open_objects
from tests.support.cli import run
from tests.support.faulty_objects import FaultyObjects, MemoryObjects
from tests.support.states import (
    FILE,
    ORDERS,
    SELF_DESCRIBING,
    TOPIC,
    events,
    feed,
    stored_rows,
    written,
)

REFUNDS = replace(ORDERS, name="refunds")
SECOND_PARTITION = replace(TOPIC, partition=1)


@pytest.fixture
def objects(tmp_path):
    return open_objects(tmp_path)


def naming(*columns):
    return events(range(len(columns)), columns=columns)


def test_drop_removes_a_column_from_all_its_sources_and_frees_the_space(objects, tmp_path):
    written(objects, 5, source=TOPIC)
    written(objects, 5, source=FILE)
    written(objects, 3, spec=REFUNDS)
    outcome = run("drop", "orders", "--store", tmp_path)
    assert outcome.code == 0
    assert outcome.out == f"Dropped orders from {objects.url} (2 source partitions).\n"
    assert stored_rows(objects) == {"refunds": 3}
    assert len(list((tmp_path / "columns").iterdir())) == 1
    written(objects, 2, spec=replace(ORDERS, seed=9))
    assert stored_rows(objects) == {"refunds": 3, "orders": 2}


def test_reset_forgets_one_source_for_one_column_or_for_all(objects, tmp_path):
    for spec in (ORDERS, REFUNDS):
        for rows, source in ((1, TOPIC), (10, SECOND_PARTITION), (100, FILE)):
            written(objects, rows, spec=spec, source=source)
    assert run("reset", "events", "--column", "orders", "--store", tmp_path).code == 0
    assert stored_rows(objects) == {"orders": 100, "refunds": 111}
    assert run("reset", FILE.name, "--store", tmp_path).code == 0
    assert stored_rows(objects) == {"refunds": 11}
    assert PartitionState.open(objects, ORDERS, TOPIC).next_offset is None


def test_reset_finds_a_file_by_a_relative_path(objects, tmp_path, monkeypatch):
    written(objects, 1, source=replace(FILE, name=str(tmp_path / "a.csv")))
    monkeypatch.chdir(tmp_path)
    assert run("reset", "a.csv", "--store", ".").code == 0
    assert stored_rows(objects) == {}


@pytest.mark.parametrize(
    ("words", "hint"), [(["drop", "order"], "'orders'"), (["reset", "event"], "'events'")]
)
def test_a_wrong_name_changes_nothing_and_lists_the_right_ones(objects, tmp_path, words, hint):
    written(objects, 5)
    outcome = run(*words, "--store", tmp_path)
    assert outcome.code == 1 and hint in outcome.err
    assert stored_rows(objects) == {"orders": 5} and not objects.list("marks")


@pytest.mark.parametrize("cause", ["drop", "reset"])
@pytest.mark.parametrize("step", range(8))
def test_a_stale_writer_cannot_bring_data_back_wherever_it_stood(cause, step):
    shared, steps = MemoryObjects(), []

    def forget_at_the_step(_):
        if steps and steps.pop():
            drop_column(shared, "orders") if cause == "drop" else reset_source(shared, "events")

    stale = written(FaultyObjects(shared, forget_at_the_step), 5)
    unsaved = PartitionState.open(shared, ORDERS, SECOND_PARTITION)
    steps += [True] + [False] * step
    feed(stale, events(range(5)))
    feed(unsaved, events(range(5)))
    assert stored_rows(shared) == {}
    stale.snapshot()
    assert stale.superseded_by == unsaved.superseded_by == cause
    assert shared.list("columns") == {}


def test_replaced_data_stays_until_its_successor_is_stored(objects):
    old = written(objects, 100, source=FILE)
    new = PartitionState.open(objects, replace(ORDERS, value="amount"), FILE, replace=True)
    assert new.next_offset is None and stored_rows(objects) == {"orders": 100}
    feed(new, events(range(3)))
    feed(old, events(range(3)))
    assert stored_rows(objects) == {"orders": 3}
    assert old.superseded_by == "replace" and len(objects.list("columns")) == 1


def test_a_reset_also_covers_a_replacement_in_progress(objects):
    written(objects, 5, source=FILE)
    replacing = PartitionState.open(objects, ORDERS, FILE, replace=True)
    reset_source(objects, FILE.name)
    feed(replacing, events([1]))
    assert stored_rows(objects) == {}


def test_one_self_describing_column_is_dropped_and_its_bytes_go(objects, tmp_path):
    running = PartitionState.open(objects, SELF_DESCRIBING, TOPIC)
    feed(running, naming("secret", "kept"))
    feed(running, naming("secret", "kept"))
    assert run("drop", "secret", "--store", tmp_path).code == 0
    assert stored_rows(objects) == {"kept": 2}
    assert not any(b"secret" in objects.get(path) for path in objects.list("columns"))
    feed(running, naming("kept"))
    assert stored_rows(objects) == {"kept": 3} and not running.superseded
    feed(running, naming("secret"))
    feed(PartitionState.open(objects, SELF_DESCRIBING, TOPIC), naming("secret"))
    assert stored_rows(objects) == {"kept": 3, "secret": 2}


def test_a_writer_that_is_behind_does_not_read_a_dropped_column_back_in(objects):
    stale, live = (PartitionState.open(objects, SELF_DESCRIBING, TOPIC) for _ in range(2))
    for _ in range(3):
        feed(live, naming("gone", "kept"))
    drop_column(objects, "gone")
    feed(stale, naming("gone", "kept"))
    feed(stale, naming("gone", "kept", "gone", "kept", "kept"))
    assert stored_rows(objects) == {"kept": 4}


def test_two_jobs_on_one_topic_do_not_disturb_each_other(objects):
    orders = written(objects, 10, 10, 10, 10)
    assert written(objects, 7, spec=REFUNDS).next_offset == 7
    feed(orders, events([1]))
    assert stored_rows(objects) == {"orders": 41, "refunds": 7}


@pytest.mark.parametrize("source", [TOPIC, SECOND_PARTITION])
def test_a_changed_definition_is_refused_with_the_difference(objects, source):
    written(objects, 5)
    with pytest.raises(IncompatibleError, match="--key was 'key', and is now 'a,b'; --size was 64"):
        PartitionState.open(objects, replace(ORDERS, key=("a", "b"), size=128), source)


@pytest.mark.parametrize("source", [TOPIC, SECOND_PARTITION])
def test_two_definitions_that_start_together_are_not_mixed(objects, source):
    other = PartitionState.open(objects, replace(ORDERS, value="amount"), source)
    written(objects, 5)
    with pytest.raises(IncompatibleError, match="value was not set"):
        feed(other, events(range(9)))
    assert stored_rows(objects) == {"orders": 5}


@pytest.mark.parametrize("source", [TOPIC, SECOND_PARTITION])
def test_a_topic_made_again_is_refused_until_it_is_reset(objects, source):
    written(objects, 5)
    again = replace(source, identity="id-2")
    with pytest.raises(IncompatibleError, match=r"id-1.*id-2.*`streamsketch reset events --store"):
        PartitionState.open(objects, ORDERS, again)
    reset_source(objects, "events")
    written(objects, 2, source=again)
    assert stored_rows(objects) == {"orders": 2}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"mode": "set"}, "mode"),
        ({"bucket_seconds": 60}, "bucket"),
        ({"split_by": "country"}, "--split-by"),
    ],
)
def test_a_source_that_could_not_be_added_to_the_others_is_refused(objects, change, named):
    written(objects, 5)
    with pytest.raises(IncompatibleError, match=f"{named} is"):
        PartitionState.open(objects, replace(ORDERS, **change), FILE)


def test_sources_may_differ_in_field_names_and_size(objects):
    written(objects, 5)
    written(objects, 5, spec=replace(ORDERS, key=("id",), size=128), source=FILE)
    assert stored_rows(objects) == {"orders": 10}


def test_mode_set_takes_many_partitions_but_no_second_source(objects):
    spec = replace(ORDERS, mode="set")
    written(objects, 5, spec=spec)
    written(objects, 5, spec=spec, source=SECOND_PARTITION)
    with pytest.raises(IncompatibleError, match="already has the source events"):
        PartitionState.open(objects, spec, FILE)


def test_verify_passes_a_sound_store_and_names_what_is_damaged(objects, tmp_path):
    written(objects, 5, 5)
    written(objects, 5, spec=REFUNDS)
    sound = run("verify", "--store", tmp_path)
    assert sound.code == 0 and sound.out.count("ok") == 2
    *_, newest_orders, only_refunds = sorted(objects.list("columns"))
    for path in (newest_orders, only_refunds):
        (tmp_path / path).write_bytes(objects.get(path)[:-1])
    outcome = run("verify", "--store", tmp_path, "--json")
    found = {r["column"]: (r["status"], r["next_offset"]) for r in json.loads(outcome.out)}
    assert found == {"orders": ("damaged", 5), "refunds": ("lost", None)}
    assert outcome.code == 1 and newest_orders in outcome.err and "reset" in outcome.err


def test_a_column_with_no_readable_snapshot_can_be_verified_and_dropped(objects, tmp_path):
    written(objects, 5)
    for path in objects.list("columns"):
        (tmp_path / path).write_bytes(b"")
    assert "lost" in run("verify", "--store", tmp_path).out
    assert run("drop", "orders", "--store", tmp_path).code == 0
    assert run("verify", "--store", tmp_path).code == 0


class Overlapping(MemoryObjects):
    """Refuses writes without keeping them, as S3 does when two overlap."""

    refusals = 0

    def create(self, path, data):
        self.refusals -= 1
        return self.refusals < 0 and super().create(path, data)


@pytest.mark.parametrize(("forget", "name"), [(drop_column, "orders"), (reset_source, "events")])
def test_a_marker_that_the_store_refuses_is_retried_or_an_error(forget, name):
    state = written(objects := Overlapping(), 5)
    objects.refusals = 100
    with pytest.raises(UnavailableError, match="did not keep a marker"):
        forget(objects, name)
    assert stored_rows(objects) == {"orders": 5}
    objects.refusals = 2
    forget(objects, name)
    feed(state, events(range(3)))
    assert stored_rows(objects) == {}
