"""One consumer on the real broker: ordinary runs, and mistakes."""

import json
import signal
from contextlib import closing

import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher

from tests.kafka.consuming import events
from tests.support.broker import as_bytes, free_port, wait_until
from tests.support.cli import run

BOTH_PATHS = pytest.mark.parametrize("path", ["raw.batches=true", "raw.batches=false"])


def test_a_second_run_reads_only_what_is_new(broker, make_site):
    site = make_site(broker, partitions=3)
    site.produce(events(0, 3000))
    site.consume()
    site.produce(events(3000, 3100))
    assert "read 100 offsets" in site.consume().err
    assert "read 0 offsets" in site.consume().err
    site.assert_holds(events(0, 3100))


@BOTH_PATHS
def test_a_response_of_many_chunks_is_counted_in_order_up_to_a_bad_event(site, path):
    good = [event | {"note": "x" * 1000} for event in events(0, 9000)]
    site.produce([*good[:7000], b"{", *good[7000:]])
    assert "offset 7000" in site.refusal("--stop-on-error", "-X", path)
    site.assert_holds(good[:7000])
    site.consume("-X", path)
    site.assert_holds(good)


def test_until_end_on_an_empty_topic_exits(site):
    site.consume()
    assert site.rows() == 0


def test_events_may_name_their_own_columns(site):
    site.produce([{"column": f"c{i % 2}", "key": i, "value": 1.5} for i in range(11)])
    site.consume(column=None)
    assert (site.rows("c0"), site.rows("c1")) == (6, 5)


def test_committed_offsets_follow_the_snapshots_and_are_never_read(broker, site):
    group, place = f"group-{site.topic}", TopicPartition(site.topic, 0)
    site.produce(events(0, 50))
    with broker.admin() as admin:
        site.consume("--group", group)
        assert admin.list_group_offsets(group)[group][place].offset == 50
    site.store = site.folder / "another"
    site.consume("--group", group)
    site.assert_holds(events(0, 50))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stores_what_was_read_since_the_last_snapshot(site, number):
    site.produce(events(0, 200))
    consumer = site.start("--snapshot-interval", "1h")
    wait_until(lambda: 200 in consumer.metric("events_total").values(), "the events")
    assert site.rows() == 0
    consumer.stop(number)
    assert "a second signal" in consumer.output
    site.assert_holds(events(0, 200))


@BOTH_PATHS
@pytest.mark.parametrize("policy", ["delete", "compact"])
def test_aborted_records_are_not_counted_and_a_final_marker_leaves_no_lag(
    broker, make_site, policy, path
):
    site = make_site(broker, config={"cleanup.policy": policy})
    with closing(broker.producer(transactional_id=site.topic)) as producer:
        producer.init_transactions()
        for batch, end in ((events(0, 3), "commit"), (events(3, 5), "abort")):
            producer.begin_transaction()
            for event in batch:
                producer.send(site.topic, as_bytes(event), key=as_bytes(event["user"]))
            producer.flush()
            getattr(producer, f"{end}_transaction")()
    wait_until(lambda: broker.end_offsets(site.topic) == {0: 7}, "both markers")
    site.consume("-X", path)
    site.assert_holds(events(0, 3))
    (source, *_) = site.query()["sources"]
    assert (source["next_offset"], source["lag"]) == (7, 0)


