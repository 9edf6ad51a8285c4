"""Priority sampling of a stream in which keys repeat: the core of a column's sketch.

Idea: each key has a hash u in (0, 1), the same in every column of one seed. Rows are first added
up in a small table of recent keys (`head`). What that evicts enters the sample (`sample`) as a
*layer* with an inclusion probability p that grows with its weight, and is kept while u < p. When
the sample is full, all p fall (`shrink`). What is not kept for certain is also added to a
CountSketch (`linear`).

Guarantee: memory is fixed by the capacity, and dividing each kept layer by its p estimates any sum
over keys, with a bias too small to measure. Until the first shrink, every row is held.

Source: Priority Sampling (Daliri, Freire, Musco, Santos and Zhang, 2024), which needs each key's
final value. docs/sketch.md explains how layers remove that need.
"""

import copy
from typing import Any

import numpy as np

from streamsketch.arrays import Floats, Ids, Signs, Slots
from streamsketch.column.control import CONTROL
from streamsketch.column.head import MOST_CREDIT, add_rows
from streamsketch.column.index import index_for, rebuild
from streamsketch.column.layer import LAYER, Layers, copy_into, joined
from streamsketch.column.linear import counters_for, folded
from streamsketch.column.ordering import coalesced, live_in_order
from streamsketch.column.sample import cap_all, load_of, place
from streamsketch.column.shrink import shrunk
from streamsketch.column.upsert import set_rows
from streamsketch.keys.hashing import salt

NO_COUNTERS: Floats = np.zeros((2, 0))

_NO_LAYERS: Layers = np.empty(0, LAYER)
_NO_INDEX: Slots = np.empty(0, np.int32)
_FIRST_SLOTS = 16
# How full a shrink leaves the sample. Fuller is more accurate, and shrinks more often. A vector is
# sized in bytes, so it wastes fewer of them.
_COLUMN_FILL, _VECTOR_FILL = 7 / 8, 31 / 32


