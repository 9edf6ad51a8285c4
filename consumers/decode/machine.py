"""Reads and arithmetic that kernels need and Numba has no words for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from streamsketch.arrays import Bytes, signed
from streamsketch.compiled import inline_kernel

_LANES = 16
_intrinsic: Any = extending.intrinsic  # callers leave out its first parameter


@inline_kernel
def peek(data: Bytes, at: int, end: int) -> int:
    """The byte at `at`, or 0 from `end` on. No text format allows a 0, so scans stop there."""
    return signed(data[np.uint64(at)]) if at < end else 0  # unsigned: no test for negatives


@inline_kernel
def is_digit(byte: int) -> bool:
    return (byte >= 48) & (byte <= 57)


@inline_kernel
def skip_plain_text(data: Bytes, at: int, end: int) -> int:
    """The first quote, backslash, control or non-ASCII byte from `at`; `end` or more if none."""
    while at < end and at + _LANES <= len(data):
        plain = _count_plain_lanes(data, at)
        at += plain
        if plain < _LANES:
            return at
    byte = peek(data, at, end)
    while (byte >= 32) & (byte < 128) & (byte != 34) & (byte != 92):
        at += 1
        byte = peek(data, at, end)
    return at


@_intrinsic
def _count_plain_lanes(_: Any, data: Any, at: Any) -> Any:
    """Unchecked: the caller makes sure that 16 bytes are there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        vector = ir.VectorType(ir.IntType(8), _LANES)
        address = builder.bitcast(builder.gep(array.data, [args[1]]), vector.as_pointer())
        lanes = builder.load(address, align=1)
        # As signed bytes, those outside ASCII are below a space too.
        below, quote, backslash = (
            builder.icmp_signed(test, lanes, ir.Constant(vector, [ord(byte)] * _LANES))
            for test, byte in (("<", " "), ("==", '"'), ("==", "\\"))
        )
        bits = builder.bitcast(builder.or_(below, builder.or_(quote, backslash)), ir.IntType(16))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(data, types.int64), emit


@_intrinsic
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of an unsigned 128-bit product."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


@_intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit
