"""Walks each message with the rules that `protobuf` makes from a writer's schema.

The rules of one message type are adjacent rows, ended by a row whose field number is 0. Fields
that have no rule are skipped by their wire type, as every Protobuf reader skips what it lacks.
"""

from typing import Final

from consumers.decode.binary.cells import END, LEAF, NULL, START
from consumers.decode.binary.wire import (
    MALFORMED,
    READ,
    TOO_DEEP,
    is_name,
    is_utf8,
    read_fixed,
    read_varint,
)
from streamsketch.arrays import Bytes, Ints
from streamsketch.compiled import inline_kernel, kernel

# Wire types, then two that only rules have.
VARINT: Final = 0
FIXED64: Final = 1
SIZED: Final = 2
_GROUP: Final = 3
_END_GROUP: Final = 4
FIXED32: Final = 5
TEXT: Final = 6  # SIZED, and UTF-8
ANY: Final = 7  # only its presence is noted

# The columns of a rule.
_FIELD, _WIRE, _SLOT, _PART, _SET, _UNSET, _CHILD, _KEY_START, _KEY_END = range(9)
NO_CHILD: Final = -1
_MAP_KEY_TAG: Final = 1 << 3 | SIZED
_NO_RULES: Final = 0  # the first row ends an empty list
ROOT: Final = 1


@kernel
def read_protobuf(
    rules: Ints,
    names: Bytes,
    stack: Ints,
    data: Bytes,
    starts: Ints,
    ends: Ints,
    cells: Ints,
    outcomes: Bytes,
) -> None:
    for event in range(len(starts)):
        outcomes[event] = _read(rules, names, stack, data, starts[event], ends[event], cells, event)


@inline_kernel
def _read(
    rules: Ints, names: Bytes, stack: Ints, data: Bytes, at: int, end: int, cells: Ints, event: int
) -> int:
    """`first` is the first rule of the open message and `end` its end. `group` is 0 outside one."""
    first, depth, group = ROOT, 0, 0
    _enter(rules, first, cells, event)
    while at < end or depth:
        tag, bits, start, closed = 0, 0, at, at == end and group == 0
        if not closed:
            tag, bits, start, at = _read_field(data, at, end)
            closed = tag & 7 == _END_GROUP
            if at < 0 or (closed and tag >> 3 != group):
                return MALFORMED
        if closed:
            depth -= 1
            first, end, group = stack[depth, 0], stack[depth, 1], stack[depth, 2]
            continue
        child, rule = NO_CHILD, first
        while rules[rule, _FIELD]:
            if rules[rule, _FIELD] == tag >> 3:
                if not _apply(rules, rule, tag & 7, bits, data, start, at, cells, event):
                    return MALFORMED
                if rules[rule, _CHILD] != NO_CHILD and _has_key(
                    rules, rule, names, data, start, at
                ):
                    child = rules[rule, _CHILD]
            rule += 1
        if child != NO_CHILD or tag & 7 == _GROUP:
            if depth == len(stack):
                return TOO_DEEP
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = first, end, group
            depth += 1
            if tag & 7 == _GROUP:
                first, group = _NO_RULES, tag >> 3
            else:
                first, group, at, end = child, 0, start, at
                _enter(rules, first, cells, event)
    return READ


@inline_kernel
def _read_field(data: Bytes, at: int, end: int) -> tuple[int, int, int, int]:
    """A field's tag and number, and where its bytes start and end. A group's end is not sought."""
    tag, at = read_varint(data, at, end)
    wire, bits = tag & 7, 0
    if at < 0 or not 8 <= tag < 2**32 or wire > FIXED32:
        return 0, 0, 0, -1
    if wire in (FIXED64, FIXED32):
        bits, at = read_fixed(data, at, end, 8 if wire == FIXED64 else 4)
    elif wire <= SIZED:
        bits, at = read_varint(data, at, end)
    if wire == SIZED:
        return tag, 0, at, at + bits if at >= 0 and 0 <= bits <= end - at else -1
    return tag, bits, at, at


@inline_kernel
def _enter(rules: Ints, rule: int, cells: Ints, event: int) -> None:
    """Give each wanted field what it holds when unset, but keep what an earlier piece set."""
    while rules[rule, _FIELD]:
        slot = rules[rule, _SLOT]
        if slot >= 0 and cells[slot, LEAF, event] <= NULL:
            cells[slot, LEAF, event] = rules[rule, _UNSET]
        rule += 1


@inline_kernel
def _apply(
    rules: Ints,
    rule: int,
    wire: int,
    bits: int,
    data: Bytes,
    start: int,
    end: int,
    cells: Ints,
    event: int,
) -> bool:
    """False if the field is not of the type that its writer's schema says."""
    expected, slot, part = rules[rule, _WIRE], rules[rule, _SLOT], rules[rule, _PART]
    if expected == TEXT:
        if wire != SIZED or not is_utf8(data, start, end):
            return False
    elif expected != ANY and wire != expected:
        return False
    if slot >= 0:
        cells[slot, LEAF, event] = rules[rule, _SET]
        if part != LEAF and wire == SIZED:
            cells[slot, START, event], cells[slot, END, event] = start, end
        elif part != LEAF:
            cells[slot, part, event] = bits
    return True


@inline_kernel
def _has_key(rules: Ints, rule: int, names: Bytes, data: Bytes, at: int, end: int) -> bool:
    """Whether a map's entry has the rule's key, which writers put first. True without a key."""
    if rules[rule, _KEY_START] == rules[rule, _KEY_END]:
        return True
    tag, _, start, stop = _read_field(data, at, end)
    first, last = rules[rule, _KEY_START], rules[rule, _KEY_END]
    return tag == _MAP_KEY_TAG and stop >= 0 and is_name(data, start, stop, names, first, last)
