"""Many byte strings in one buffer: how keys travel without a Python object each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from streamsketch.arrays import Bytes, Flags, Ints
from streamsketch.compiled import inline_kernel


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
    known_ascii: bool = False  # set by a scan that found so, to spare later ones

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
        buffers = {id(batch.data): batch.data for batch in batches}  # a shared one is copied once
        shifts = dict(zip(buffers, accumulate(map(len, buffers.values()), initial=0), strict=False))
        data = batches[0].data if len(buffers) == 1 else np.concatenate([*buffers.values()])
        return cls(
            data if len(buffers) == 1 else byte_array(data),
            np.concatenate([batch.starts + shifts[id(batch.data)] for batch in batches]),
            np.concatenate([batch.ends + shifts[id(batch.data)] for batch in batches]),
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
        if others.data is self.data:
            starts[positions], ends[positions] = others.starts, others.ends
            return Texts(self.data, starts, ends)
        starts[positions] = others.starts + len(self.data)
        ends[positions] = others.ends + len(self.data)
        return Texts(byte_array(np.concatenate([self.data, others.data])), starts, ends)


@inline_kernel
def trimmed(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """A span without the white space around it."""
    while start < end and (data[start] == 32 or 9 <= data[start] <= 13):
        start += 1
    while start < end and (data[end - 1] == 32 or 9 <= data[end - 1] <= 13):
        end -= 1
    return start, end
