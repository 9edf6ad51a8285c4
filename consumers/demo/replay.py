"""The flights as a live stream: a day of 2013 passes each minute; after April it starts over."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from streamsketch.definition import ColumnSpec

HISTORY_MS = 3_600_000  # already there at the start, so that every chart has a past
_HOUR_MS = 60_000 // 24  # how long an hour of 2013 lasts
_LAP_HOURS = 17 * 7 * 24  # whole weeks, so that weekdays keep their rhythm
_FIRST_HOUR = np.datetime64("2013-01-01T05", "h")  # midnight in New York


def _timed(name: str, key: str, value: str) -> ColumnSpec:
    return ColumnSpec(
        name=name,
        key=tuple(key.split(",")),
        value=value,
        size=1024,
        time="time",
        bucket_seconds=30,
        retain_seconds=2 * 3600,
        split_by="origin",
        keep_keys=True,
    )


COLUMNS = {
    "flights": [
        _timed("flights_by_plane", "tailnum", "distance"),
        _timed("delays_by_plane", "tailnum", "dep_delay"),
        _timed("flights_by_dest", "dest", "dep_delay"),
        _timed("flights_by_hour", "origin,time_hour", "dep_delay"),
    ],
    "weather": [_timed("weather", "origin,time_hour", "visib")],
    # Fewer than its 3,322 keys, so that its joins are estimates and their charts have bands.
    "planes": [
        ColumnSpec(name="planes", key=("tailnum",), value="seats", size=1024, keep_keys=True)
    ],
    "airports": [ColumnSpec(name="airports", key=("faa",), value="alt", keep_keys=True)],
}


class Replay:
    def __init__(self, tables: Mapping[str, pa.Table], now_ms: int) -> None:
        self._origin_ms = (now_ms - HISTORY_MS) // 60_000 * 60_000
        self._fixed = {name: t for name, t in tables.items() if "time_hour" not in t.column_names}
        self._timed = {name: _in_order(t) for name, t in tables.items() if name not in self._fixed}
        self._sent_ms = 0

    def until(self, now_ms: int) -> Iterator[tuple[str, pa.Table]]:
        """The rows that have become due since the last call, by table."""
        fixed, self._fixed = self._fixed, {}
        yield from fixed.items()
        lap_ms, end_ms = _LAP_HOURS * _HOUR_MS, now_ms - self._origin_ms
        while self._sent_ms < end_ms:
            lap, start = divmod(self._sent_ms, lap_ms)
            stop = min(lap_ms, end_ms - lap * lap_ms)
            self._sent_ms += stop - start
            for name, (table, times_ms) in self._timed.items():
                first, last = np.searchsorted(times_ms, [start, stop])
                if first < last:
                    yield name, self._moved(table[first:last], times_ms[first:last], lap)

    def _moved(self, rows: pa.Table, times_ms: np.ndarray, lap: int) -> pa.Table:
        """Each lap has hours of its own, or its flights would meet an earlier lap's weather."""
        since_ms = times_ms + lap * _LAP_HOURS * _HOUR_MS
        hours = np.datetime_as_string(_FIRST_HOUR + since_ms // _HOUR_MS, "m", "UTC")
        rows = rows.drop_columns("time_hour").append_column("time_hour", pa.array(hours))
        return rows.append_column("time", pa.array(self._origin_ms + since_ms))


def _in_order(table: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """The rows by time, and how far into a lap each is due: spread evenly over its hour."""
    table = table.sort_by("time_hour")
    stamps = table["time_hour"].cast(pa.timestamp("s", "UTC")).to_numpy().astype("datetime64[h]")
    hours = (stamps - _FIRST_HOUR).astype(np.int64)
    first, last = np.searchsorted(hours, hours), np.searchsorted(hours, hours, "right")
    return table, hours * _HOUR_MS + (np.arange(len(hours)) - first) * _HOUR_MS // (last - first)
