"""Reads and arithmetic that kernels need and Numba has no words for."""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from streamsketch.arrays import Bytes, signed
from streamsketch.compiled import inline_kernel

LANES = 16
_VECTOR = ir.VectorType(ir.IntType(8), LANES)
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
    while at < end and at + LANES <= len(data):
        plain = _count_plain_lanes(data, at)
        at += plain
        if plain < LANES:
            return at
    byte = peek(data, at, end)
    while (byte >= 32) & (byte < 128) & (byte != 34) & (byte != 92):
        at += 1
        byte = peek(data, at, end)
    return at


@inline_kernel
def skip_digits(data: Bytes, at: int, end: int) -> int:
    """The first byte from `at` that is no digit, or `end`."""
    if at < end and at + LANES <= len(data):
        digits = _count_digit_lanes(data, at)
        if digits < LANES:
            return min(at + digits, end)
    while is_digit(peek(data, at, end)):
        at += 1
    return at


@inline_kernel
def common_lanes(data: Bytes, at: int, other: Bytes, other_at: int) -> int:
    """How many leading bytes agree, up to LANES. Unchecked: that many must be there in both."""
    return _count_equal_lanes(data, at, other, other_at)


def _load_lanes(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    address = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=1)


def _test_lanes(builder: Any, lanes: Any, *tests: tuple[str, str]) -> Any:
    """Where any test holds. As signed bytes, those outside ASCII are below all others."""
    each = (builder.icmp_signed(test, lanes, _VECTOR([ord(byte)] * LANES)) for test, byte in tests)
    return reduce(builder.or_, each)


def _first_lane(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(LANES))
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))


def _lane_counter(*stops: tuple[str, str]) -> Any:
    """Counts the bytes before the first that passes a test. Unchecked: LANES must be there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _load_lanes(context, builder, signature.args[0], *args)
        return _first_lane(builder, _test_lanes(builder, lanes, *stops))

    return _intrinsic(lambda _, data, at: (types.int64(data, types.int64), emit))


_count_plain_lanes = _lane_counter(("<", " "), ("==", '"'), ("==", "\\"))
_count_digit_lanes = _lane_counter(("<", "0"), (">", "9"))


@_intrinsic
def _count_equal_lanes(_: Any, data: Any, at: Any, other: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = (_load_lanes(context, builder, signature.args[i], *args[i : i + 2]) for i in (0, 2))
        return _first_lane(builder, builder.icmp_signed("!=", *both))

    return types.int64(data, types.int64, other, types.int64), emit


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
