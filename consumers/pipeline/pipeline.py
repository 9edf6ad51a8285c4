"""Takes one source partition's batches through decoding and extraction into the store.

1. A batch is decoded and checked for every column. A failure here leaves all as they were.
2. It is applied to every column's state, and their positions move past it.
3. Its rejected events go to the log and the dead letters.
4. For a snapshot, dead letters are flushed first, so no stored position passes a lost one.
"""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from functools import partial
from typing import Any, NoReturn

from consumers import metrics
from consumers.decode.tabular import Tabular
from consumers.extract.extractor import optional_paths, text_paths_of
from consumers.pipeline.operators import Operator, Prepared, connect, respelt
from consumers.pipeline.options import PipelineOptions
from consumers.pipeline.rejections import Outbox
from consumers.pipeline.reporter import BytesAt, Counts, Rejected, Reporter, in_order
from consumers.pipeline.validation import Validator
from consumers.records import Records
from consumers.state.partition import PartitionState
from streamsketch.arrays import Ints
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import InputError, UnavailableError, UsageError, concerning
from streamsketch.keys.texts import Texts
from streamsketch.store.objects import Objects

_LATE = "late"  # no fault of the event's: a long history read with --retain is mostly late

Work = list[tuple[Operator, Prepared]]


class Phase(Enum):
    """Decides what a snapshot may store."""

    READING = auto()  # the columns whose definitions are known to fit the source
    FINISHED = auto()  # every column: the input has ended, and passed validation
    FAILED = auto()  # nothing: a step was cut short, so the state may match no offset


