"""The mutable state of one column: its sampler, counts and key names. `ColumnSketch` wraps it."""

import copy
from typing import Self

import numpy as np

from streamsketch.arrays import Ids
from streamsketch.column import codec
from streamsketch.column.key_set import KeySet
from streamsketch.column.layer import LAYER, Layers, joined
from streamsketch.column.names import updated_names
from streamsketch.column.ordering import coalesced
from streamsketch.column.parameters import Parameters
from streamsketch.column.profile import KeyProfile
from streamsketch.column.rows import Rows
from streamsketch.column.sampler import Sampler
from streamsketch.column.view import ColumnView, check_disjoint, check_same, names_of
from streamsketch.definition import ColumnSpec, Mode
from streamsketch.errors import CorruptError

_HEAD_SHARE = 1 / 8


class ColumnState:
    """The kind of sketch that a plain column keeps. See `streamsketch.kinds.Sketch`."""

    def __init__(self, parameters: Parameters) -> None:
        self.size, self.seed = int(parameters.size), int(parameters.seed)
        self.mode: Mode = parameters.mode
        self.keep_keys = keep_keys = bool(parameters.keep_keys)
        self.binsketch_bits = binsketch_bits = parameters.binsketch_bits
        adds = self.mode == "add"
        self.sampler = Sampler(
            self.size,
            int(self.size * _HEAD_SHARE) * adds,
            self.seed,
            linear_size=self.size * adds,
        )
        self.skipped = 0
        self.profile = KeyProfile()
        self.names: dict[int, bytes] | None = {} if keep_keys else None
        self.key_set = KeySet(binsketch_bits, self.seed) if binsketch_bits else None
        self.retracted = False
        self._view: ColumnView | None = None

    @classmethod
    def of_spec(cls, spec: ColumnSpec) -> Self:
        return cls(Parameters.of(spec))

    @property
    def rows(self) -> int:
        return int(self.sampler.control["rows"]) if self.mode == "add" else self.view().rows

    @property
    def exact(self) -> bool:
        return self.sampler.exact

    @property
    def nbytes(self) -> int:
        names = 150 * len(self.names or ())
        return 2048 + self.sampler.nbytes + names + (self.key_set.nbytes if self.key_set else 0)

    def update(self, rows: Rows, start: int = 0, stop: int | None = None) -> None:
        start, stop = int(start), len(rows) if stop is None else int(stop)
        self._view = None
        take = self.sampler.add if self.mode == "add" else self.sampler.set
        take(rows.ids, rows.values, rows.signs, start, stop)
        if not self.profile.complete:
            self.profile = self.profile.with_keys(rows.keys, start, stop, rows.signs)
        if self.names is not None:
            salt = self.sampler.control["salt"]
            self.names = updated_names(self.names, self._held_ids(), salt, rows, start, stop)
        if self.key_set is not None:
            adding = rows.ids[start:stop][rows.signs[start:stop] > 0]
            self.key_set.add(adding)
            self.retracted |= len(adding) < stop - start

    def skip(self, count: int) -> None:
        self.skipped += int(count)
        self._view = None

    def merge(self, other: "ColumnState") -> None:
        check_same("merge", self, other, "seed", "mode", "size", "binsketch_bits")
        if self.mode == "set":
            check_disjoint([self._held_ids(), other._held_ids()])
        other = other.copy() if other is self else other
        self._view = None
        self.sampler.merge(other.sampler)
        self.skipped += other.skipped
        self.profile += other.profile
        self.retracted |= other.retracted
        if self.names is not None:
            self.names = names_of(self._held_ids(), [self.names, other.names])
        if self.key_set is not None and other.key_set is not None:
            self.key_set.merge(other.key_set)

    def copy(self) -> "ColumnState":
        """Return an independent column. Its other members are replaced, never changed in place."""
        twin = copy.copy(self)
        twin.sampler, twin.key_set = self.sampler.copy(), self.key_set and self.key_set.copy()
        return twin

    def __deepcopy__(self, _: object) -> "ColumnState":
        return self.copy()

    def view(self) -> ColumnView:
        if self._view is None:
            self._view = ColumnView(
                self.size,
                self.seed,
                self.mode,
                self.sampler.held(),
                self.sampler.thresholds.copy(),
                self.sampler.counters.copy(),
                int(self.sampler.control["rows"]),
                self.skipped,
                self.profile,
                self.names,  # replaced on each change, never changed in place
                self.key_set and self.key_set.copy(),
                self.retracted,
            )
        return self._view

    @classmethod
    def of_view(cls, view: ColumnView, size: int, whole: bool = False) -> "ColumnState":
        """A column with an empty head. If `whole`, it shrinks to `size` only on its next change."""
        bits = view.key_set.bits if view.key_set else 0
        state = cls(Parameters(size, view.seed, view.mode, view.names is not None, bits))
        sampler = state.sampler
        sampler.absorb_state(view.thresholds, view.counters)
        layers = view.layers if whole else sampler.fitted(joined([view.layers]), size)
        sampler.hold(np.empty(0, LAYER), layers)
        sampler.control["rows"] = view.counted_rows
        state.skipped, state.profile, state.retracted = view.skipped, view.profile, view.retracted
        state.names = names_of(state._held_ids(), [view.names])
        state.key_set = view.key_set and view.key_set.copy()
        return state

    def to_bytes(self, frozen: bool = False) -> bytes:
        control = self.sampler.control
        head, layers = self.sampler.head(), self.sampler.layers()
        return codec.encode(
            codec.Header(
                size=self.size,
                seed=self.seed,
                mode=self.mode,
                frozen=frozen,
                thresholds=control["thresholds"].tolist(),
                head_capacity=int(control["head_capacity"]),
                rows=int(control["rows"]),
                skipped=self.skipped,
                profile=self.profile,
                retracted=self.retracted,
            ),
            codec.Body(
                joined([head, layers]),
                len(head),
                self.sampler.counters,
                None
                if self.names is None
                else [self.names.get(key, b"") for key in _ids(head, layers).tolist()],
                self.key_set.to_bytes() if self.key_set else None,
            ),
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "ColumnState":
        return cls.of_stored(*codec.decode(data))

    @classmethod
    def of_stored(cls, header: codec.Header, body: codec.Body) -> "ColumnState":
        key_set = KeySet.from_bytes(body.key_set) if body.key_set else None
        try:
            bits = key_set.bits if key_set else 0
            named = body.names is not None
            state = cls(Parameters(header.size, header.seed, header.mode, named, bits))
            if body.names is not None:
                pairs = zip(_ids(body.head, body.layers).tolist(), body.names, strict=True)
                state.names = {key: name for key, name in pairs if name}
        except ValueError as error:
            raise CorruptError(f"the stored sketch is damaged: {error}") from None
        sampler, control = state.sampler, state.sampler.control
        control["thresholds"], control["rows"] = header.thresholds, header.rows
        control["head_capacity"] = header.head_capacity
        if body.counters.size:
            sampler.counters = body.counters
        sampler.hold(body.head, body.layers)
        state.skipped, state.profile = header.skipped, header.profile
        state.key_set, state.retracted = key_set, header.retracted
        return state

    def _held_ids(self) -> Ids:
        return _ids(self.sampler.head(), self.sampler.layers())


def stored_view(data: bytes) -> ColumnView:
    """`ColumnState.from_bytes(data).view()`, without the cost of making it ready for more rows."""
    header, body = codec.decode(data)
    if body.names is not None or body.key_set:
        return ColumnState.of_stored(header, body).view()
    try:
        Parameters(header.size, header.seed, header.mode)
    except ValueError as error:
        raise CorruptError(f"the stored sketch is damaged: {error}") from None
    body.head["p"] = 1
    return ColumnView(
        header.size,
        header.seed,
        header.mode,
        coalesced([body.entries]),
        np.array(header.thresholds),
        body.counters,
        header.rows,
        header.skipped,
        profile=header.profile,
        retracted=header.retracted,
    )


def _ids(head: Layers, layers: Layers) -> Ids:
    ids = np.sort(np.concatenate([head["id"], layers["id"]]))
    return ids[np.r_[True, ids[1:] != ids[:-1]][: len(ids)]]
