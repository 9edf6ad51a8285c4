"""Many byte strings in one buffer: how keys travel without a Python object each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Bytes, Flags, Ints


def byte_array(buffer: object) -> Bytes:
    """A read-only view of any buffer. Kernels compile once per array type, so use only this one."""
    array = np.frombuffer(buffer, np.uint8)  # type: ignore[call-overload]
    array.flags.writeable = False
    return array


@dataclass(frozen=True, slots=True)
class Texts:
    """Text `i` is `data[starts[i]:ends[i]]`. Spans may overlap, and an empty one is missing."""

    data: Bytes
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, texts: Iterable[bytes | None]) -> "Texts":
        present = [text or b"" for text in texts]
        lengths = np.fromiter(map(len, present), np.int64, len(present))
        return cls.packed(b"".join(present), lengths)

    @classmethod
    def packed(cls, buffer: object, lengths: Ints) -> "Texts":
        """Texts that follow one another in `buffer`."""
        ends = np.cumsum(lengths)
        return cls(byte_array(buffer), ends - lengths, ends)

    @classmethod
    def joined(cls, batches: Sequence["Texts"]) -> "Texts":
        if len(batches) < 2:
            return batches[0] if batches else cls.of([])
        shifts = np.cumsum([0] + [len(batch.data) for batch in batches[:-1]])
        shifted = list(zip(batches, shifts, strict=True))
        return cls(
            byte_array(np.concatenate([batch.data for batch in batches])),
            np.concatenate([batch.starts + shift for batch, shift in shifted]),
            np.concatenate([batch.ends + shift for batch, shift in shifted]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.ends[index]].tobytes()

    @property
    def lengths(self) -> Ints:
        return self.ends - self.starts

    @property
    def missing(self) -> Flags:
        return self.ends <= self.starts

    def take(self, picks: Ints | Flags | slice) -> "Texts":
        return Texts(self.data, self.starts[picks], self.ends[picks])

    def replace(self, positions: Ints, others: "Texts") -> "Texts":
        """A copy with `others` at `positions`."""
        starts, ends = self.starts.copy(), self.ends.copy()
        starts[positions] = others.starts + len(self.data)
        ends[positions] = others.ends + len(self.data)
        return Texts(byte_array(np.concatenate([self.data, others.data])), starts, ends)
