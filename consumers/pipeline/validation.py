"""Whether a column's definition fits its source: a wrong one must fail, not store emptiness."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping

from consumers.extract.extractor import optional_paths, paths_of
from consumers.fields import COLUMN_FIELD, NULL, OTHER, Decoded, missing_field
from streamsketch.definition import ColumnSpec, SourceId
from streamsketch.errors import InputError

logger = logging.getLogger(__name__)

# A source that has not ended is judged only on this many events: the first few may be odd ones.
_FEW, _SOME, _MANY = 10, 100, 1000
_MOST_NAMES = 1000
_INNER_NAMES_SHOWN = 8


class Validator:
    """What the events of one topic, over all its partitions, or of one file say of one column."""

    def __init__(self, spec: ColumnSpec, source: SourceId, max_rejected: float) -> None:
        self._spec, self._source, self._max_rejected = spec, source, max_rejected
        paths = dict.fromkeys([*spec.unnest, *spec.parse_json, *paths_of(spec)])
        self._unseen = [path for path in paths if path not in optional_paths(spec)]
        self._names: dict[str, None] = {}
        joined = (path for key in spec.join_keys for path in key)
        scalars = {*spec.key, spec.value, spec.time, spec.split_by, *spec.diff_fields, *joined}
        # The fields that must be scalars and have held none yet, and advice for each of those that
        # has held an object or a list.
        self._no_scalar_yet = [path for path in paths_of(spec) if path in scalars]
        self._advice: dict[str, str] = {}
        self._rows = 0
        self._warned = False
        self._established = False  # good events of this source are in the store
        self._events = 0  # these and the next are counted since the last good verdict
        self._rejected: Counter[str] = Counter()
        self._example = ""

    @property
    def has_events(self) -> bool:
        return self._established or self._events > 0

    def establish(self) -> None:
        self._established, self._unseen, self._no_scalar_yet = True, [], []

    def see_rows(self, decoded: Decoded, field_names: Callable[[], list[str]]) -> None:
        self._see_kinds(decoded, field_names)
        if not self._unseen:
            return
        self._rows += len(decoded)
        self._unseen = [path for path in self._unseen if not decoded.fields[path].kinds.any()]
        if self._unseen and len(self._names) < _MOST_NAMES:
            self._names |= dict.fromkeys(field_names()[:_MOST_NAMES])

    def see_events(self, events: int, rejected: Mapping[str, int], example: str) -> None:
        self._events += events
        self._rejected.update(rejected)
        self._example = self._example or example

    def allows_snapshot(self, *, caught_up: bool) -> bool:
        """False while it is too early to say. Raises once the definition is plainly wrong."""
        streaming = self._source.kind in ("kafka", "stdin")
        if self._unseen and self._rows:
            # Every row needs these. The others may well be rare.
            needed = {COLUMN_FIELD, *self._spec.key, self._spec.time}.intersection(self._unseen)
            if caught_up and self._rows >= (_FEW if needed else _MANY):
                raise self._unknown_field()
            if not self._warned and streaming:
                logger.warning("nothing is stored yet: so far %s", self._unknown_field())
                self._warned = True
            return False
        if self._too_many_rejected:
            enough = _FEW if caught_up and not self._established else _MANY
            if streaming and self._events >= enough:
                raise self._nearly_all_rejected()
            return streaming and self._established
        if self._events and not self._unseen:
            self._established = True
        if streaming and self._events >= _MANY:
            self._events, self._rejected, self._example = 0, Counter(), ""
        return True

    def judge(self) -> None:
        """The source has ended, so what has not been seen is not there."""
        if self._unseen and self._rows:
            raise self._unknown_field()
        if self._too_many_rejected and (not self._established or self._events >= _SOME):
            raise self._nearly_all_rejected()
        self._events, self._rejected = min(self._events, 1), Counter()

    def _see_kinds(self, decoded: Decoded, field_names: Callable[[], list[str]]) -> None:
        for path in list(self._no_scalar_yet):
            kinds = decoded.fields[path].kinds
            if ((kinds > NULL) & (kinds != OTHER)).any():
                self._no_scalar_yet.remove(path)
            elif path not in self._advice and (kinds == OTHER).any():
                self._advice[path] = _scalar_advice(path, field_names())

    @property
    def _too_many_rejected(self) -> bool:
        return min(self._rejected.total(), self._events) > self._max_rejected * self._events

    def _unknown_field(self) -> InputError:
        if self._too_many_rejected and self._rows < self._events / 2:
            return self._nearly_all_rejected()  # most could not even be decoded
        return missing_field(self._unseen, list(self._names), f" of {self._source.name}")

    def _nearly_all_rejected(self) -> InputError:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self._rejected.most_common())
        column = "" if self._spec.name is None else f" for the column {self._spec.name!r}"
        advice = "; ".join(self._advice[p] for p in self._no_scalar_yet if p in self._advice)
        advice = advice or "check --format and the fields named, or go on with --max-rejected 1"
        return InputError(
            f"{min(self._rejected.total(), self._events):,} of {self._events:,} events of "
            f"{self._source.name} were rejected{column} ({reasons}), the first at {self._example}; "
            f"{advice}",
            code="mostly_rejected",
        )


def _scalar_advice(path: str, names: list[str]) -> str:
    """Say what to name in place of a field that holds objects or lists."""
    inner = [name for name in names if name.startswith(f"{path}.")]
    if not inner:
        return (
            f"{path!r} is no scalar; if it is a list, give --unnest {path}; if it is a map, name "
            f"an entry, as in {path}.NAME"
        )
    shown = ", ".join(repr(name[:80]) for name in inner[:_INNER_NAMES_SHOWN])
    more = len(inner) - _INNER_NAMES_SHOWN
    shown += f" and {more:,} more" * (more > 0)
    return f"{path!r} is an object; name a field inside it: {shown}"
