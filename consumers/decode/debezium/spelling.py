"""Kernels for what change events spell as text: base64, and the numbers in source positions."""

import numpy as np

from consumers.fields import NUMBER, Field
from streamsketch.arrays import Bytes, Flags, Ints
from streamsketch.compiled import kernel
from streamsketch.keys.texts import Texts, byte_array

_ALPHABET = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_SEXTETS = np.full(256, -1, np.int64)
_SEXTETS[list(_ALPHABET)] = range(64)
_PAD, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b"=,-.09"
_EPOCH = np.frombuffer(b"1970-01-01", np.uint8).copy()


def from_base64(texts: Texts) -> Texts:
    """The bytes of each text; missing where it is not base64."""
    room = np.maximum(texts.lengths, 0)
    starts = np.cumsum(room) - room
    out, ends = np.empty(room.sum(), np.uint8), starts.copy()
    _decode(texts.data, *_spans(texts), out, ends)
    return Texts(byte_array(out), starts, ends)


def integers(field: Field) -> Ints:
    """Whole numbers exactly, and 0 for what is not a number. Of a text, see `numbers_in`."""
    small = (field.kinds == NUMBER) & (np.abs(field.numbers) < 2**53)
    exact = np.where(small, field.numbers, 0).astype(np.int64)
    large = np.flatnonzero((field.kinds == NUMBER) & ~small)
    if len(large):
        exact[large] = numbers_in(field.texts.take(large))
    return exact


def numbers_in(texts: Texts) -> Ints:
    """The last run of digits before any comma, or 0: 3 in `bin.000003`, 7 in `["7","9"]`."""
    numbers = np.empty(len(texts), np.int64)
    _read_numbers(texts.data, *_spans(texts), numbers)
    return numbers


def spells_zero(texts: Texts) -> Flags:
    """Which are empty, zero as a number or a UUID, or a moment on the first day of 1970."""
    zero = np.empty(len(texts), np.bool_)
    _find_zeros(texts.data, *_spans(texts), zero)
    return zero


def _spans(texts: Texts) -> tuple[Ints, Ints]:
    return np.ascontiguousarray(texts.starts), np.ascontiguousarray(texts.ends)


@kernel
def _decode(data: Bytes, starts: Ints, ends: Ints, out: Bytes, out_ends: Ints) -> None:
    """Each of `out_ends` comes as the place to write, and moves on only past good base64."""
    for i in range(len(starts)):
        at, end, to, bits, held = starts[i], ends[i], out_ends[i], 0, 0
        if (end - at) % 4:
            continue
        for _ in range(2):
            end -= end > at and data[end - 1] == _PAD
        while at < end and _SEXTETS[data[at]] >= 0:
            bits, held, at = (bits << 6 | _SEXTETS[data[at]]) & 0xFFFF, held + 6, at + 1
            if held >= 8:
                out[to] = bits >> (held - 8) & 0xFF
                to, held = to + 1, held - 8
        if at == end:
            out_ends[i] = to


@kernel
def _read_numbers(data: Bytes, starts: Ints, ends: Ints, numbers: Ints) -> None:
    for i in range(len(starts)):
        at, number, in_run = starts[i], 0, False
        while at < ends[i] and data[at] != _COMMA:
            is_digit = _ZERO <= data[at] <= _NINE
            if is_digit:
                number = (number * 10 if in_run else 0) + int(np.int64(data[at])) - _ZERO
            at, in_run = at + 1, is_digit
        numbers[i] = -number if starts[i] < ends[i] and data[starts[i]] == _MINUS else number


@kernel
def _find_zeros(data: Bytes, starts: Ints, ends: Ints, zero: Flags) -> None:
    for i in range(len(starts)):
        at, same = starts[i], 0
        while same < min(len(_EPOCH), ends[i] - at) and data[at + same] == _EPOCH[same]:
            same += 1
        while at < ends[i] and (data[at] == _ZERO or data[at] == _POINT or data[at] == _MINUS):
            at += 1
        zero[i] = at >= ends[i] or same == len(_EPOCH)
