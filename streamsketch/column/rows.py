"""A checked batch of rows: what a column takes in."""

from dataclasses import dataclass

from streamsketch.arrays import Flags, Floats, Ids, Ints, Signs
from streamsketch.keys.texts import Texts


@dataclass(frozen=True, slots=True)
class Rows:
    """Every row has a key, and a value within `MAX_MAGNITUDE` or NaN for SQL's NULL."""

    keys: Texts
    ids: Ids
    values: Floats
    signs: Signs  # 1 adds or sets, -1 retracts or deletes

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, picks: Ints | Flags | slice) -> "Rows":
        return Rows(self.keys.take(picks), self.ids[picks], self.values[picks], self.signs[picks])
