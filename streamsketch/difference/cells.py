"""The cells of an invertible Bloom lookup table, and the kernel that adds rows to them.

An item is a row's key and fingerprint, cut into eight words below 2**62. It is added to four cells,
one in each quarter of the table. A cell is a count and, for each word, a sum modulo `PRIME`. All of
this is part of the stored format, which docs/snapshot-format.md describes.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types

from streamsketch.arrays import Bytes, Ids, Ints, Signs, signed
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import mix, read_word, unchecked_word
from streamsketch.prefetch import ROWS_AHEAD, prefetch

#: The largest prime below 2**63, so that a sum less the prime fits a signed 64-bit word.
PRIME = 2**63 - 25
#: An item's words: a check with the others' top bits, the fingerprint, the key's id, and its text.
WORDS = 8
CHECK, FINGERPRINT, ID, TEXT = range(4)
WORD_BITS = 62
KEY_BYTES = 40
QUARTERS = 4
#: From the low end, the check word holds the top two bits of the id and of each word of text, the
#: key's length (`KEY_BYTES + 1` for any longer one), and the check hash.
LENGTH_SHIFT, CHECK_SHIFT = 12, 18

Words: TypeAlias = tuple[int, int, int, int, int, int, int, int]

U = np.uint64
_LOW_BITS = U(2**WORD_BITS - 1)
_STEP = U(0x9E3779B97F4A7C15)  # SplitMix64's: mixes this far apart are independent
# For each length of key, the bits of each word of text that belong to it.
_TEXT_MASKS = np.tril(np.full((KEY_BYTES + 2, KEY_BYTES), 255, np.uint8), -1).view(np.uint64)
_intrinsic: Any = extending.intrinsic  # callers leave out its first parameter


@inline_kernel
def item_hash(key_id: np.uint64, fingerprint: np.uint64, salt: np.uint64) -> np.uint64:
    """What decides an item's cells and its check. The id and the fingerprint are hashes already."""
    return (key_id ^ salt) + fingerprint


@inline_kernel
def check_of(hashed: np.uint64) -> np.uint64:
    """The 44 bits by which a cell shows that it holds a single item."""
    return mix(hashed - _STEP) >> U(64 - WORD_BITS + CHECK_SHIFT)


@inline_kernel
def cells_of(hashed: np.uint64, quarter: int) -> tuple[int, int, int, int]:
    """An item's cell in each quarter, where a quarter has `quarter` cells."""
    some, more, width, half = mix(hashed), mix(hashed + _STEP), U(quarter), U(2**32 - 1)
    return (
        signed((some & half) * width >> U(32)),
        signed((some >> U(32)) * width >> U(32)) + quarter,
        signed((more & half) * width >> U(32)) + 2 * quarter,
        signed((more >> U(32)) * width >> U(32)) + 3 * quarter,
    )


@_intrinsic
def _add_item(_: Any, sums: Any, cell: Any, item: Any, retract: Any) -> Any:
    """Add an item to a cell's sums, or take it away, with vector instructions.

    Numba does not vectorise eight separate statements.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), WORDS)
        prime, words = vector([PRIME] * WORDS), vector(None)
        for at in range(WORDS):
            word = builder.extract_value(args[2], at)
            words = builder.insert_element(words, word, ir.IntType(32)(at))
        step = builder.select(args[3], builder.sub(vector(None), words), builder.sub(words, prime))
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.gep(builder.bitcast(data, vector.as_pointer()), [args[1]])
        total = builder.add(builder.load(address, align=8), step)
        negative = builder.icmp_signed("<", total, vector(None))
        builder.store(builder.select(negative, builder.add(total, prime), total), address, align=8)
        return context.get_dummy_value()

    return types.none(sums, types.int64, types.UniTuple(types.int64, WORDS), types.boolean), emit


@inline_kernel
def _text_words(data: Bytes, start: int, length: int) -> tuple[np.uint64, ...]:
    """A key's first bytes, padded with zeros. Only a key at the buffer's end needs a branch."""
    if 0 <= start <= len(data) - KEY_BYTES:
        masks = _TEXT_MASKS[U(length)]
        return (
            unchecked_word(data, start) & masks[0],
            unchecked_word(data, start + 8) & masks[1],
            unchecked_word(data, start + 16) & masks[2],
            unchecked_word(data, start + 24) & masks[3],
            unchecked_word(data, start + 32) & masks[4],
        )
    return (
        _text_word(data, start, length),
        _text_word(data, start + 8, length - 8),
        _text_word(data, start + 16, length - 16),
        _text_word(data, start + 24, length - 24),
        _text_word(data, start + 32, length - 32),
    )


@kernel
def _text_word(data: Bytes, at: int, left: int) -> np.uint64:
    return read_word(data, at, min(left, 8)) if left > 0 else U(0)


@inline_kernel
def _item(
    data: Bytes, start: int, end: int, key_id: np.uint64, fingerprint: np.uint64, check: np.uint64
) -> Words:
    length = min(max(end - start, 0), KEY_BYTES + 1)
    a, b, c, d, e = _text_words(data, start, length)
    top = U(WORD_BITS)
    tops = key_id >> top | a >> top << U(2) | b >> top << U(4)
    tops |= c >> top << U(6) | d >> top << U(8) | e >> top << U(10)
    rest = check << U(CHECK_SHIFT) | U(length) << U(LENGTH_SHIFT)
    return (
        signed(rest | tops),
        signed(fingerprint),
        signed(key_id & _LOW_BITS),
        signed(a & _LOW_BITS),
        signed(b & _LOW_BITS),
        signed(c & _LOW_BITS),
        signed(d & _LOW_BITS),
        signed(e & _LOW_BITS),
    )


# Every sum lies in [0, PRIME) before and after. `sums` has a row of `WORDS` for each count.
@kernel
def add_rows(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    ids: Ids,
    fingerprints: Ids,
    signs: Signs,
    salt: np.uint64,
    counts: Ints,
    sums: Ints,
) -> None:
    quarter = len(counts) // QUARTERS
    for row in range(len(ids)):
        if row + ROWS_AHEAD < len(ids):
            prefetch(data, starts[row + ROWS_AHEAD])
        fingerprint, sign = fingerprints[row] & _LOW_BITS, signs[row]
        hashed = item_hash(ids[row], fingerprint, salt)
        item = _item(data, starts[row], ends[row], ids[row], fingerprint, check_of(hashed))
        for cell in cells_of(hashed, quarter):
            counts[U(cell)] += sign
            _add_item(sums, cell, item, sign < 0)
