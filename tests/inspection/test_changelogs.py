"""`inspect` on topics whose later messages replace or delete rows."""

import pytest

from consumers.inspection import report
from consumers.inspection.findings import findings_in
from consumers.inspection.topics import sample_topics
from consumers.kafka.sampling import TopicSample
from tests.support.changes import change, maxwell, maxwell_key
from tests.support.cli import run
from tests.support.decoded import records_of


class Topics:
    """A sampler of topics in memory. Each is a list of batches of (key, value)."""

    def __init__(self, *, compacted=False, partitions=1, **topics):
        self._topics, self._compacted, self._partitions = topics, compacted, partitions

    def sample(self, topic, *_):
        batches, offset = [], 0
        for batch in self._topics[topic]:
            keys, values = zip(*batch, strict=True)
            batches.append(records_of(values, keys, offset))
            offset += len(batch)
        return TopicSample(batches, self._partitions, offset, self._compacted, True)

    def findings(self):
        return findings_in(sample_topics(self, list(self._topics), None))


def row(number, credit=0):
    return {"id": number, "credit": credit}


def debezium(op, number, credit=0):
    images = {"before": row(number)} if op == "d" else {"after": row(number, credit)}
    return {"id": number}, change(op, **images)


def flattened(number, deleted, credit=0):
    return {"id": number}, {**row(number, credit), "__deleted": deleted}


def tombstone(number):
    return {"id": number}, None


def of_maxwell(kind, number, credit=0, old=None):
    return maxwell_key(id=number), maxwell(kind, row(number, credit), old)


CREATED = [debezium("c", number) for number in (1, 2, 3)]
PLAIN = [({"id": number}, row(number)) for number in (1, 2, 3)]
FLATTENED = [flattened(number, "false") for number in (1, 2, 3)]
INSERTED = [of_maxwell("insert", number) for number in (1, 2, 3)]


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    ("messages", "live"),
    [
        ([*CREATED, debezium("d", 2), tombstone(2), debezium("u", 3, 9)], {1: 0, 3: 9}),
        ([*CREATED, debezium("d", 2)], {1: 0, 3: 0}),
        ([*CREATED, tombstone(2), tombstone(7)], {1: 0, 3: 0}),
        ([*CREATED, ({"id": 2}, change("d"))], {1: 0, 3: 0}),
        ([*CREATED, debezium("d", 2), tombstone(2), debezium("c", 2, 9)], {1: 0, 2: 9, 3: 0}),
        ([*CREATED, (None, change("t")), debezium("c", 4), debezium("c", 5)], {4: 0, 5: 0}),
        ([*FLATTENED, flattened(2, "true"), tombstone(1), flattened(4, "false")], {3: 0, 4: 0}),
        ([*PLAIN, tombstone(2)], {1: 0, 3: 0}),
        ([*INSERTED, of_maxwell("delete", 2)], {1: 0, 3: 0}),
        ([*INSERTED, of_maxwell("update", 4, old={"id": 2})], {1: 0, 3: 0, 4: 0}),
    ],
)
def test_only_live_rows_are_sampled(messages, live, size):
    batches = [messages[at : at + size] for at in range(0, len(messages), size)]
    (source,) = Topics(compacted=True, t=batches).findings().sources
    rows = source.sample.rows.select(["id", "credit"]).to_pylist()
    assert sorted((each["id"], each["credit"]) for each in rows) == sorted(live.items())
    assert f"read all {len(live)} rows" in report.describe_source(source)


def test_a_topic_whose_rows_are_all_deleted_is_skipped():
    (skipped,) = Topics(t=[[*CREATED, *map(tombstone, (1, 2, 3))]]).findings().skipped
    assert "deleted" in skipped.reason


@pytest.mark.parametrize("keyed", [False, True])
def test_rates_are_not_exact_where_deletes_cannot_be_followed(keyed):
    customers = [debezium("c", number) for number in range(50)]
    if keyed:  # a truncate reaches one partition of several
        customers.append((None, change("t")))
    else:
        customers = [(None, event) for _, event in [*customers, debezium("d", 2)]]
    orders = [(None, {"customer_id": number % 50}) for number in range(200)]
    findings = Topics(partitions=2, customers=[customers], orders=[orders]).findings()
    for rate in findings.joins[0].match_rates:
        assert (rate.exact, rate.low, rate.high) == (False, 0, 1)
    assert "old and deleted" in report.describe_source(findings.sources[0])


def test_a_match_rate_is_that_of_the_live_rows(broker):
    customers = {n: {"id": n, "email": f"{n}@example.com"} for n in range(300)}
    orders = {n: {"id": 10_000 + n, "customer_id": n * 7 % 319} for n in range(3000)}
    topics = []
    for name, rows, step in (("customers", customers, 11), ("orders", orders, 13)):
        messages = [({"id": each["id"]}, change("c", after=each)) for each in rows.values()]
        for gone in [rows.pop(n) for n in range(0, len(rows), step)]:
            messages += [({"id": gone["id"]}, change("d", gone)), tombstone(gone["id"])]
        keys, values = zip(*messages, strict=True)
        broker.create_topic(topic := f"live.{name}", 2)
        broker.produce(topic, values, keys=keys)
        topics += ["--topic", topic]
    reply = run("inspect", "--bootstrap-servers", broker.address, *topics, "--json").json
    assert [source["sampled_rows"] for source in reply["sources"]] == [272, 2769]
    matched = sum(order["customer_id"] in customers for order in orders.values())
    rate = reply["joins"][0]["match_rate_left"]
    assert (rate["value"], rate["exact"]) == (pytest.approx(matched / len(orders)), True)
