"""Where reading starts, and logs that no longer go on from the saved offset."""

import signal

from streamsketch.durations import format_instant
from tests.kafka.consuming import events
from tests.support.cli import run


def recreate(site, messages):
    site.broker.delete_topic(site.topic)
    site.broker.create_topic(site.topic)
    site.produce(messages)


def test_a_recreated_topic_is_found_by_its_id_and_reset_mends_it(site):
    site.produce(events(0, 10))
    site.consume()
    recreate(site, events(100, 130))
    assert "reset" in site.refusal()
    site.assert_holds(events(0, 10))
    assert run("reset", site.topic, "--store", site.store).code == 0
    site.consume()
    site.assert_holds(events(100, 130))


def test_a_topic_recreated_under_a_running_consumer_stops_it_unmixed(site):
    site.produce(events(0, 10))
    consumer = site.start()
    site.wait_for_rows(10)
    consumer.send(signal.SIGSTOP)
    recreate(site, events(100, 130))
    consumer.send(signal.SIGCONT)
    assert consumer.wait() == 1
    assert "streamsketch reset" in consumer.output
    site.assert_holds(events(0, 10))


def test_a_retention_gap_stops_with_both_offsets_until_it_is_allowed(broker, site):
    site.produce(events(0, 12))
    site.consume()
    site.produce(events(12, 50))
    broker.trim(site.topic, 34)
    refusal = site.refusal()
    assert "offset 12" in refusal and "starts at 34" in refusal and "--allow-gap" in refusal
    site.consume("--allow-gap")
    site.produce(events(50, 60))
    site.consume()
    site.assert_holds(events(0, 12) + events(34, 60))
    assert "offsets 12 to 33" in site.warnings()


def test_retention_that_overtakes_a_running_consumer_stops_it(broker, site):
    site.produce(events(0, 12))
    consumer = site.start("-X", "session.timeout.ms=60000", "-X", "fetch.min.bytes=1")
    site.wait_for_rows(12)
    consumer.send(signal.SIGSTOP)
    site.produce(events(12, 20))  # a fetch that is under way may still bring these
    site.produce(events(20, 50))
    broker.trim(site.topic, 40)
    consumer.send(signal.SIGCONT)
    assert consumer.wait() == 1
    assert "starts at 40" in consumer.output


def test_a_first_start_on_a_trimmed_topic_begins_at_the_oldest_record_and_says_so(broker, site):
    site.produce(events(0, 30))
    broker.trim(site.topic, 20)
    assert "from offset 20" in site.consume().err
    assert "from offset 20" in site.warnings()
    site.assert_holds(events(20, 30))


def test_start_from_an_offset_inside_a_batch_applies_only_to_a_new_column(site):
    site.produce(events(0, 40), compression_type="gzip", linger_ms=1000)
    site.consume("--start-from", "15")
    site.produce(events(40, 50))
    assert "is ignored" not in site.consume("--start-from", "15").err
    assert "is ignored" in site.consume("--start-from", "45").err
    site.assert_holds(events(15, 50))
    assert site.warnings() == ""


def test_start_from_takes_an_offset_for_each_partition_and_none_for_added_ones(broker, make_site):
    site = make_site(broker, partitions=2)
    site.produce(events(0, 10), partition=0)
    site.produce(events(10, 20), partition=1)
    assert "each of the partitions 0 to 1" in site.refusal("--start-from", "0=3", code=2)
    assert "ends at 10" in site.refusal("--start-from", "11", code=2)
    site.consume("--start-from", "0=3,1=10")
    broker.add_partitions(site.topic, 3)
    site.produce(events(20, 25), partition=2)
    site.consume("--start-from", "0=3,1=10")
    site.assert_holds(events(3, 10) + events(20, 25))


def test_start_from_a_deleted_offset_is_a_gap(broker, site):
    site.produce(events(0, 30))
    broker.trim(site.topic, 20)
    assert "starts at 20" in site.refusal("--start-from", "5")
    site.consume("--start-from", "25")
    site.assert_holds(events(25, 30))


def test_start_from_a_time_counts_exactly_the_records_stamped_from_then_on(site):
    cut = 1_700_000_000_000
    shifts = [-5, -1, 0, -3, 7, -1, 2, 4, -9, 1]
    site.produce(events(0, 6), times_ms=[cut + shift for shift in shifts[:6]])
    site.consume("--start-from", format_instant(cut))
    site.produce(events(6, 10), times_ms=[cut + shift for shift in shifts[6:]])
    site.consume()
    site.assert_holds([e for e, shift in zip(events(0, 10), shifts, strict=True) if shift >= 0])


def test_mode_set_refuses_added_partitions(broker, make_site):
    site = make_site(broker, partitions=2)
    rows = events(0, 20)
    keys = [row["user"] for row in rows]
    site.produce(rows, keys=keys)
    site.consume("--mode", "set")
    broker.add_partitions(site.topic, 3)
    site.produce(rows, keys=keys)
    assert "from 2 to 3 partitions" in site.refusal("--mode", "set")
    site.assert_holds(rows)


def test_a_consumer_that_wakes_after_a_drop_does_not_bring_the_column_back(site):
    site.produce(events(0, 10))
    consumer = site.start()
    site.wait_for_rows(10)
    consumer.send(signal.SIGSTOP)
    site.produce(events(10, 20))
    assert run("drop", "orders", "--store", site.store).code == 0
    consumer.send(signal.SIGCONT)
    assert consumer.wait() == 1
    assert "was dropped" in consumer.output
    assert run("columns", "--store", site.store, "--json").json == []


def test_a_consumer_that_wakes_after_a_reset_counts_only_what_the_log_holds(broker, site):
    site.produce(events(0, 10))
    consumer = site.start()
    site.wait_for_rows(10)
    consumer.send(signal.SIGSTOP)
    site.produce(events(10, 14))
    broker.trim(site.topic, 10)
    assert run("reset", site.topic, "--store", site.store).code == 0
    consumer.send(signal.SIGCONT)
    site.wait_for_rows(4)
    consumer.stop()
    site.assert_holds(events(10, 14))


def test_a_batch_past_the_limit_stops_the_consumer_until_a_gap_is_allowed(site, monkeypatch):
    for name in ("MAX_EXPANDED_BATCH_BYTES", "_USUAL_ROOM_BYTES"):
        monkeypatch.setattr(f"consumers.kafka.batches.chunks.{name}", 10_000)
    site.produce(events(0, 10))
    site.produce([{"user": "u", "amount": 1, "padding": "x" * 20_000}], compression_type="gzip")
    site.produce(events(10, 20))
    refusal = site.refusal()
    assert "offset 10" in refusal and "--allow-gap" in refusal
    site.assert_holds(events(0, 10))
    site.consume("--allow-gap")
    site.assert_holds(events(0, 20))
    assert "offsets 10 to 10" in site.warnings()
