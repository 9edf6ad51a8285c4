"""Describing a sampled source: its fields, and its likely event time and primary key."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from consumers.inspection import names
from consumers.inspection.sample import SourceSample
from streamsketch.arrays import Ids, Ints
from streamsketch.keys.columns import key_texts
from streamsketch.keys.hashing import key_ids

_TYPE_NAMES = {
    pa.null(): "null",
    pa.bool_(): "boolean",
    pa.int64(): "integer",
    pa.float64(): "number",
    pa.date32(): "date",
    pa.timestamp("us"): "timestamp",
    pa.large_string(): "text",
    pa.large_binary(): "bytes",
}
# A key counts as unique with this many values for each row, since streams repeat a few events.
_NEARLY_UNIQUE = 0.95
# Text with more words than this, on average, is prose and no key.
_MOST_KEY_WORDS = 3
_DIGITS, _TRIAL_ROWS = r"^\d{0,18}$", 32  # other text is ruled out by its first few rows
# A field named like `day` or `year_id` is a part of a date, unless it has this many values.
_MOST_PERIODS = 400
# A number in this span of years may be a time, in any unit from seconds to nanoseconds.
_EPOCH_SECONDS = tuple(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp() for year in (2000, 2100))
# A field is in order if this share of its rows is no lower than the row a 30th of the sample back.
_IN_ORDER, _ORDER_STEPS = 0.9, 30
_MOST_PAIRED_FIELDS, _MOST_UNIQUE_PAIRS = 12, 3  # in the search for composite keys
# The ids of a key's values are multiplied by this odd number to make those of a pair.
_PAIRING = np.uint64(0x9E3779B97F4A7C15)


class CandidateKey:
    """One or two fields of a source, as a candidate for a key."""

    def __init__(self, sample: SourceSample, fields: tuple[str, ...], ids: Ids) -> None:
        self.sample, self.fields = sample, fields
        self.ids = ids  # for each row; 0 where the key is NULL
        self.rows = int(np.count_nonzero(ids))
        ordered = np.sort(ids)[len(ids) - self.rows :]
        self.distinct: Ids = ordered[np.diff(ordered, prepend=np.uint64(0)) != 0]  # ascending

    def __str__(self) -> str:
        return f"{self.sample.name}.{','.join(self.fields)}"

    @property
    def uniqueness(self) -> float:
        return len(self.distinct) / max(self.rows, 1)

    @property
    def is_unique(self) -> bool:
        return self.uniqueness >= _NEARLY_UNIQUE

    def rows_with(self, other: "CandidateKey") -> Ints:
        """For each row of `other`, return a row of this key that has its value, or -1."""
        order = np.argsort(self.ids)
        rows = order[np.minimum(self.ids[order].searchsorted(other.ids), len(order) - 1)]
        return np.where((self.ids[rows] == other.ids) & (other.ids != 0), rows, -1)

    def paired_with(self, other: "CandidateKey") -> "CandidateKey":
        ids = (self.ids * _PAIRING + other.ids) * ((self.ids != 0) & (other.ids != 0))
        return CandidateKey(self.sample, self.fields + other.fields, ids)


class FieldProfile(CandidateKey):
    """One field of a source."""

    def __init__(self, sample: SourceSample, name: str) -> None:
        self.name, self.values = name, sample.rows[name].combine_chunks()
        self.type = _TYPE_NAMES[self.values.type]
        super().__init__(sample, (name,), _ids_of(self.values))

    @property
    def null_share(self) -> float:
        return float(self.values.null_count / len(self.values))

    @cached_property
    def holds_integers(self) -> bool:
        """Whether its values are integers, or text that is all digits. Both overlap by chance."""
        return self.type == "integer" or (
            self.type == "text"
            and all(
                not pc.match_substring_regex(rows, _DIGITS).false_count
                for rows in (self.values[:_TRIAL_ROWS], self.values)
            )
            and bool(len(self.distinct))
        )

    @cached_property
    def integers(self) -> Ints:
        """The distinct values of a field that `holds_integers`, ascending."""
        values = pc.unique(self.values).drop_null()
        if self.type == "text":
            values = values.filter(pc.not_equal(values, "")).cast(pa.int64())
        return np.unique(values.to_numpy())

    @cached_property
    def is_in_order(self) -> bool:
        """Whether a field of numbers or times rises from row to row, apart from some late ones."""
        values = self.values.drop_null().to_numpy(zero_copy_only=False)
        runs = np.zeros(len(values), np.int64)
        if self.sample.runs is not None:
            runs = self.sample.runs[self.values.is_valid().to_numpy(zero_copy_only=False)]
        step = len(values) // (_ORDER_STEPS * (np.count_nonzero(np.diff(runs)) + 1)) + 1
        rising = (values[step:] >= values[:-step])[runs[step:] == runs[:-step]]
        return not len(rising) or bool(rising.mean() >= _IN_ORDER)

    @cached_property
    def times_ms(self) -> Ints | None:
        """The field as epoch milliseconds, if every row has a time."""
        if self.values.null_count:
            return None
        if self.type in ("date", "timestamp"):
            return self.values.to_numpy(zero_copy_only=False).astype("M8[ms]").view(np.int64)
        if self.type not in ("integer", "number") or names.suggests_key(self.name):
            return None
        for per_second in (1, 10**3, 10**6, 10**9):
            seconds = self.values.to_numpy() / per_second
            if _EPOCH_SECONDS[0] <= seconds.min() and seconds.max() <= _EPOCH_SECONDS[1]:
                is_time = names.suggests_time(self.name) or (per_second > 1 and self.is_in_order)
                return (seconds * 1000).astype(np.int64) if is_time else None
        return None

    @cached_property
    def may_be_key(self) -> bool:
        """Whether it could identify something by itself."""
        if len(self.distinct) < 2 or self.type not in ("integer", "text", "bytes"):
            return False
        if self.holds_integers:
            is_period = names.suggests_period(self.name) and len(self.distinct) < _MOST_PERIODS
            return self.times_ms is None and not (names.suggests_measure(self.name) or is_period)
        return self.type == "bytes" or self.spaces < _MOST_KEY_WORDS

    @cached_property
    def spaces(self) -> float:
        """How many spaces a field of text has in a value, on average."""
        return float(pc.mean(pc.count_substring(self.values, " ")).as_py())


@dataclass(frozen=True)
class SourceProfile:
    """A source's fields, in their order."""

    sample: SourceSample
    fields: list[FieldProfile]

    @classmethod
    def of(cls, sample: SourceSample) -> "SourceProfile":
        return cls(sample, [FieldProfile(sample, name) for name in sample.rows.column_names])

    @cached_property
    def event_time(self) -> FieldProfile | None:
        """The time that best follows the order of the rows, with a name to match."""

        def likelihood(field: FieldProfile) -> tuple[bool, bool, bool]:
            return field.is_in_order, field.type != "date", names.suggests_time(field.name)

        times = [
            f
            for f in self.fields
            if f.times_ms is not None and not names.suggests_other_date(f.name)
        ]
        return max(times, key=likelihood, default=None)

    @cached_property
    def primary_key(self) -> tuple[str, ...]:
        """A changelog's key, or the likeliest field or pair that is unique and never NULL."""
        if self.sample.changelog_key:
            return self.sample.changelog_key
        whole = [
            key for key in self._unique_fields or self.unique_pairs if key.rows == len(key.ids)
        ]

        def likelihood(key: CandidateKey) -> tuple[bool, bool]:
            return key.uniqueness == 1, names.suggests_key(key.fields[0])

        return max(whole, key=likelihood).fields if whole else ()

    @cached_property
    def likeliest_key(self) -> tuple[str, ...]:
        """The primary key if it is one field, or else the likeliest field to join on."""
        if len(self.primary_key) == 1 or self.sample.changelog_key:
            return self.primary_key
        keys = [field for field in self.fields if field.may_be_key]
        best = max(keys, key=lambda f: (names.suggests_key(f.name), len(f.distinct)), default=None)
        return () if best is None else best.fields

    @cached_property
    def key_parts(self) -> list[FieldProfile]:
        """The fields that could be a part of a composite key."""

        def is_time(field: FieldProfile) -> bool:
            is_period = field.holds_integers and names.suggests_period(field.name)
            return len(field.distinct) > 1 and (is_period or field.times_ms is not None)

        return [field for field in self.fields if field.may_be_key or is_time(field)]

    @cached_property
    def unique_pairs(self) -> list[CandidateKey]:
        """The likeliest pairs of fields that are unique, though neither is by itself."""
        parts = [field for field in self.key_parts if not field.is_unique][:_MOST_PAIRED_FIELDS]
        found: list[CandidateKey] = []
        for one, other in combinations(parts, 2):
            if len(one.distinct) * len(other.distinct) >= _NEARLY_UNIQUE * min(
                one.rows, other.rows
            ):
                pair = one.paired_with(other)
                found += [pair] * pair.is_unique
        found.sort(key=lambda key: (-sum(map(names.suggests_key, key.fields)), -key.uniqueness))
        return found[:_MOST_UNIQUE_PAIRS]

    @property
    def _unique_fields(self) -> list[CandidateKey]:
        return [field for field in self.fields if field.may_be_key and field.is_unique]

    def field(self, name: str) -> FieldProfile:
        return next(field for field in self.fields if field.name == name)


def _ids_of(values: Any) -> Ids:
    """Return each row's key id. A number with a fraction is never a key, so its bits will do."""
    if values.type == pa.float64():
        bits = values.fill_null(0).to_numpy().view(np.uint64) + np.uint64(1)
        return bits * values.is_valid().to_numpy(zero_copy_only=False)
    if pa.types.is_temporal(values.type):
        values = values.cast(pa.timestamp("us")).cast(pa.int64())
    return key_ids(key_texts(values))
