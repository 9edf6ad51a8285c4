"""What the line-by-line readers share: runs of whole lines, and the two kinds that are not."""

from collections.abc import Iterator

import numpy as np

from consumers.fields import NO_INDEXES
from consumers.files.block import Block
from consumers.files.text.chunks import CHUNK_BYTES
from consumers.files.text.stream import TextStream
from streamsketch.keys.texts import Texts
from streamsketch.limits import MAX_EVENT_BYTES

_KEPT_OF_LONG_LINE = 4096


def empty_block(text: TextStream, *, by_lines: bool = True) -> Block:
    return Block(text.mark(by_lines=by_lines), NO_INDEXES, None)


def runs_of_lines(text: TextStream) -> Iterator[bytes | Block]:
    """Runs for the caller to consume, and ready blocks for a pause or a line over the limit.

    When the caller consumes nothing of a run, the next one is longer.
    """
    size = CHUNK_BYTES
    while text.ahead(size) or not text.ended:
        first = text.next_offset
        if run := text.whole_lines(0):
            yield run
            if text.ended:
                return
        elif len(start := text.ahead(0)) > MAX_EVENT_BYTES:
            text.skip_line()
            rejected = np.array([first]), Texts.of([start[:_KEPT_OF_LONG_LINE]])
            yield Block(text.mark(), NO_INDEXES, None, rejected={"too_large": rejected})
        else:
            yield empty_block(text)
        size = CHUNK_BYTES + (len(text.ahead(0)) if text.next_offset == first else 0)


def tell_unfinished(text: TextStream, offset: int) -> None:
    """A writer may be half-way through it, so it is neither counted nor rejected."""
    text.choices.warn_once(
        "unfinished",
        f"{text.choices.place(offset)} is incomplete and has no line end; it was not counted, "
        "and the next ingest will read it again",
    )
