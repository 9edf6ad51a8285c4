"""One pass over each JSON document: check all of it, and note where the wanted fields lie."""

import math
from typing import NamedTuple

import numpy as np

from consumers.decode.json_plan import (
    BARE_ROOT,
    CHILD,
    END_EDGE,
    FIRST_EDGE,
    FIRST_WORD,
    LENGTH,
    NAME_START,
    NONE,
    PAYLOAD_STEP,
    SCHEMA_STEP,
    SLOT,
    Plan,
)
from consumers.decode.json_tokens import BAD, QUOTE, next_token, number, string_end, unescape
from consumers.decode.machine import peek
from consumers.fields import ABSENT, BOOL, NULL, NUMBER, OTHER, TEXT
from streamsketch.arrays import Bytes, Floats, Ints, flat, signed
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import read_word
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.limits import MAX_EVENT_BYTES, MAX_NESTING

U = np.uint64

# A document's status. Its cells mean something only when that is READ or SCALAR.
READ, SCALAR, UNUSUAL, MALFORMED, TOO_DEEP, TOO_LARGE = range(6)
_MISTAKEN = 6  # it is an envelope and was read as none, or the reverse

#: A kind of cell: text that still holds its escapes.
ESCAPED = 255

_LONGEST_NUMBER = 300  # Python refuses integers of thousands of digits, so let it judge long ones
_OBJECT, _TO_CLOSER = ord("{"), 2
_TRUE, _NULL, _FALSE, _SCHEMA_FIRST, _BYTE_ORDER_MARK = (
    U(int.from_bytes(word, "little"))
    for word in (b"true", b"null", b"false", b'{"schema', b"\xef\xbb\xbf")
)


class Cells(NamedTuple):
    """A row for each wanted path and a column for each document."""

    kinds: Bytes
    starts: Ints
    ends: Ints
    numbers: Floats


class _Scratch(NamedTuple):
    stack: Ints  # for each open bracket: the node and the closing bracket around it
    visits: Ints  # for each node: the last scan that came to it
    name: Bytes
    name_to_read: Bytes  # the same memory, typed as the documents are


def scan(documents: Texts, plan: Plan, slots: int) -> tuple[Bytes, Cells]:
    """Each document's status, and the wanted cells."""
    shape = (slots, len(documents))
    cells = Cells(*(np.empty(shape, dtype) for dtype in (np.uint8, np.int64, np.int64, np.float64)))
    name = np.empty(6 * int(plan.edges[:, LENGTH].max()), np.uint8)  # \u0041 is 6 bytes for 1
    stack, visits = np.empty((MAX_NESTING, 2), np.int64), np.zeros(len(plan.nodes), np.int64)
    statuses = np.empty(len(documents), np.uint8)
    scratch = _Scratch(stack, visits, name, byte_array(name))
    starts, ends = flat(documents.starts), flat(documents.ends)
    _scan_all(documents.data, starts, ends, plan, cells, scratch, statuses)
    return statuses, cells


@kernel
def _scan_all(
    data: Bytes, starts: Ints, ends: Ints, plan: Plan, cells: Cells, scratch: _Scratch, out: Bytes
) -> None:
    visit = 0
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if not 0 <= start < end <= len(data) or end - start > MAX_EVENT_BYTES:
            out[row] = TOO_LARGE if end - start > MAX_EVENT_BYTES else MALFORMED
            continue
        start = document_start(data, start, end)
        wrapped = end - start >= 8 and read_word(data, start, 8) == _SCHEMA_FIRST
        status = _MISTAKEN
        while status == _MISTAKEN:  # at most twice: what a document is does not depend on `root`
            visit += 1
            for slot in range(len(cells.kinds)):
                _fill(cells, slot, row, ABSENT, 0, 0, math.nan)
            root = plan.envelope_root if wrapped else BARE_ROOT
            status = _scan_one(data, start, end, plan, root, cells, row, scratch, visit)
            wrapped ^= status == _MISTAKEN
        if wrapped:
            _copy_twins(plan.twins, cells, row)
        out[row] = status


@inline_kernel
def document_start(data: Bytes, start: int, end: int) -> int:
    """Past Confluent's five bytes of framing, or a byte-order mark."""
    first = peek(data, start, end)
    if first == 0 and end - start > 5:
        return start + 5
    if first == 0xEF and end - start > 3 and read_word(data, start, 3) == _BYTE_ORDER_MARK:
        return start + 3
    return start


