"""JSON that is not one document a line: an array of objects, or indented objects in a row."""

from collections.abc import Iterator

import numpy as np

from consumers.files.block import Block
from consumers.files.text.chunks import CHUNK_BYTES
from consumers.files.text.json_lines import documents
from consumers.files.text.stream import TextStream
from streamsketch.arrays import Bytes, Ints
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.errors import InputError
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.limits import MAX_EVENT_BYTES

_QUOTE, _COMMA, _BACKSLASH = b'",\\'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"


def read_json_items(text: TextStream, *, in_array: bool) -> Iterator[Block]:
    """A mark ends at an item's last byte, so items added before the closing bracket continue."""
    size = CHUNK_BYTES
    while True:
        run = text.ahead(size)
        items = items_of(run)
        offsets = text.next_offset + np.arange(len(items))
        used = int(items.ends[-1]) if len(items) else 0
        text.consume(used, len(items))
        yield Block(
            text.mark(by_lines=False), offsets, documents(run, items, offsets, text.choices)
        )
        if text.ended:
            return _require_closed(text, run[used:], in_array)
        if len(run) - used > MAX_EVENT_BYTES:
            raise InputError(
                f"{text.choices.place(text.next_offset)} does not end within {MAX_EVENT_BYTES:,} "
                "bytes; a bracket or quote is missing, or the rows lie inside one object: "
                "write them as JSON Lines or as a top-level array"
            )
        size = CHUNK_BYTES + len(run) - used


def _require_closed(text: TextStream, rest: bytes, in_array: bool) -> None:
    if rest.strip(b" \t\r\n,[]") or (in_array and b"]" not in rest):
        text.require_all_checked()
        raise InputError(
            f"{text.choices.label} ends in the middle of its JSON, at item {text.next_offset}; "
            "it is cut short, or a bracket or quote is missing"
        )


def items_of(run: bytes) -> Texts:
    """The complete values, with the commas and brackets between them left out.

    >>> items = items_of(b'[{"a": "}"}, null, {"b": [1]}, {"c"')
    >>> [items[i] for i in range(len(items))]
    [b'{"a": "}"}', b'null', b'{"b": [1]}']
    """
    data = byte_array(run)
    starts, ends = np.empty((2, len(data) // 2 + 1), np.int64)
    count = _find_items(data, starts, ends)
    return Texts(data, starts[:count].copy(), ends[:count].copy())


@inline_kernel
def _is_between(byte: int) -> bool:
    return byte <= 32 or byte in (_COMMA, _OPEN_LIST, _CLOSE_LIST)


@kernel
def _find_items(data: Bytes, starts: Ints, ends: Ints) -> int:
    """An object ends at its brace and anything else before a separator, so each item takes at
    least two bytes. Items are only delimited here: the decoder judges them."""
    count = depth = 0
    start = -1
    quoted = escaped = False
    for at in range(len(data)):
        byte = data[at]
        if quoted:
            quoted = escaped or byte != _QUOTE
            escaped = not escaped and byte == _BACKSLASH
        elif depth == 0 and _is_between(byte):
            if start >= 0:
                starts[count], ends[count] = start, at
                count, start = count + 1, -1
        else:
            start = at if start < 0 else start
            quoted = byte == _QUOTE
            if byte == _OPEN_OBJECT:
                depth += 1
            elif byte == _CLOSE_OBJECT and depth > 0:
                depth -= 1
                if depth == 0:
                    starts[count], ends[count] = start, at + 1
                    count, start = count + 1, -1
    return count
