"""What `poll()` gave for one partition, as chunks: raw fetches, or the client's own records."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from consumers.kafka.batches.chunks import read_chunks
from consumers.kafka.client.private import RawFetch
from consumers.kafka.log import Chunk
from consumers.records import NO_TIME, ListedHeaders, Records
from streamsketch.keys.texts import Texts


def chunks_of(items: list[Any], next_offset: int) -> Iterator[Chunk]:
    """Chunks that reach `next_offset`, the client's position after `items`."""
    for is_raw, run in groupby(items, lambda item: isinstance(item, RawFetch)):
        if is_raw:
            for fetch in run:
                yield from read_chunks(*fetch)
        else:
            messages = list(run)
            yield Chunk(_records_of(messages), messages[-1].offset + 1, messages[-1].leader_epoch)
    if not items or (not isinstance(items[-1], RawFetch) and items[-1].offset + 1 < next_offset):
        # Markers and aborted records follow. A later leader may have written them, so no epoch.
        yield Chunk(_records_of([]), next_offset)


def _records_of(messages: Sequence[Any]) -> Records:
    times = np.array([-1 if m.timestamp is None else m.timestamp for m in messages], np.int64)
    return Records(
        keys=Texts.of(message.key for message in messages),
        values=Texts.of(message.value for message in messages),
        offsets=np.array([message.offset for message in messages], np.int64),
        times_ms=np.where(times < 0, NO_TIME, times),
        headers=ListedHeaders([message.headers for message in messages]),
        zero_length=np.array([message.value == b"" for message in messages], np.bool_),
    )
