"""Finds the change events that a connector sends again when it restarts from an older position.

A position alone cannot tell. PostgreSQL sends transactions in the order of their commits, so `lsn`
goes up and down; the rows of a COPY, and the delete and create of a changed primary key, share one;
and after a failover MySQL's `file` and `pos` start anywhere. So an event is a resend if

- one of the last 1,024 to 2,048 has the same position and the same content, or
- it is behind the *floor*, the last event before those, by every measure that it has.

The floor moves after every 1,024 counted events, so nothing depends on how events are batched.
"""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from consumers.decode.changes.digests import digests_of, ids_of
from consumers.decode.integers import integers, numbers_in
from consumers.fields import NULL, Field
from streamsketch.arrays import Flags, Ids, Ints

_GENERATION = 1024  # events between moves of the floor; two such take 22 KB in a snapshot
_MOST_ORIGINS = 256  # database servers followed in one partition
_ONE_RUN_NS = 10**9  # no connector stops and starts again this quickly

_ORIGIN = ("source.name", "source.server_id")
_PLACE = ("source.lsn", "source.file", "source.pos", "source.row")
# SQL Server's. They identify a change but do not order it, as do Maxwell's `xid` and `xoffset`.
_UNORDERED = ("source.change_lsn", "source.event_serial_no")
RESEND_PATHS = (
    *_ORIGIN,
    *_PLACE,
    *_UNORDERED,
    "source.sequence",
    "source.ts_ms",
    "ts_ms",
    "ts_ns",
)

# A position's columns. The first two order the log. Of the others, the highest so far is kept.
_MAJOR, _MINOR, _LSN, _COMMITTED, _PROCESSED = range(5)


class LogPositions(NamedTuple):
    """What is known of the place of each streamed event in its database's log."""

    digests: Ids
    origins: Ids
    positions: Ints  # a row for each event
    processed_ns: Ints  # 0, except where an event may have a twin: a new row with no primary key
    ordered: Flags  # whether it came from a Kafka partition; a file may mix several

    @classmethod
    def of(
        cls, fields: Mapping[str, Field], contents: Ids, may_have_twin: Flags, ordered: Flags
    ) -> tuple["LogPositions", Flags]:
        """Read the events' positions. Also returns which events have one at all."""
        lsn, pos = integers(fields["source.lsn"]), integers(fields["source.pos"])
        # `sequence` starts with the position of the previous commit.
        major = numbers_in(fields["source.sequence"].texts) * (lsn > 0)
        major += numbers_in(fields["source.file"].texts) * (lsn <= 0)
        times = [integers(fields[path]) for path in ("source.ts_ms", "ts_ms")]
        positions = np.stack([major, np.where(lsn > 0, lsn, pos), lsn, *times], axis=1)
        origins = digests_of(*(ids_of(fields[path]) for path in _ORIGIN))
        places = (ids_of(fields[path]) for path in (*_PLACE, *_UNORDERED))
        twins = integers(fields["ts_ns"]) * (may_have_twin & (lsn > 0))
        placed = (positions[:, _MINOR] > 0) | (fields["source.change_lsn"].kinds > NULL)
        return cls(
            digests_of(contents, origins, *places), origins, positions, twins, ordered
        ), placed

    def take(self, picks: Ints | Flags | slice) -> "LogPositions":
        return LogPositions._make(column[picks] for column in self)


class Resends:
    """Remembers recent events, and for each origin its floor, next floor and latest position."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self._recent = np.frombuffer(base64.b64decode(state.get("recent", "")), "<u8")
        self._last_ns: int = state.get("last_ns", 0)
        positions = state.get("marks", ())
        self._positions = {int(origin): np.array(rows, np.int64) for origin, rows in positions}

    @property
    def state(self) -> dict[str, Any]:
        return {
            "recent": base64.b64encode(self._recent.astype("<u8").tobytes()).decode(),
            "last_ns": self._last_ns,
            "marks": [
                [str(origin), positions.tolist()] for origin, positions in self._positions.items()
            ],
        }

    def find(self, changes: LogPositions) -> Flags:
        """Return which events are resends, and remember the others."""
        resent, done = np.zeros(len(changes.digests), np.bool_), 0
        while done < len(resent):
            room = _GENERATION - len(self._recent) % _GENERATION
            chunk = changes.take(slice(done, done + room + _GENERATION // 4))
            fresh = np.flatnonzero(~self._resent(chunk))[:room]
            checked = fresh[-1] + 1 if len(fresh) == room else len(chunk.digests)
            resent[done : done + checked] = True
            resent[done + fresh] = False
            self._remember(chunk.take(fresh))
            done += checked
        return resent

    def _resent(self, chunk: LogPositions) -> Flags:
        behind = np.zeros(len(chunk.digests), np.bool_)
        for origin in np.unique(chunk.origins).tolist():
            if origin in self._positions:
                behind |= (chunk.origins == origin) & _behind(chunk, *self._positions[origin][:2])
        return behind | self._repeated(chunk, np.flatnonzero(~behind))

    def _repeated(self, chunk: LogPositions, rows: Ints) -> Flags:
        repeated = np.zeros(len(chunk.digests), np.bool_)
        known = np.concatenate([self._recent, chunk.digests[rows]])
        if np.diff(np.sort(known)).all():
            return repeated
        seen, last_ns = set(self._recent.tolist()), self._last_ns
        events = rows.tolist(), chunk.digests[rows].tolist(), chunk.processed_ns[rows].tolist()
        for row, digest, processed_ns in zip(*events, strict=True):
            # Equal rows of one COPY differ in nothing but the moment when each was processed.
            if digest in seen and not 0 < processed_ns - last_ns < _ONE_RUN_NS:
                repeated[row] = True
            else:
                seen.add(digest)
                last_ns = processed_ns
        return repeated

    def _remember(self, fresh: LogPositions) -> None:
        if not len(fresh.digests):
            return
        self._last_ns = int(fresh.processed_ns[-1])
        self._recent = np.concatenate([self._recent, fresh.digests])
        origins, firsts = np.unique(fresh.origins, return_index=True)
        for origin in origins[np.argsort(firsts)].tolist():
            if origin in self._positions or len(self._positions) < _MOST_ORIGINS:
                latest = self._positions.setdefault(origin, np.zeros((3, 5), np.int64))[2]
                own = fresh.positions[fresh.origins == origin]
                latest[:] = np.maximum(latest, own.max(axis=0))
                latest[:_LSN] = own[-1, :_LSN]
        if len(self._recent) % _GENERATION == 0:
            self._recent = self._recent[-_GENERATION:]
            for positions in self._positions.values():
                positions[:2] = positions[1:].copy()


def _behind(changes: LogPositions, floor: Ints, next_floor: Ints) -> Flags:
    """Which events are no later than the floor by position, by commit time and by `lsn`."""
    major, minor, lsn, committed, processed = changes.positions.T
    # If the log has not moved on from the floor's position, more events may still share it.
    finished = (floor[:_LSN] != next_floor[:_LSN]).any()
    earlier = (major == floor[_MAJOR]) & (minor < floor[_MINOR] + finished)
    behind = (earlier | (major < floor[_MAJOR])) & (minor > 0)
    behind &= (lsn <= floor[_LSN]) & (committed <= floor[_COMMITTED])
    return behind & (changes.ordered | (processed > floor[_PROCESSED]))