def test_an_open_transaction_does_not_hold_up_until_end(broker, site):
    site.produce(events(0, 4))
    with closing(broker.producer(transactional_id=site.topic)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(site.topic, as_bytes(events(4, 5)[0])).get()
        site.consume()
        site.assert_holds(events(0, 4))
        producer.commit_transaction()
    wait_until(lambda: site.consume() and site.rows() == 5, "the commit")


@BOTH_PATHS
def test_mode_set_on_a_log_that_the_cleaner_has_compacted_keeps_the_last_values(
    broker, make_site, path
):
    eager = {"cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0}
    site = make_site(broker, config=eager)
    for batch in (events(0, 30, keys=10), events(30, 35, keys=10)):
        site.produce(batch, keys=[event["user"] for event in batch])

    def compacted():
        site.produce([None], keys=["u9"])  # also rolls the segment, which lets the cleaner at it
        return read_all(broker, site.topic)[0].offset == 25

    wait_until(compacted, "the cleaner")
    site.consume("--mode", "set", "-X", path)
    site.assert_holds([event for event in events(25, 35, keys=10) if event["user"] != "u9"])
    assert "compacted" not in site.warnings()


def test_mode_add_on_a_compacted_topic_warns_that_a_replay_would_differ(broker, make_site):
    site = make_site(broker, config={"cleanup.policy": "compact"})
    site.produce(events(0, 2), keys=["a", "b"])
    assert "replay" in site.consume().err
    assert "compacted" in site.warnings()


def test_a_stamp_a_day_ahead_expires_nothing(site):
    hour_ms = 3_600_000
    noon = 1_700_000_000_000 // hour_ms * hour_ms
    site.produce(events(0, 11), times_ms=[noon + 24 * hour_ms, *range(noon, noon + 10)])
    site.consume("--bucket", "1m", "--retain", "1h")
    site.assert_holds(events(0, 11))


def test_a_settings_file_reads_several_topics_and_a_column_added_later_is_complete(
    broker, site, tmp_path
):
    other = broker.topic(partitions=2)
    site.produce(events(0, 100))
    broker.produce(other, events(0, 40))
    config = tmp_path / "settings.toml"

    def consume(*more):
        column = '[[source.column]]\nname = "{}"\nkey = "user"\nvalue = "amount"\n'.format
        config.write_text(
            f'store = "store"\n[kafka]\nbootstrap_servers = ["{broker.address}"]\n'
            "[kafka.options]\nfetch.max.wait.ms = 50\n"
            f'[[source]]\ntopic = "{other}"\nstart_from = "0=0,1=0"\n{column("refunds")}'
            f'[[source]]\ntopic = "{site.topic}"\n{"".join(map(column, ["orders", *more]))}'
        )
        outcome = run("consume", "--config", config, "--until-end")
        assert outcome.code == 0, outcome.err

    consume()
    site.produce(events(100, 150))
    consume("later")
    site.assert_holds(events(0, 40), "refunds")
    site.assert_holds(events(0, 150), "orders")
    site.assert_holds(events(0, 150), "later")


def test_a_changed_definition_is_refused_with_the_difference(site):
    site.produce(events(0, 10))
    site.consume()
    site.produce(events(10, 20))
    refusal = site.refusal(key="amount")
    assert "user" in refusal and "amount" in refusal
    site.assert_holds(events(0, 10))


def test_a_wrong_field_name_lists_the_fields_and_stores_no_column(site):
    site.produce(events(0, 10))
    assert "user" in site.refusal(key="usr")
    site.consume()
    site.assert_holds(events(0, 10))


def read_all(broker, topic):
    place = TopicPartition(topic, 0)
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        consumer.assign([place])
        consumer.seek_to_beginning()
        end, messages = consumer.end_offsets([place])[place], []
        while consumer.position(place) < end:
            messages += consumer.poll(1000).get(place, [])
    return messages


def test_a_dead_letter_topic_gets_each_rejected_event_with_its_position_and_reason(broker, site):
    letters = broker.topic("letters")
    site.produce([*events(0, 20), b"\xff{", {"user": "u", "amount": "abc"}], keys=["k"] * 22)
    site.consume("--dead-letter-topic", letters)
    site.assert_holds(events(0, 20))
    found = {
        (letter.key, letter.value, headers["streamsketch.offset"], headers["streamsketch.reason"])
        for letter in read_all(broker, letters)
        for headers in [dict(letter.headers)]
    }
    assert found == {
        (b"k", b"\xff{", b"20", b"malformed"),
        (b"k", json.dumps({"user": "u", "amount": "abc"}).encode(), b"21", b"not_a_number"),
    }


def test_stop_on_error_keeps_the_events_before_the_bad_one(site):
    site.produce([*events(0, 20), b"{", *events(20, 30)])
    assert "20" in site.refusal("--stop-on-error")
    site.assert_holds(events(0, 20))
    site.consume()
    site.assert_holds(events(0, 30))


def test_a_client_that_has_changed_inside_is_read_by_plain_poll_with_a_warning(site, monkeypatch):
    class Reshaped(Fetcher.PartitionRecords):
        def __init__(self, *arguments, on_drain, **options):
            super().__init__(*arguments, on_drain=on_drain, **options)

    monkeypatch.setattr(Fetcher, "PartitionRecords", Reshaped)
    site.produce(events(0, 100))
    assert "raw record batches" in site.consume().err
    site.assert_holds(events(0, 100))


def test_the_installed_client_gives_raw_batches(site):
    site.produce(events(0, 1))
    assert "raw record batches" not in site.consume().err


def test_a_missing_topic_is_named_with_the_nearest_and_is_not_created(broker, site):
    real, site.topic = site.topic, site.topic + "x"
    refusal = site.refusal()
    assert f"no topic {site.topic!r}" in refusal and f"{real}," in refusal + ","
    with broker.admin() as admin:
        assert site.topic not in admin.list_topics()


def test_an_unreachable_broker_is_named_with_the_remedy(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    outcome = run(
        *("consume", "--bootstrap-servers", address, "--topic", "t", "--store", tmp_path),
        *("-X", "bootstrap.timeout.ms=500"),
    )
    assert outcome.code == 1
    assert address in outcome.err and "--bootstrap-servers" in outcome.err
    assert len(outcome.err.splitlines()) == 1
