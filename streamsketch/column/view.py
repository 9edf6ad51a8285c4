"""A read-only view of a column's sketch, which estimators take, and the merging of many views.

`pool` merges in bounded memory, and may sample further to do so. `stack` drops nothing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from streamsketch.arrays import Floats, Ids, Ints
from streamsketch.column.key_set import KeySet
from streamsketch.column.layer import Layers, joined
from streamsketch.column.linear import count_certain, folded
from streamsketch.column.ordering import coalesced
from streamsketch.column.profile import KeyProfile
from streamsketch.column.sample import GRID_BITS
from streamsketch.column.sampler import NO_COUNTERS, Sampler
from streamsketch.definition import Mode
from streamsketch.errors import IncompatibleError

#: A pooled view keeps this many times `size` layers, since shrinking costs accuracy.
POOL_FACTOR = 4


@dataclass(frozen=True, eq=False)
class ColumnView:
    """Never changed once made, so threads may share it."""

    size: int
    seed: int
    mode: Mode
    layers: Layers  # sorted by id and then by p descending; the head is in the layers of p = 1
    thresholds: Floats
    counters: Floats = field(default_factory=NO_COUNTERS.copy)
    counted_rows: int = 0
    skipped: int = 0
    profile: KeyProfile = field(default_factory=KeyProfile)
    names: dict[int, bytes] | None = None
    key_set: KeySet | None = None
    retracted: bool = False  # noted only beside a key set, which cannot follow retractions

    @cached_property
    def exact(self) -> bool:
        return bool(self.thresholds[0] == np.inf)

    @cached_property
    def rows(self) -> int:
        """In mode "set" a dropped key cannot be told from a new one, so this is an estimate."""
        if self.mode == "add":
            return self.counted_rows
        return round(float((self.layers["n"] / self.layers["p"]).sum()))

    @cached_property
    def least_p(self) -> float:
        """Every layer has at least this p: the sketch knows all about a key whose u is lower."""
        return _on_grid(self.thresholds[0])

    @cached_property
    def least_row_p(self) -> float:
        """The same for layers that add or retract rows. It is about twice `least_p`."""
        return _on_grid(max(self.thresholds[0], self.thresholds[1]))

    @cached_property
    def starts(self) -> Ints:
        """Where each key's layers start, and last where they all end."""
        ids = self.layers["id"]
        first = np.ones(len(ids) + 1, np.bool_)
        first[1:-1] = ids[1:] != ids[:-1]
        return np.flatnonzero(first)

    @cached_property
    def keys(self) -> Ids:
        return self.layers["id"][self.starts[:-1]]

    @cached_property
    def key_rows(self) -> Floats:
        """The rows that are held of each key."""
        return np.add.reduceat(self.layers["n"], self.starts[:-1])

    def of_keys(self, amounts: Floats, ids: Ids) -> Floats:
        """From an amount for each of this view's keys, those of `ids`: 0 where it lacks one."""
        if not len(self.keys):
            return np.zeros(len(ids))
        spots = np.minimum(self.keys.searchsorted(ids), len(self.keys) - 1)
        return amounts[spots] * (self.keys[spots] == ids)

    def keys_below(self, u: float) -> int:
        """How many of the keys, which ascend by u, lie below this p of the grid."""
        return int(self.keys.searchsorted(np.uint64(u * 2**64))) if u < 1 else len(self.keys)

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """Where estimators keep what they work out about this view alone."""
        return {}

    @property
    def has_linear(self) -> bool:
        return self.exact or self.counters.size > 0

    @property
    def nbytes(self) -> int:
        """Includes what estimates will cache."""
        width = max(self.counters.shape[1], self.size)
        names = sum(len(name) + 100 for name in (self.names or {}).values())
        key_set = self.key_set.nbytes if self.key_set else 0
        return (
            2048
            + self.layers.nbytes * 7 // 4
            + 32 * min(width, 64 * len(self.layers))
            + names
            + key_set
        )

    def linear(self, width: int) -> tuple[Floats, Floats]:
        """At this width: the counters of the certain layers, and those of all the rest."""
        if ("linear", width) not in self.derived:
            certain = np.zeros((2, width))
            count_certain(certain, self.layers)
            rest = folded(self.counters, width) if self.counters.size else np.zeros((2, width))
            self.derived["linear", width] = certain, rest
        return self.derived["linear", width]


