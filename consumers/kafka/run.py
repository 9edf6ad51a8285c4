"""Runs a consumer against a real cluster and store, in the calling thread."""

import logging
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

from consumers import metrics
from consumers.kafka.access import cluster_access
from consumers.kafka.client.connection import Connection
from consumers.kafka.client.member import GroupMember
from consumers.kafka.dead_letter_topic import DeadLetterTopic
from consumers.kafka.job import Job
from consumers.kafka.loop import ConsumerLoop
from consumers.kafka.opening import has_run_before
from consumers.kafka.settings import ClientOptions, KafkaOptions, KafkaTable
from consumers.kafka.sources import job_of
from consumers.kafka.warm_up import warm_up
from consumers.pipeline.options import pipeline_options
from consumers.settings.config import Settings
from streamsketch.allocator import reuse_freed_memory
from streamsketch.errors import NotFoundError, StreamsketchError
from streamsketch.store.objects import Objects, open_objects

logger = logging.getLogger(__name__)

_LIVE_FETCH_BYTES = 1 << 20


def consume_settings(
    settings: Settings,
    store_url: str,
    client: ClientOptions | None = None,
    given: KafkaOptions | None = None,
    *,
    stop: threading.Event | None = None,
    caught_up: threading.Event | None = None,
    tell: Callable[[str], None] = logger.info,
) -> bool:
    """`consume_topics` for the Kafka sources of a settings file, with its registry and options."""
    given = given or KafkaOptions()
    access = cluster_access(client or ClientOptions(), settings)
    job = job_of(settings, given)
    with ExitStack() as opened:
        letters = None
        if job.dead_letter_topic:
            letters = DeadLetterTopic(access.connection(), job.dead_letter_topic)
            opened.callback(letters.close)
        return consume_topics(
            access.bootstrap_servers,
            store_url,
            replace(job, options=pipeline_options(settings.rejections, access.registry, letters)),
            group=given.group or settings.kafka(KafkaTable).group,
            options=access.client_options,
            stop=stop,
            caught_up=caught_up,
            tell=tell,
        )


def consume_topics(
    bootstrap_servers: str,
    store: str | Objects,
    job: Job,
    *,
    group: str | None = None,
    options: Mapping[str, Any] | None = None,
    stop: threading.Event | None = None,
    caught_up: threading.Event | None = None,
    tell: Callable[[str], None] = logger.info,
) -> bool:
    """Consume until `stop` is set or an `until_end` job is done, and return whether it is done.

    `options` come from `client_options`. `caught_up` is set once the store holds all that the
    topics held at the start. A column that fails stops alone. Its error is raised when nothing is
    left to read, or at the end of an `until_end` job.
    """
    reuse_freed_memory()
    # A live stream is fetched a few times a second, not at every event, which would busy a core.
    least_bytes = 1 if job.until_end else _LIVE_FETCH_BYTES
    connection = Connection(bootstrap_servers, {"fetch_min_bytes": least_bytes, **(options or {})})
    objects = open_objects(store, create=True) if isinstance(store, str) else store
    digest = job.digest(objects.url if "://" in objects.url else os.path.realpath(objects.url))
    member = GroupMember(
        connection,
        list(job.columns),
        group or f"streamsketch-{digest}",
        digest,
        matches=job.matches if job.patterns else None,
        has_run_before=lambda: has_run_before(objects, job),
    )
    with closing(member), ThreadPoolExecutor(1, thread_name_prefix="snapshots") as writer:
        _check_patterns(job, member)
        read = [*job.columns, *(f"topics that match {pattern}" for pattern in job.patterns)]
        tell(f"consuming {_few(read)} into {objects.url}, in the group {member.group}")
        stop = stop or threading.Event()
        if not job.until_end:  # nothing waits for such a job to be ready
            warm_up(job.every_spec, stop.is_set)
        on_caught_up = caught_up.set if caught_up else None
        loop = ConsumerLoop(member, objects, job, on_caught_up=on_caught_up, submit=writer.submit)
        try:
            _run(loop, stop)
        finally:
            loop.assignment.release_all()
            metrics.set_ready(False)
    if loop.finished and (error := loop.stops.first_error):
        tell(f"read {loop.assignment.offsets_read:,} offsets; all but what failed is up to date")
        raise error
    stored = "; the snapshots are up to date" if loop.finished else ", and stopped"
    tell(f"read {loop.assignment.offsets_read:,} offsets{stored}")
    return loop.finished


def _check_patterns(job: Job, member: GroupMember) -> None:
    """Say so if a pattern matches nothing yet. With `until_end`, nothing at all is an error."""
    for pattern in job.patterns:
        if not any(pattern in job.patterns_of(topic) for topic in member.subscribed):
            problem = f"no topic's whole name matches the pattern {pattern!r}"
            if job.until_end and not member.subscribed:
                raise NotFoundError(
                    f"{problem}; the topics are: {_few(member.topic_names()) or 'none'}",
                    code="unknown_topic",
                )
            logger.warning("%s yet", problem)


def _few(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _run(loop: ConsumerLoop, stop: threading.Event) -> None:
    try:
        while not (loop.finished or stop.is_set()):
            loop.step()
    except StreamsketchError as error:
        # A refusal leaves every partition at a prefix of its log, which is worth keeping.
        with suppress(StreamsketchError):
            loop.shut_down(str(error))
        raise
    loop.shut_down()
