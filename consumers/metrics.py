"""A consumer's Prometheus metrics and readiness, and the listener that serves them."""

import socket
import threading
import time
from collections.abc import Iterator, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily

from streamsketch.definition import SourceId
from streamsketch.errors import UsageError

# Started at zero with each source, because increase() cannot see a series' first value.
_USUAL_REASONS = ("malformed", "bad_key", "not_a_number", "out_of_range", "bad_time", "late")

REGISTRY = prometheus.CollectorRegistry()
prometheus.ProcessCollector(registry=REGISTRY)


def _counter(name: str, description: str, *labels: str) -> prometheus.Counter:
    return prometheus.Counter(f"streamsketch_{name}", description, labels, registry=REGISTRY)


_events = _counter("events", "Messages read, rejected ones included.", "source")
_skipped = _counter("skipped", "Rows that have no key, summed over columns.", "source")
_rejections = _counter("rejections", "Messages that a column refused.", "source", "reason")
_failures = _counter("snapshot_failures", "Snapshots that could not be written.")
_durations = prometheus.Histogram(
    "streamsketch_snapshot_duration_seconds",
    "Time to write one partition's snapshots.",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60),
    registry=REGISTRY,
)


class _Status:
    """What holds now. It is read at each scrape, so a forgotten partition leaves no series."""

    def __init__(self) -> None:
        self.lags: dict[tuple[str, str], int] = {}
        self.saved_at: dict[tuple[str, str], float] = {}
        self.started = False
        self.store_up = True
        self.broker_up = True

    def obstacles(self) -> list[str]:
        checks = (
            (self.started, "not consuming"),
            (self.broker_up, "the broker does not answer"),
            (self.store_up, "the store does not answer"),
        )
        return [words for holds, words in checks if not holds]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        now = time.monotonic()
        ages = {labels: now - then for labels, then in self.saved_at.copy().items()}
        yield _by_partition("lag_events", "Offsets not read yet.", self.lags.copy())
        yield _by_partition(
            "consumer_snapshot_age_seconds", "Time since the store was last up to date.", ages
        )
        for name, description, holds in (
            ("store_up", "Whether the store answers.", self.store_up),
            ("broker_up", "Whether the broker answers.", self.broker_up),
            ("consumer_ready", "Whether /readyz answers 200.", not self.obstacles()),
        ):
            yield GaugeMetricFamily(f"streamsketch_{name}", description, value=holds)


def _by_partition(
    name: str, description: str, values: Mapping[tuple[str, str], float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"streamsketch_{name}", description, labels=("topic", "partition"))
    for labels, value in values.items():
        family.add_metric(labels, value)
    return family


_status = _Status()
REGISTRY.register(_status)


def _labels(source: SourceId) -> tuple[str, str]:
    return source.name, str(source.partition)


def start(source: SourceId) -> None:
    count(source, 0, 0, dict.fromkeys(_USUAL_REASONS, 0))
    if source.kind == "kafka":
        _status.saved_at.setdefault(_labels(source), time.monotonic())


def forget(source: SourceId) -> None:
    """The partition is another consumer's now, and so are its series."""
    _status.lags.pop(_labels(source), None)
    _status.saved_at.pop(_labels(source), None)


def count(source: SourceId, events: int, skipped: int, rejected: Mapping[str, int]) -> None:
    _events.labels(source.name).inc(events)
    _skipped.labels(source.name).inc(skipped)
    for reason, number in rejected.items():
        _rejections.labels(source.name, reason).inc(number)


def snapshot_saved(source: SourceId, seconds: float | None) -> None:
    """`seconds` is None when there was nothing to write."""
    if seconds is not None:
        _durations.observe(seconds)
        _status.store_up = True
    if _labels(source) in _status.saved_at:
        _status.saved_at[_labels(source)] = time.monotonic()


def snapshot_failed() -> None:
    _failures.inc()
    _status.store_up = False


def set_lag(source: SourceId, lag: int) -> None:
    _status.lags[_labels(source)] = lag


def set_store_up(up: bool) -> None:
    _status.store_up = up


def set_broker_up(up: bool) -> None:
    _status.broker_up = up


def set_ready(ready: bool) -> None:
    """Whether the consumer is at work. Readiness also needs the broker and the store."""
    _status.started = ready


class _Routes(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        if route == "/metrics":
            self._reply(200, prometheus.generate_latest(REGISTRY), "; version=0.0.4")
        elif route == "/readyz" and (obstacles := _status.obstacles()):
            self._reply(503, "; ".join(obstacles).encode() + b"\n")
        elif route in ("/healthz", "/readyz"):
            self._reply(200, b"ok\n")
        else:
            self._reply(404, b"the routes are /metrics, /healthz and /readyz\n")

    def _reply(self, status: int, body: bytes, parameters: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"text/plain{parameters}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass


class MetricsServer(ThreadingHTTPServer):
    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Routes)
        self.port = self.server_address[1]

    def handle_error(self, *_: Any) -> None:
        """A scraper that hangs up is not worth a traceback."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def serve_metrics(port: int, host: str = "127.0.0.1") -> MetricsServer:
    """Serve on a thread until `close`. Port 0 takes a free one."""
    try:
        server = MetricsServer(host, port)
    except (OSError, OverflowError) as error:
        raise UsageError(
            f"cannot serve metrics on {host}:{port}: {error}; choose another --metrics-port"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
    return server
