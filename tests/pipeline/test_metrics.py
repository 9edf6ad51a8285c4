import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from consumers import metrics
from streamsketch.definition import SourceId
from streamsketch.errors import UnavailableError, UsageError
from tests.support.pipelines import feed, opened


@pytest.fixture
def client(monkeypatch):
    for name, value in vars(metrics._Status()).items():  # other tests leave theirs behind
        monkeypatch.setattr(metrics._status, name, value)
    server = metrics.serve_metrics(0)
    with httpx.Client(base_url=f"http://127.0.0.1:{server.port}", trust_env=False) as client:
        yield client
    server.close()


def samples(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    found = (sample for family in families for sample in family.samples)
    wanted = (each for each in found if each.name == f"streamsketch_{name}")
    return [each.value for each in wanted if labels.items() <= each.labels.items()]


def test_events_rejections_and_snapshots_are_counted(client, tmp_path):
    name = 'a "topic"\nwith\\odd text'
    pipeline = opened(tmp_path, source=SourceId(kind="kafka", name=name))
    assert samples(client, "rejections_total", source=name, reason="malformed") == [0]
    (snapshots,) = samples(client, "snapshot_duration_seconds_count")
    feed(pipeline, [{"k": 1, "v": 1}, {"v": 1}, b"{"]).snapshot()
    assert samples(client, "events_total", source=name) == [3]
    assert samples(client, "skipped_total", source=name) == [1]
    assert samples(client, "rejections_total", source=name, reason="malformed") == [1]
    assert samples(client, "snapshot_duration_seconds_count") == [snapshots + 1]


def test_a_partition_has_one_series_until_it_is_forgotten(client, tmp_path):
    sources = [SourceId(kind="kafka", name="moving", partition=n) for n in (0, 1)]
    for source in sources:
        opened(tmp_path, source=source)
        metrics.set_lag(source, 99)
        metrics.set_lag(source, 5 + source.partition)
    assert samples(client, "lag_events", topic="moving") == [5, 6]
    metrics.forget(sources[0])
    assert samples(client, "lag_events", topic="moving") == [6]
    assert len(samples(client, "consumer_snapshot_age_seconds", topic="moving")) == 1


def test_readiness_follows_the_store_and_the_broker_and_health_does_not(
    client, tmp_path, monkeypatch
):
    def down(_):
        raise UnavailableError("the store is down")

    assert client.get("/readyz").status_code == 503
    metrics.set_ready(True)
    assert client.get("/readyz").status_code == 200
    pipeline = feed(opened(tmp_path), [{"k": 1, "v": 1}])
    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        patch.setattr(pipeline.states[0], "snapshot", down)
        pipeline.snapshot()
    assert (samples(client, "store_up"), samples(client, "consumer_ready")) == ([0], [0])
    assert "store" in client.get("/readyz").text
    assert client.get("/healthz").status_code == 200
    pipeline.snapshot()
    metrics.set_broker_up(False)
    assert client.get("/readyz").text == "the broker does not answer\n"


def test_a_port_in_use_is_refused_with_the_remedy(client):
    with pytest.raises(UsageError, match="--metrics-port"):
        metrics.serve_metrics(client.base_url.port)