@inline_kernel
def _scan_one(
    data: Bytes,
    at: int,
    end: int,
    plan: Plan,
    root: int,
    cells: Cells,
    row: int,
    scratch: _Scratch,
    visit: int,
) -> int:
    """Each turn reads a value, the brackets that close after it, and the next member's name.

    `node` is the value's place in the plan and `parent` that of the brackets around it. A node that
    is reached twice has rival values, so the document is checked to its end and called UNUSUAL.
    """
    depth, closer, parent, node, members, unusual = 0, 0, NONE, root, 0, False
    at, byte = next_token(data, at, end)
    event, is_object = root if root == BARE_ROOT else root + PAYLOAD_STEP, False
    while True:
        slot = NONE if node == NONE else plan.nodes[U(node), SLOT]
        if byte | 32 == _OBJECT:  # either opening bracket
            if depth == MAX_NESTING:
                return TOO_DEEP
            if slot != NONE:
                _fill(cells, slot, row, OTHER, at, at, math.nan)
            is_object |= (node == event) & (byte == _OBJECT)
            scratch.stack[U(depth), 0], scratch.stack[U(depth), 1] = parent, closer
            depth, parent, closer = depth + 1, node, byte + _TO_CLOSER
            at, byte = next_token(data, at + 1, end)
            ended = byte == closer
        else:
            at, undecided = _scalar(data, at, end, byte, cells, slot, row)
            if at == BAD:
                return MALFORMED
            unusual |= undecided
            at, byte = next_token(data, at, end)
            ended = True
        if ended:
            while depth and byte == closer:
                slot = NONE if parent == NONE else plan.nodes[U(parent), SLOT]
                if slot != NONE:
                    cells.ends[U(slot), U(row)] = at + 1
                depth -= 1
                parent, closer = scratch.stack[U(depth), 0], scratch.stack[U(depth), 1]
                at, byte = next_token(data, at + 1, end)
            if depth == 0:
                break
            if byte != 44:
                return MALFORMED
            at, byte = next_token(data, at + 1, end)
        node = NONE
        if closer == _OBJECT + _TO_CLOSER:
            at, node = _member(data, at, end, byte, plan, parent, scratch)
            if at == BAD:
                return MALFORMED
            at, byte = next_token(data, at, end)
            members += depth == 1
            if node != NONE:
                unusual |= scratch.visits[U(node)] == visit
                scratch.visits[U(node)] = visit
    if at != end:
        return MALFORMED
    if unusual:
        return UNUSUAL
    if _is_envelope(scratch.visits, root, visit, members) == (root == BARE_ROOT):
        return _MISTAKEN
    return READ if is_object else SCALAR


@inline_kernel
def _is_envelope(visits: Ints, root: int, visit: int, members: int) -> bool:
    """An envelope has the members `schema` and `payload`, and no others."""
    return (
        members == 2
        and visits[U(root + SCHEMA_STEP)] == visit
        and visits[U(root + PAYLOAD_STEP)] == visit
    )


@inline_kernel
def _scalar(
    data: Bytes, at: int, end: int, byte: int, cells: Cells, slot: int, row: int
) -> tuple[int, bool]:
    """Where the scalar ends, and whether Python must read it."""
    if byte == QUOTE:
        stop, escaped = string_end(data, at + 1, end)
        if slot != NONE:
            _fill(cells, slot, row, ESCAPED if escaped else TEXT, at + 1, stop, math.nan)
        return (BAD if stop == BAD else stop + 1), False
    if byte < 58:
        stop, value, text_end = number(data, at, end, slot != NONE)
        if slot != NONE:
            _fill(cells, slot, row, NUMBER, at, text_end, value)
        return stop, math.isnan(value) or stop - at > _LONGEST_NUMBER
    length = 5 if byte == 102 else 4
    word = read_word(data, at, length) if at + length <= end else U(0)
    if word != _TRUE and word != _FALSE and word != _NULL:
        return BAD, False
    if slot != NONE and word == _NULL:
        _fill(cells, slot, row, NULL, 0, 0, math.nan)
    elif slot != NONE:
        _fill(cells, slot, row, BOOL, at, at + length, 1.0 * (word == _TRUE))
    return at + length, False


@inline_kernel
def _member(
    data: Bytes, at: int, end: int, byte: int, plan: Plan, parent: int, scratch: _Scratch
) -> tuple[int, int]:
    """Read `"name":`, and return where that ends and the node it leads to."""
    if byte != QUOTE:
        return BAD, NONE
    stop, escaped = string_end(data, at + 1, end)
    if stop == BAD:
        return BAD, NONE
    colon, byte = next_token(data, stop + 1, end)
    if byte != 58:
        return BAD, NONE
    if parent == NONE or (escaped and stop - at - 1 > len(scratch.name)):
        return colon + 1, NONE
    if escaped:
        length = unescape(data, at + 1, stop, scratch.name, signed(0))
        return colon + 1, _child(plan, parent, scratch.name_to_read, signed(0), length)
    return colon + 1, _child(plan, parent, data, at + 1, stop - at - 1)


@inline_kernel
def _child(plan: Plan, parent: int, data: Bytes, start: int, length: int) -> int:
    word = signed(read_word(data, start, min(length, 8))) if length else 0
    for edge in range(plan.nodes[U(parent), FIRST_EDGE], plan.nodes[U(parent), END_EDGE]):
        if plan.edges[U(edge), FIRST_WORD] == word and plan.edges[U(edge), LENGTH] == length:
            name, same = plan.edges[U(edge), NAME_START], 8
            while same < length and data[U(start + same)] == plan.names[U(name + same)]:
                same += 1
            if same >= length:
                return plan.edges[U(edge), CHILD]
    return NONE


@inline_kernel
def _fill(cells: Cells, slot: int, row: int, kind: int, start: int, end: int, value: float) -> None:
    cell = U(slot), U(row)
    cells.kinds[cell], cells.numbers[cell] = kind, value
    cells.starts[cell], cells.ends[cell] = start, end


@inline_kernel
def _copy_twins(twins: Ints, cells: Cells, row: int) -> None:
    for pair in range(len(twins)):
        cell = twins[pair, 0], row
        kind, value = signed(cells.kinds[cell]), cells.numbers[cell]
        _fill(cells, twins[pair, 1], row, kind, cells.starts[cell], cells.ends[cell], value)