def _on_grid(threshold: float) -> float:
    """Round down to an inclusion probability, as `sample.chance` does."""
    fraction, exponent = math.frexp(min(threshold, 1.0))
    steps = 2 << GRID_BITS
    return math.ldexp(math.floor(fraction * steps) / steps, exponent)


def check_same(what: str, left: Any, right: Any, *fields: str) -> None:
    for name in fields:
        if getattr(left, name) != getattr(right, name):
            raise IncompatibleError(
                f"cannot {what} sketches that differ in {name}: {getattr(left, name)!r} against "
                f"{getattr(right, name)!r}; build both with the same {name}"
            )


def check_disjoint(parts: list[Ids]) -> None:
    ids = np.sort(np.concatenate(parts))
    if shared := np.count_nonzero(ids[1:] == ids[:-1]):
        raise IncompatibleError(
            f"cannot merge sketches in mode 'set' that share keys ({shared} seen): nothing says "
            "which value came last. Send all of a key's events to one sketch or partition",
            code="shared_keys",
        )


def pool(views: Iterable[ColumnView]) -> ColumnView:
    """The view of all the rows in `views`, with at most `POOL_FACTOR * size` layers."""
    waiting: list[ColumnView] = []
    layers = 0
    for view in views:
        if waiting and layers > 8 * POOL_FACTOR * view.size:
            waiting = [_pooled(waiting)]
            layers = len(waiting[0].layers)
        waiting.append(view)
        layers += len(view.layers)
    return waiting[0] if len(waiting) == 1 else _pooled(waiting)


def _pooled(views: list[ColumnView]) -> ColumnView:
    first = views[0]
    for view in views:
        check_same("merge", first, view, "seed", "mode")
    if first.mode == "set":
        check_disjoint([view.keys for view in views])
    size = max(view.size for view in views)
    sampler = Sampler(POOL_FACTOR * size, 0, first.seed, linear_size=size * (first.mode == "add"))
    for view in views:
        sampler.absorb_state(view.thresholds, view.counters)
    layers = coalesced([view.layers for view in views])
    if len(layers) > POOL_FACTOR * size:
        layers = sampler.fitted(layers, POOL_FACTOR * size)
    return ColumnView(
        size,
        first.seed,
        first.mode,
        joined([layers]),  # a copy, which frees the longer array under it
        sampler.thresholds.copy(),
        sampler.counters,
        sum(view.counted_rows for view in views),
        sum(view.skipped for view in views),
        sum((view.profile for view in views), KeyProfile()),
        names_of(layers["id"], [view.names for view in views]),
        _pooled_key_set(views),
        any(view.retracted for view in views),
    )


def stack(views: Sequence[ColumnView]) -> ColumnView:
    """The view of all the rows in `views`, with every layer that they hold.

    It has no CountSketch and no key text.
    """
    if len(views) == 1:
        return views[0]
    return with_layers(views, coalesced([view.layers for view in views]))


def with_layers(views: Sequence[ColumnView], layers: Layers) -> ColumnView:
    """A view of these sorted layers, with the rows and the lowest thresholds of all `views`."""
    first = views[0]
    for view in views:
        check_same("merge", first, view, "seed", "mode")
    return ColumnView(
        *(first.size, first.seed, first.mode, layers),
        thresholds=reduce(np.minimum, [view.thresholds for view in views]),
        counted_rows=sum(view.counted_rows for view in views),
        profile=max((view.profile for view in views), key=lambda profile: sum(profile.shapes)),
    )


def names_of(ids: Ids, sources: list[dict[int, bytes] | None]) -> dict[int, bytes] | None:
    """The names that `sources` have for these ids; None if none of them keeps names."""
    if all(names is None for names in sources):
        return None
    known: dict[int, bytes] = {}
    for names in sources:
        known |= names or {}
    return {key: known[key] for key in ids.tolist() if key in known}


def _pooled_key_set(views: list[ColumnView]) -> KeySet | None:
    """None unless it would hold the keys of every part."""
    key_sets = [view.key_set for view in views if view.key_set]
    if len(key_sets) < len(views) or len({key_set.bits for key_set in key_sets}) > 1:
        return None
    pooled = key_sets[0].copy()
    for key_set in key_sets[1:]:
        pooled.merge(key_set)
    return pooled
