"""Runs the consumer loop against a real cluster and store."""

import ctypes
import logging
import os
import platform
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from typing import Any

from consumers import metrics
from consumers.kafka.batches.chunks import CHUNK_BYTES, LARGE_CHUNK_BYTES
from consumers.kafka.client.connection import Connection
from consumers.kafka.client.member import GroupMember
from consumers.kafka.job import Job
from consumers.kafka.loop import ConsumerLoop
from streamsketch.errors import StreamsketchError
from streamsketch.store.objects import open_objects

logger = logging.getLogger(__name__)

_LIVE_FETCH_BYTES = 1 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def consume_topics(
    bootstrap_servers: str,
    store_url: str,
    job: Job,
    *,
    group: str | None = None,
    options: Mapping[str, Any] | None = None,
    stop: threading.Event | None = None,
    tell: Callable[[str], None] = logger.info,
) -> bool:
    """Consume until `stop` is set or the job is done, and return whether it is.

    `options` come from `client_options`.
    """
    _reuse_freed_memory()
    # A live stream is fetched a few times a second, not at every event, which would busy a core.
    least_bytes = 1 if job.until_end else _LIVE_FETCH_BYTES
    connection = Connection(bootstrap_servers, {"fetch_min_bytes": least_bytes, **(options or {})})
    objects = open_objects(store_url, create=True)
    digest = job.digest(objects.url if "://" in objects.url else os.path.realpath(objects.url))
    group = group or f"streamsketch-{digest}"
    chunk_bytes = LARGE_CHUNK_BYTES if job.fans_out else CHUNK_BYTES
    member = GroupMember(connection, list(job.columns), group, digest, chunk_bytes)
    with closing(member):
        tell(f"consuming {', '.join(job.columns)} into {objects.url}, in the group {member.group}")
        loop = ConsumerLoop(member, objects, job)
        try:
            _run(loop, stop or threading.Event())
        finally:
            metrics.set_ready(False)
            for partition in list(loop.assignment.readers):
                loop.assignment.release(partition)
    stored = "; the snapshots are up to date" if loop.finished else ", and stopped"
    tell(f"read {loop.assignment.offsets_read:,} offsets{stored}")
    return loop.finished


def _run(loop: ConsumerLoop, stop: threading.Event) -> None:
    try:
        while not (loop.finished or stop.is_set()):
            loop.step()
    except StreamsketchError:
        # A refusal leaves every partition at a prefix of its log, which is worth keeping.
        with suppress(StreamsketchError):
            loop.shut_down()
        raise
    loop.shut_down()


def _reuse_freed_memory() -> None:
    """glibc gives each freed response back to the kernel, and the next one faults on every page."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)