class Pipeline:
    """Feeds the columns and tables of one source partition, in one pass."""

    def __init__(
        self, states: Sequence[PartitionState], options: PipelineOptions, clock: Callable[[], float]
    ) -> None:
        self.states, self.source, self._options = list(states), states[0].source, options
        self._operators = [
            Operator(state, self._validator(state), options.respell) for state in states
        ]
        self._in_store = {
            operator for operator in self._operators if operator.state.next_offset is not None
        }
        self._outbox = Outbox(options.dead_letters)
        self._reporter = Reporter(self.source, options.log, self._outbox, clock)
        self._phase = Phase.READING
        #: Whether the last `snapshot` left a column out because it may be wrongly defined.
        self.withheld = False
        #: How many the topic has. Kafka keeps it current.
        self.partitions = self.source.partition + 1
        if self.source.kind == "kafka":
            self._connect()

    @classmethod
    def open(
        cls,
        objects: Objects,
        source: SourceId,
        specs: Sequence[ColumnSpec],
        options: PipelineOptions | None = None,
        *,
        replace: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> "Pipeline":
        """Restore each column from its newest snapshot, or with `replace` start it again."""
        if source.kind != "kafka" and any(s.bucket_seconds and s.time is None for s in specs):
            raise UsageError(f"{source} has no timestamps of its own, so --bucket needs --time")
        states = []
        for spec in specs:
            with concerning(spec):
                states.append(
                    PartitionState.open(objects, spec, source, replace=replace, clock=clock)
                )
        return cls(states, options or PipelineOptions(), clock)

    @property
    def next_offset(self) -> int | None:
        """Where reading must go on; None if some column has to start from the beginning."""
        offsets = [state.next_offset for state in self.states if state.next_offset is not None]
        return min(offsets) if len(offsets) == len(self.states) else None

    @property
    def superseded(self) -> bool:
        return any(state.superseded for state in self.states)

    @property
    def counts(self) -> Counts:
        return self._reporter.counts

    @property
    def describe(self) -> Callable[[int], str]:
        """Words for the position of an offset. A source may assign better ones."""
        return self._reporter.describe

    @describe.setter
    def describe(self, words: Callable[[int], str]) -> None:
        self._reporter.describe = words

    def prepare_early(self, records: Records) -> Work | None:
        """A head start for `feed`, if one is possible. It may run while earlier batches are fed."""
        return (
            self._prepare(records)
            if all(operator.stateless for operator in self._operators)
            else None
        )

    def feed(self, records: Records, next_offset: int, work: Work | None = None) -> None:
        """Count the messages that are new. After `UnavailableError` nothing has changed."""

        def bytes_at(offset: int) -> tuple[bytes, bytes]:
            index = int(records.offsets.searchsorted(offset))
            return records.keys[index], records.values[index]

        self._connect()
        self._outbox.drain()
        decoder_states = [
            (operator.decoder, operator.decoder.state) for operator in self._operators
        ]
        try:
            work = self._prepare(records) if work is None else work
            first_bad = self._first_to_stop_at(work)
        except BaseException:
            _restore(decoder_states)
            raise
        if first_bad:
            _restore(decoder_states)
            self.feed(records.take(records.offsets < first_bad[0]), first_bad[0])
            self._stop_at(*first_bad)
        self._apply(work, records.offsets, next_offset, bytes_at)
        for operator in self._operators:
            operator.keep_decoder_state()

    def feed_arrow(self, batch: Any, offsets: Ints, next_offset: int) -> None:
        """As `feed`, for an Arrow batch with one offset a row."""
        from consumers.decode.arrow import ArrowRows

        self.feed_rows(ArrowRows(batch), offsets, next_offset)

    def feed_rows(
        self,
        rows: Tabular,
        offsets: Ints,
        next_offset: int,
        raw: Texts | None = None,
        implied: Collection[str] = (),
    ) -> None:
        """As `feed`, for rows with one offset each.

        `raw` is each row as its file spells it. The rows need not have the `implied` fields.
        """

        def bytes_at(offset: int) -> tuple[bytes, bytes]:
            index = int(offsets.searchsorted(offset))
            return b"", rows.spelt(index) if raw is None else raw[index]

        self._outbox.drain()
        names = rows.names()
        paths = dict.fromkeys(path for operator in self._operators for path in operator.paths)
        as_text = set().union(*(text_paths_of(operator.spec) for operator in self._operators))
        optional = set.intersection(
            *(optional_paths(operator.spec) for operator in self._operators)
        )
        optional |= {path for operator in self._operators for path in operator.marker_paths}
        decoded = rows.decode(paths, as_text, optional.union(implied))
        decoded = respelt(decoded, offsets, self._options.respell)
        prepared = (
            (operator, operator.prepare_rows(decoded, offsets, names))
            for operator in self._operators
        )
        work = [(operator, new) for operator, new in prepared if new]
        if first_bad := self._first_to_stop_at(work):
            good = int(offsets.searchsorted(first_bad[0]))
            self.feed_rows(rows.between(0, good), offsets[:good], first_bad[0], raw, implied)
            self._stop_at(*first_bad)
        self._apply(work, offsets, next_offset, bytes_at)

    def reject(self, offsets: Ints, raw: Texts, reason: str) -> None:
        """Count rows that the source could not even split. Call it before feeding their block."""
        news = [(operator, offsets[operator.first_new(offsets) :]) for operator in self._operators]
        found = [
            (operator, Rejected(operator.spec, reason, new)) for operator, new in news if len(new)
        ]
        if found and self._options.stop_on_error:
            self._stop_at(*in_order([rejected for _, rejected in found], 1)[0])
        for operator, rejected in found:
            operator.state.count(rejected={reason: len(rejected.offsets)})
            self._weigh(operator, len(rejected.offsets), [rejected])
        self._reporter.count(max((len(new) for _, new in news), default=0), 0, 0, 0)
        self._reporter.report(
            [rejected for _, rejected in found],
            lambda at: (b"", raw[int(offsets.searchsorted(at))]),
        )

    def advance(self, next_offset: int) -> None:
        for state in self.states:
            state.advance(next_offset)

    def notice(self, code: str, text: str) -> None:
        for state in self.states:
            state.notice(code, text)

    def snapshot(self, lag: int | None = None) -> bool:
        """Store each column that is known to be sound, and say whether anything was written.

        Raises `InputError` for one that is plainly not, and `UnavailableError`, after which it can
        be called again.
        """
        return bool(self.pending_snapshot(lag)())

    def pending_snapshot(self, lag: int | None = None) -> Callable[[], bool | None]:
        """As `snapshot`, with the writing left to a function. Feed nothing until that has run."""
        sound = self._to_store(lag)
        return partial(self._store, {each: partial(each.state.snapshot, lag) for each in sound})

    def detached_snapshot(self, lag: int | None = None) -> Callable[[], bool | None]:
        """As `pending_snapshot`, but of a copy, so that feeding can go on.

        See `PartitionState.detached_snapshot`.
        """
        writes = {}
        for operator in self._to_store(lag):
            with concerning(operator.spec):
                writes[operator] = operator.state.detached_snapshot(lag)
        return partial(self._store, writes)

    def finish(self) -> None:
        """The input has ended. Raises if a field was in no event, or nearly all were rejected."""
        self._outbox.flush()
        with self._failing_if_cut_short():
            for operator in self._operators:
                with concerning(operator.spec):
                    operator.validator.judge()
        if self._phase is Phase.READING:
            self._phase = Phase.FINISHED

    @contextmanager
    def _failing_if_cut_short(self) -> Iterator[None]:
        """If the block raises, even from a signal, nothing more is ever stored."""
        before, self._phase = self._phase, Phase.FAILED
        yield
        self._phase = before

    def _validator(self, state: PartitionState) -> Validator:
        options = self._options
        fresh = Validator(state.spec, self.source, options.max_rejected)
        validator = options.validators.setdefault((self.source.name, state.spec), fresh)
        if state.counts.events or state.counts.skipped:
            validator.establish()
        return validator

    def _connect(self) -> None:
        """Make the decoders of messages. A file of Arrow batches never needs them."""
        if not self._operators[-1].is_connected:
            connect(self._operators, self._options.registry)

    def _prepare(self, records: Records) -> Work:
        passes: dict[Any, Any] = {}
        work = []
        for operator in self._operators:
            with concerning(operator.spec):
                if prepared := operator.prepare(records, passes, self.partitions):
                    work.append((operator, prepared))
        return work

    def _to_store(self, lag: int | None) -> list[Operator]:
        self._outbox.flush()
        self.withheld = True
        if self._phase is Phase.FAILED:
            return []
        return [each for each in self._operators if self._is_sound(each, caught_up=lag == 0)]

    def _store(self, writes: Mapping[Operator, Callable[[], bool | None]]) -> bool | None:
        started, outcomes = time.perf_counter(), []
        for operator, write in writes.items():
            try:
                with concerning(operator.spec):
                    outcomes.append(write())
            except UnavailableError:
                metrics.snapshot_failed()
                raise
            if outcomes[-1] is not None:
                self._in_store.add(operator)
        if None in outcomes:
            return None
        written, self.withheld = any(outcomes), len(writes) < len(self._operators)
        waiting = (op.validator.has_events for op in self._operators if op not in self._in_store)
        if not any(waiting):
            metrics.snapshot_saved(self.source, time.perf_counter() - started if written else None)
        return written

    def _is_sound(self, operator: Operator, *, caught_up: bool) -> bool:
        """Whether to store it now.

        An empty partition waits until another has made the column, or else a wrong definition
        would be stored as an empty column.
        """
        with self._failing_if_cut_short(), concerning(operator.spec):
            allowed = operator.validator.allows_snapshot(caught_up=caught_up)
        return allowed and (
            self._phase is Phase.FINISHED
            or operator.validator.has_events
            or operator in self._in_store
            or (self.source.kind == "kafka" and operator.state.has_stored_siblings())
        )

    def _first_to_stop_at(self, work: Work) -> tuple[int, Rejected] | None:
        if not self._options.stop_on_error:
            return None
        found = [
            rejected for operator, prepared in work for rejected in _rejected(operator, prepared)
        ]
        return in_order(found, 1)[0] if found else None

    def _stop_at(self, offset: int, rejected: Rejected) -> NoReturn:
        raise InputError(
            f"stopped at {self._reporter.words(rejected, offset)}; without --stop-on-error such "
            "events are counted and passed over",
            code="rejected_event",
        )

    def _apply(self, work: Work, offsets: Ints, next_offset: int, bytes_at: BytesAt) -> None:
        for operator, prepared in work:
            operator.validator.see_rows(prepared.decoded, prepared.field_names)
            self._reporter.point_out(prepared.extracted)
        events = len(offsets) - int(offsets.searchsorted(self.next_offset or 0))
        with self._failing_if_cut_short():
            rejections, late = list[Rejected](), 0
            for operator, prepared in work:
                refused = operator.apply(prepared)
                late += len(refused.pop(_LATE, ()))
                found = _rejected(operator, prepared) + [
                    Rejected(operator.spec, *r) for r in refused.items()
                ]
                self._weigh(operator, len(prepared.offsets), found)
                rejections += found
            self.advance(next_offset)
            if rejections and self._options.stop_on_error:
                # A partition state's own refusal shows only after the batch is applied.
                self._stop_at(*in_order(rejections, 1)[0])
            skipped = sum(prepared.extracted.skipped for _, prepared in work)
            filtered = sum(prepared.extracted.filtered for _, prepared in work)
            self._reporter.count(events, skipped, filtered, late)
            if rejections:
                self._reporter.report(rejections, bytes_at)

    def _weigh(self, operator: Operator, events: int, found: list[Rejected]) -> None:
        first = [self._reporter.words(each, offset) for offset, each in in_order(found, 1)]
        counts = {each.reason: len(each.offsets) for each in found}
        operator.validator.see_events(events, counts, "".join(first))


def _rejected(operator: Operator, prepared: Prepared) -> list[Rejected]:
    return [
        Rejected(operator.spec, reason, offsets, prepared.detail)
        for reason, offsets in prepared.rejections.items()
    ]


def _restore(decoder_states: list[tuple[Any, Any]]) -> None:
    for decoder, state in decoder_states:
        if state is not None:
            decoder.state = state
