"""A producer that keeps writing `events` while a test does its worst."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.kafka.consuming import events
from tests.support.broker import as_bytes


class SteadyLoad:
    """On exit, the topic holds `events(0, sent)` once each: the producer is idempotent."""

    def __init__(self, site):
        self.sent = 0
        self._site = site
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self):
        self._outcome = self._pool.submit(self._produce)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        self._outcome.result()

    def _produce(self):
        options = {"delivery_timeout_ms": 300_000, "reconnect_backoff_max_ms": 500}
        with closing(self._site.broker.producer(**options)) as producer:
            while not self._stop.wait(0.02):
                batch = map(as_bytes, events(self.sent, self.sent + 20))
                for sent in [producer.send(self._site.topic, value) for value in batch]:
                    sent.get()
                self.sent += 20
