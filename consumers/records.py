"""Undecoded messages in one buffer: what Kafka and JSON Lines files hand to the pipeline."""

from dataclasses import dataclass

from streamsketch.arrays import Flags, Ints
from streamsketch.keys.texts import Texts

NO_TIME = -(2**63)


@dataclass(frozen=True, slots=True)
class Records:
    """Messages in log order. `keys` and `values` may share one buffer."""

    keys: Texts
    values: Texts  # an empty value is a tombstone
    offsets: Ints  # ascending, with gaps
    times_ms: Ints  # NO_TIME where the message has none

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, picks: Ints | Flags | slice) -> "Records":
        return Records(
            self.keys.take(picks),
            self.values.take(picks),
            self.offsets[picks],
            self.times_ms[picks],
        )
