"""The arrays of a head and a sample, and the slow steps between runs of their kernels.

Arrays grow and are tidied whenever it suits: where a layer lies never affects what is held.
"""

import copy
from typing import Any

import numpy as np

from streamsketch.arrays import Floats, Ids, Signs, Slots
from streamsketch.column.head import MOST_CREDIT, add_rows
from streamsketch.column.index import index_for, rebuild
from streamsketch.column.layer import LAYER, Layers, coalesced, copy_into, joined
from streamsketch.column.linear import counters_for, folded
from streamsketch.column.meter import METER
from streamsketch.column.sample import cap_all, load_of
from streamsketch.column.shrink import shrunk
from streamsketch.column.upsert import set_rows
from streamsketch.keys.hashing import salt

NO_COUNTERS: Floats = np.zeros((2, 0))

_NO_LAYERS: Layers = np.empty(0, LAYER)
_NO_INDEX: Slots = np.empty(0, np.int32)
_FIRST_SLOTS = 16
# A fuller sample is more accurate and shrinks more often. A vector is judged on its bytes.
_COLUMN_FILL, _VECTOR_FILL = 7 / 8, 31 / 32


class Sampler:
    """`linear_size` asks for a linear sketch. `entry_bits` and `id_bits` are for vectors."""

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
        self.meters = np.zeros(1, METER)
        meter = self.meter
        meter["thresholds"] = np.inf
        meter["salt"] = salt(seed, 0)
        meter["id_mask"] = 2**64 - 2 ** (64 - id_bits)
        meter["entry_bits"] = entry_bits
        meter["capacity"] = capacity
        meter["head_capacity"] = head_capacity
        self.linear_size = linear_size
        self.counters = NO_COUNTERS
        self._census = np.zeros(MOST_CREDIT + 1, np.int64)
        self.hold(_NO_LAYERS, _NO_LAYERS)

    @property
    def meter(self) -> Any:
        return self.meters[0]

    @property
    def thresholds(self) -> Floats:
        return self.meter["thresholds"]

    @property
    def exact(self) -> bool:
        return bool(self.thresholds[0] == np.inf)

    @property
    def nbytes(self) -> int:
        arrays = self._head, self._head_index, self._layers, self._index, self.counters
        return sum(array.nbytes for array in arrays)

    def head(self) -> Layers:
        """The head's entries, with their credit as p."""
        return self._head.take(np.arange(self.meter["head_count"]))

    def layers(self) -> Layers:
        """The sample's layers, sorted by id and then by p descending."""
        live = np.flatnonzero(self._layers["p"][: self.meter["used"]] > 0)
        return self._layers.take(live[np.argsort(self._layers["id"][live], kind="stable")])

    def held(self) -> Layers:
        """Head and sample as one sorted array, as estimates read them."""
        head = self.head()
        head["p"] = 1
        return coalesced([head, self.layers()])

    def add(self, ids: Ids, values: Floats, signs: Signs, at: int, stop: int) -> None:
        self._open(stop - at)
        while True:
            at = add_rows(
                *(ids, values, signs, at, stop, self._head, self._head_index),
                *(self._layers, self._index, self.meters, self.counters, self._census),
            )
            meter = self.meter
            if meter["pieces"] or meter["load"] > meter["capacity"]:
                self._tidy()
            elif at < stop:
                self._grow_head(stop - at)
            else:
                return

    def set(self, ids: Ids, values: Floats, signs: Signs, at: int, stop: int) -> None:
        self._open(stop - at)
        while True:
            at = set_rows(ids, values, signs, at, stop, self._layers, self._index, self.meters)
            if at == stop and self.meter["load"] <= self.meter["capacity"]:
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
        while load_of(head.compress(stay), self.meters) > self.meter["head_capacity"]:
            stay &= credit[:-1] > credit[:-1][stay].min()
        layers = coalesced([head.compress(~stay), self.layers(), other.layers()])
        head["p"] = credit[:-1]
        self.meter["rows"] += other.meter["rows"]
        self.absorb_state(other.thresholds, other.counters)
        self.hold(head.compress(stay), self.fitted(layers, self.meter["capacity"]))

    def absorb_state(self, thresholds: Floats, counters: Floats) -> None:
        """Take on another sketch's thresholds and counters, before its layers are `fitted`."""
        np.minimum(self.thresholds, thresholds, out=self.thresholds)
        if self.linear_size and counters.size:
            self._start_counters()
            width = min(self.counters.shape[1], counters.shape[1])
            self.counters = folded(self.counters, width) + folded(counters, width)

    def fitted(self, layers: Layers, target: int) -> Layers:
        """Sorted layers, capped, and shrunk to `target` if they are over the capacity."""
        layers = layers[: cap_all(layers, self.meters, self.counters)]
        if load_of(layers, self.meters) <= self.meter["capacity"]:
            return layers
        self._start_counters()
        return shrunk(layers, self.meters, self.counters, target)

    def hold(self, head: Layers, layers: Layers) -> None:
        """Take these as the head and the sample. The arrays are only read."""
        self._head, self._layers = head, layers
        self._head_index = self._index = _NO_INDEX
        self.meter["head_count"], self.meter["used"] = len(head), len(layers)

    def copy(self) -> "Sampler":
        return copy.deepcopy(self)

    def _start_counters(self) -> None:
        if self.linear_size and not self.counters.size:
            self.counters = counters_for(self.linear_size)

    def _tidy(self) -> None:
        """Shrink only between flushes: the order of a flush's pieces must not matter."""
        layers, meter = self.layers(), self.meter
        if not meter["pieces"] and meter["load"] > meter["capacity"]:
            fill = _VECTOR_FILL if meter["entry_bits"] else _COLUMN_FILL
            layers = self.fitted(layers, int(meter["capacity"] * fill))
        self._place_layers(layers)

    def _open(self, rows: int) -> None:
        """Give the arrays that `hold` took their room and their indexes, once rows come."""
        if not len(self._index):
            layers, self._layers = self._layers, _NO_LAYERS
            self._place_layers(layers)
            self._grow_head(rows)

    def _grow_head(self, rows: int) -> None:
        meter, head = self.meter, self.head()
        # One slot for the entry that overfills the head, and one to swap through.
        most = max(meter["head_capacity"] // max(meter["entry_bits"], 1), len(head)) + 3
        self._head = np.empty(min(2 * len(head) + rows + _FIRST_SLOTS, most), LAYER)
        copy_into(self._head, head)
        self._head_index = index_for(len(self._head))
        rebuild(self._head_index, self._head, len(head))
        meter["head_load"] = load_of(head, self.meters)

    def _place_layers(self, layers: Layers) -> None:
        # A key's run must fit twice while it is capped; it has at most one layer a grid step.
        room = max(len(layers) // 4, min(3 * len(layers) + _FIRST_SLOTS, 512))
        slots = len(layers) + room + int(self.meter["pieces"])
        if not slots <= len(self._layers) <= 2 * slots:
            self._layers, self._index = np.empty(slots, LAYER), index_for(slots)
        copy_into(self._layers, layers)
        rebuild(self._index, self._layers, len(layers))
        self.meter["used"] = len(layers)
        self.meter["load"] = load_of(layers, self.meters)