class Sampler:
    """Owns the arrays of a head, a sample and a CountSketch, and runs the kernels over them.

    `capacity` and `head_capacity` count layers, or stored bits if `entry_bits` gives the fixed
    cost of one. `linear_size` is the CountSketch's width, or 0 for none. Ids are cut to `id_bits`.
    Arrays grow and are compacted whenever it suits: where a layer lies never affects what is held.
    """

    def __init__(
        self,
        capacity: int,
        head_capacity: int,
        seed: int,
        *,
        linear_size: int = 0,
        entry_bits: int = 0,
        id_bits: int = 64,
    ) -> None:
        self.controls = np.zeros(1, CONTROL)
        control = self.control
        control["thresholds"] = np.inf
        control["salt"] = salt(seed, 0)
        control["id_mask"] = 2**64 - 2 ** (64 - id_bits)
        control["entry_bits"] = entry_bits
        control["capacity"] = capacity
        control["head_capacity"] = head_capacity
        self.linear_size = linear_size
        self.counters = NO_COUNTERS
        self._credit_counts = np.zeros(MOST_CREDIT + 1, np.int64)
        self.hold(_NO_LAYERS, _NO_LAYERS)

    @property
    def control(self) -> Any:
        return self.controls[0]

    @property
    def thresholds(self) -> Floats:
        return self.control["thresholds"]

    @property
    def exact(self) -> bool:
        return bool(self.thresholds[0] == np.inf)

    @property
    def nbytes(self) -> int:
        arrays = self._head, self._head_index, self._layers, self._index, self.counters
        return sum(array.nbytes for array in arrays)

    def head(self) -> Layers:
        """The head's entries, with their credit as p."""
        return self._head.take(np.arange(self.control["head_count"]))

    def layers(self) -> Layers:
        """The sample's layers, sorted by id and then by p descending."""
        return live_in_order(self._layers[: self.control["used"]])

    def held(self) -> Layers:
        """Head and sample as one sorted array, as estimates read them."""
        head = self.head()
        head["p"] = 1
        return coalesced([head, self.layers()])

    def add(self, ids: Ids, values: Floats, signs: Signs, at: int, stop: int) -> None:
        """Add or retract the rows from `at` up to `stop`."""
        self._open(stop - at)
        while True:
            at = add_rows(
                *(ids, values, signs, at, stop, self._head, self._head_index),
                *(self._layers, self._index, self.controls, self.counters, self._credit_counts),
            )
            control = self.control
            if control["pieces"] or control["load"] > control["capacity"]:
                self._tidy()
            elif at < stop:
                self._grow_head(stop - at)
            else:
                return

    def set(self, ids: Ids, values: Floats, signs: Signs, at: int, stop: int) -> None:
        """Upsert or delete the keys of the rows from `at` up to `stop`."""
        self._open(stop - at)
        while True:
            at = set_rows(ids, values, signs, at, stop, self._layers, self._index, self.controls)
            if at == stop and self.control["load"] <= self.control["capacity"]:
                return
            self._tidy()

    def merge(self, other: "Sampler") -> None:
        """Add the heads and flush their overflow; pool the layers under the lower thresholds."""
        heads = joined([self.head(), other.head()])
        credits = heads["p"].copy()
        heads["p"] = 1
        head = coalesced([heads])
        credit = np.zeros(len(head) + 1)
        np.maximum.at(credit, np.searchsorted(head["id"], heads["id"]), credits)
        # Keys of equal credit stay or go together: any order among them here would be by u.
        stay = np.ones(len(head), np.bool_)
        while load_of(head.compress(stay), self.controls) > self.control["head_capacity"]:
            stay &= credit[:-1] > credit[:-1][stay].min()
        layers = coalesced([head.compress(~stay), self.layers(), other.layers()])
        head["p"] = credit[:-1]
        self.control["rows"] += other.control["rows"]
        self.absorb_state(other.thresholds, other.counters)
        self.hold(head.compress(stay), self.fitted(layers, self.control["capacity"]))

    def absorb_state(self, thresholds: Floats, counters: Floats) -> None:
        """Take on another sketch's thresholds and counters, before its layers are `fitted`."""
        np.minimum(self.thresholds, thresholds, out=self.thresholds)
        if self.linear_size and counters.size:
            self._start_counters()
            width = min(self.counters.shape[1], counters.shape[1])
            self.counters = folded(self.counters, width) + folded(counters, width)

    def fitted(self, layers: Layers, target: int) -> Layers:
        """Apply the thresholds to sorted layers, and shrink to `target` if over capacity."""
        count, load = cap_all(layers, self.controls, self.counters)
        if load <= self.control["capacity"]:
            return layers[:count]
        self._start_counters()
        return shrunk(layers[:count], self.controls, self.counters, target)

    def hold(self, head: Layers, layers: Layers) -> None:
        """Take these as the head and the sample. The arrays are only read."""
        self._head, self._layers = head, layers
        self._head_index = self._index = _NO_INDEX
        self.control["head_count"], self.control["used"] = len(head), len(layers)

    def copy(self) -> "Sampler":
        twin = copy.copy(self)
        twin.controls, twin.counters = self.controls.copy(), self.counters.copy()
        twin._head_index, twin._index = self._head_index.copy(), self._index.copy()
        twin._head, twin._layers = np.empty_like(self._head), np.empty_like(self._layers)
        copy_into(twin._head, self._head)
        copy_into(twin._layers, self._layers[: self.control["used"]])
        twin._credit_counts = self._credit_counts.copy()
        return twin

    def _start_counters(self) -> None:
        if self.linear_size and not self.counters.size:
            self.counters = counters_for(self.linear_size)

    def _tidy(self) -> None:
        """Close the array's gaps, and shrink if no piece waits: their order must not matter."""
        layers, control = self.layers(), self.control
        if not control["pieces"] and control["load"] > control["capacity"]:
            fill = _VECTOR_FILL if control["entry_bits"] else _COLUMN_FILL
            layers = self.fitted(layers, int(control["capacity"] * fill))
        self._place_layers(layers)

    def _open(self, rows: int) -> None:
        """Give the arrays that `hold` took their room and their indexes, once rows come."""
        if not len(self._index):
            layers, self._layers = self._layers, _NO_LAYERS
            self._place_layers(layers)
            self._grow_head(rows)

    def _grow_head(self, rows: int) -> None:
        control, head = self.control, self.head()
        # One slot for the entry that overfills the head, and one to swap through.
        most = max(control["head_capacity"] // max(control["entry_bits"], 1), len(head)) + 3
        self._head = np.empty(min(2 * len(head) + rows + _FIRST_SLOTS, most), LAYER)
        copy_into(self._head, head)
        self._head_index = index_for(len(self._head))
        rebuild(self._head_index, self._head, len(head))
        control["head_load"] = load_of(head, self.controls)

    def _place_layers(self, layers: Layers) -> None:
        # A key's run must fit twice while it is capped; it has at most one layer a grid step.
        room = max(len(layers) // 4, min(3 * len(layers) + _FIRST_SLOTS, 512))
        slots = len(layers) + room + int(self.control["pieces"])
        if not slots <= len(self._layers) <= 2 * slots:
            self._layers, self._index = np.empty(slots, LAYER), index_for(slots)
        place(layers, self._layers, self._index, self.controls)
