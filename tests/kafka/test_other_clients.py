"""Events from producers that are not ours give one sketch, by the raw path or by plain `poll()`."""

import json
import subprocess
from pathlib import Path

import pytest
from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.protocol.consumer import IsolationLevel

from streamsketch import open_store
from tests.kafka.consuming import events
from tests.support.broker import kafka_classpath, wait_until
from tests.support.needs import program

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]
EVENTS = events(0, 6000, keys=3000)
SMALL_FETCHES = ("-X", "max.partition.fetch.bytes=20000")


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in EVENTS))
    return path


@pytest.fixture(scope="module")
def java_topics(broker, lines):
    topics = {codec: broker.topic(codec) for codec in CODECS}
    java = [program("java"), "-XX:TieredStopAtLevel=1", "-cp", kafka_classpath()]
    source = Path(__file__).with_name("Produce.java")
    pairs = [f"{codec}={topic}" for codec, topic in topics.items()]
    subprocess.run([*java, source, broker.address, lines, *pairs], check=True, capture_output=True)
    return topics


def wait_for_markers(broker, topic):
    place = TopicPartition(topic, 0)
    with broker.admin() as admin:

        def stable():
            ends = admin.list_partition_offsets(
                {place: OffsetSpec.LATEST}, IsolationLevel.READ_COMMITTED
            )
            return ends[place].offset == broker.end_offsets(topic)[0]

        wait_until(stable, "the transactions to end")


def assert_paths_agree(site):
    """Exactly at a size that holds every key, and byte for byte at one that samples."""
    wait_for_markers(site.broker, site.topic)
    site.consume()
    site.assert_holds(EVENTS)
    site.consume("--size", "64", *SMALL_FETCHES, column="raw")
    site.consume("--size", "64", "-X", "raw.batches=false", column="polled")
    store = open_store(site.store)
    assert store.column("raw").to_bytes() == store.column("polled").to_bytes()
    assert store.column("raw").rows == len(EVENTS)


@pytest.mark.parametrize("codec", CODECS)
def test_the_java_producer_with_interleaved_transactions(site, java_topics, codec):
    site.topic = java_topics[codec]
    assert_paths_agree(site)


@pytest.mark.parametrize("codec", CODECS)
def test_kcat_with_and_without_a_transaction(broker, site, lines, codec):
    kcat = [program("kcat"), "-P", "-b", broker.address, "-t", site.topic, "-z", codec]
    kcat += ["-X", "batch.num.messages=700"]
    text = lines.read_text().splitlines(keepends=True)
    for part, more in ((text[:3000], []), (text[3000:], ["-X", f"transactional.id={site.topic}"])):
        subprocess.run(kcat + more, input="".join(part), text=True, check=True, capture_output=True)
    assert_paths_agree(site)


@pytest.mark.parametrize("codec", CODECS)
def test_a_restart_inside_a_batch_counts_each_record_once(broker, site, codec):
    text = [json.dumps(event) for event in EVENTS[:500]]
    kcat = [program("kcat"), "-P", "-b", broker.address, "-t", site.topic, "-z", codec]
    one_batch = "\n".join([*text[:123], "{", *text[123:]])
    subprocess.run([*kcat, "-X", "linger.ms=1000"], input=one_batch, text=True, check=True)
    site.refusal("--stop-on-error")
    site.assert_holds(EVENTS[:123])
    site.consume()
    site.assert_holds(EVENTS[:500])
