"""Reads a column's topics again, from where the old generation began."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from consumers.kafka.access import Access
from consumers.kafka.client.cluster import Cluster
from consumers.kafka.job import Job
from consumers.kafka.log import Partition
from consumers.kafka.run import consume_topics
from consumers.kafka.start import Start, parse_start
from consumers.pipeline.options import pipeline_options
from consumers.rebuild.plan import Feed
from consumers.settings.options import RejectionOptions
from streamsketch.errors import IncompatibleError
from streamsketch.store.objects import Objects


@dataclass(frozen=True, kw_only=True)
class TopicReplay:
    """Consumes a column's topics again, into the generation that is being built."""

    #: Gives the way to the cluster, from the brokers that the old generation names, if any.
    access: Callable[[str | None], Access]
    group: str | None = None
    start_from: str | None = None
    allow_gap: bool = False
    snapshot_seconds: float = 10.0
    rejections: RejectionOptions = field(default_factory=RejectionOptions)

    def read(self, staging: Objects, feeds: Sequence[Feed]) -> None:
        """Bring the staged generation up to the present end of the topics."""
        by_cluster: dict[str, tuple[Access, list[Feed]]] = {}
        for feed in feeds:
            named = (each.source_state.bootstrap_servers for each in feed.stored)
            access = self.access(next(filter(None, named), None))
            by_cluster.setdefault(access.bootstrap_servers, (access, []))[1].append(feed)
        topics = [feed.source.name for feed in feeds]
        asked = {} if self.start_from is None else parse_start(self.start_from, topics)
        for access, together in by_cluster.values():
            job = Job(
                columns={feed.source.name: [feed.spec] for feed in together},
                starts=self._starts(access, together, asked),
                until_end=True,
                allow_gap=self.allow_gap,
                snapshot_seconds=self.snapshot_seconds,
                options=pipeline_options(self.rejections, access.registry),
            )
            options = access.client_options
            consume_topics(
                access.bootstrap_servers, staging, job, group=self.group, options=options
            )

    def _starts(
        self, access: Access, feeds: Sequence[Feed], asked: dict[str, Start]
    ) -> dict[str, Start]:
        with closing(Cluster(access.connection())) as cluster:
            starts = {
                feed.source.name: asked.get(feed.source.name) or self._old_start(cluster, feed)
                for feed in feeds
            }
        return {topic: start for topic, start in starts.items() if start is not None}

    def _old_start(self, cluster: Cluster, feed: Feed) -> Start | None:
        """The `--start-from` that the old generation had. Raises if its records are gone."""
        name = feed.source.name
        topic = cluster.topic(name)
        identities = {each.source.identity for each in feed.stored} | {topic.identity}
        if len(identities - {""}) > 1:
            self._refuse_loss(f"the topic {name!r} was deleted and made again")
            return None
        firsts = {
            each.source.partition: each.source_state.first_offset or 0 for each in feed.stored
        }
        held = cluster.offsets([Partition(name, number) for number in firsts])
        lost = sum(max(span.start - firsts[at.number], 0) for at, span in held.items())
        if lost and not (topic.compacted and feed.spec.mode == "set"):
            self._refuse_loss(f"the topic {name!r} no longer has its first {lost:,} offsets")
        for snapshot in feed.stored:
            if (time_ms := snapshot.source_state.not_before_ms) is not None:
                return Start(time_ms=time_ms)
        if all("trimmed_start" in s.notices or not firsts[s.source.partition] for s in feed.stored):
            return None
        return Start(offsets={number: firsts.get(number, 0) for number in range(topic.partitions)})

    def _refuse_loss(self, cause: str) -> None:
        if not self.allow_gap:
            raise IncompatibleError(
                f"{cause}, so a rebuild would lose rows that are counted now; pass --allow-gap to "
                "rebuild from what is left",
                code="rebuild_would_lose_rows",
            )
