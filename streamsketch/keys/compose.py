"""Canonical text for whole batches of keys: integers, composite keys and Unicode NFC."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from streamsketch.arrays import Bytes, Flags, Ints, flat
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.canonical import PART_MARK
from streamsketch.keys.hashing import read_word
from streamsketch.keys.texts import Texts, byte_array
from streamsketch.prefetch import ROWS_AHEAD, prefetch

_PART_HEADER = 5
_MOST_DIGITS = 20


def integer_texts(numbers: Ints) -> Texts:
    out = np.empty(_MOST_DIGITS * len(numbers), np.uint8)
    offsets = np.zeros(len(numbers) + 1, np.int64)
    _write_integers(flat(numbers, np.int64), out, offsets)
    return Texts(byte_array(out[: offsets[-1]]), offsets[:-1], offsets[1:])


def composite(parts: Sequence[Texts]) -> Texts:
    """`canonical.composite_key` for each row."""
    if len(parts) == 1:
        return parts[0]
    whole = ~np.logical_or.reduce([part.missing for part in parts])
    lengths = np.where(whole, sum(part.lengths + _PART_HEADER for part in parts), 0)
    starts = np.cumsum(lengths) - lengths
    out, ends = np.empty(lengths.sum(), np.uint8), starts.copy()
    for part in parts:
        _append_part(part.data, part.starts, part.ends, whole, out, ends)
    return Texts(byte_array(out), starts, ends)


def normalised(texts: Texts) -> Texts:
    """UTF-8 texts in Unicode NFC. Bytes that are not UTF-8 stay as they are."""
    if _all_ascii(texts.data, texts.starts, texts.ends):
        return Texts(texts.data, texts.starts, texts.ends, known_ascii=True)
    suspect = np.zeros(len(texts), np.bool_)
    _find_composable(texts.data, texts.starts, texts.ends, suspect)
    return rewritten(texts, np.flatnonzero(suspect), _nfc)


def first_with_no_break_space(texts: Texts) -> int | None:
    """The position of the first text that holds one."""
    if texts.known_ascii or _all_ascii(texts.data, texts.starts, texts.ends):
        return None
    data = texts.data
    leads = np.flatnonzero(data[:-1] == 0xC2)
    spaces = leads[data[leads + 1] == 0xA0]
    holding = np.flatnonzero(
        spaces.searchsorted(texts.ends - 1) > spaces.searchsorted(texts.starts)
    )
    return int(holding[0]) if len(holding) else None


def rewritten(texts: Texts, positions: Ints, rewrite: Callable[[bytes], bytes | None]) -> Texts:
    """Apply a Python function at `positions`, once for each distinct text."""
    if not len(positions):
        return texts
    data = texts.data.data
    spans = zip(texts.starts[positions].tolist(), texts.ends[positions].tolist(), strict=True)
    olds = [data[start:end].tobytes() for start, end in spans]
    news = {old: rewrite(old) for old in set(olds)}
    return texts.replace(positions, Texts.of([news[old] for old in olds]))


def show_key(key: bytes) -> str:
    """A key's canonical text for people: composite keys in brackets, binary in hexadecimal."""
    parts, at = [], 0
    while at + _PART_HEADER <= len(key) and key[at] == PART_MARK:
        start = at + _PART_HEADER
        at = start + int.from_bytes(key[at + 1 : start], "little")
        parts.append(key[start:at])
    if len(parts) > 1 and at == len(key):
        return f"({', '.join(map(show_key, parts))})"
    try:
        return key.decode()
    except UnicodeDecodeError:
        return "0x" + key.hex()


def _nfc(text: bytes) -> bytes:
    try:
        return unicodedata.normalize("NFC", text.decode()).encode()
    except UnicodeDecodeError:
        return text


@inline_kernel
def write_digits(out: Bytes, at: int, number: int) -> int:
    """Write a signed 64-bit number, at most 20 bytes, and return where it ends."""
    ten, rest = np.uint64(10), np.uint64(number)
    if number < 0:
        out[at] = 45
        at += 1
        rest = ~rest + np.uint64(1)
    end, bound = at + 1, ten
    while rest >= bound:  # rest <= 2**63 < 10**19, so the bound cannot overflow
        end += 1
        bound *= ten
    for i in range(end - 1, at - 1, -1):
        out[i] = np.uint64(48) + rest % ten
        rest //= ten
    return end


@kernel
def _write_integers(numbers: Ints, out: Bytes, offsets: Ints) -> None:
    for i in range(len(numbers)):
        offsets[i + 1] = write_digits(out, offsets[i], numbers[i])


@kernel
def _append_part(data: Bytes, starts: Ints, ends: Ints, whole: Flags, out: Bytes, at: Ints) -> None:
    for i in range(len(starts)):
        if whole[i]:
            length = ends[i] - starts[i]
            out[at[i]] = PART_MARK
            for j in range(4):
                out[at[i] + 1 + j] = (length >> (8 * j)) & 0xFF
            for j in range(length):
                out[at[i] + _PART_HEADER + j] = data[starts[i] + j]
            at[i] += _PART_HEADER + length


@kernel
def _all_ascii(data: Bytes, starts: Ints, ends: Ints) -> bool:
    seen = np.uint64(0)
    for i in range(len(starts)):
        if i + ROWS_AHEAD < len(starts):
            prefetch(data, starts[i + ROWS_AHEAD])
        at, end = starts[i], ends[i]
        while at < end:
            seen |= read_word(data, at, min(end - at, 8))
            at += 8
    return not seen & np.uint64(0x8080808080808080)


@kernel
def _find_composable(data: Bytes, starts: Ints, ends: Ints, suspect: Flags) -> None:
    """NFC leaves alone all below U+0300, basic Cyrillic (lead bytes D0, D1) and U+4000-U+9FFF."""
    for i in range(len(starts)):
        for at in range(starts[i], ends[i]):
            byte = data[at]
            if byte >= 0xCC and not (0xD0 <= byte <= 0xD1 or 0xE4 <= byte <= 0xE9):
                suspect[i] = True
                break
