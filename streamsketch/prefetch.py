"""Asking the processor for memory before a kernel needs it."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from streamsketch.arrays import Bytes
from streamsketch.compiled import inline_kernel

#: How far ahead a loop that skips about should ask.
ROWS_AHEAD = 16
_BYTES_AHEAD, _LINE_BYTES = 1536, 64

_intrinsic: Any = extending.intrinsic  # callers leave out its first parameter


@inline_kernel
def prefetch(array: np.ndarray, index: int) -> None:
    """Only a hint, so `index` may lie outside the flat array."""
    _prefetch(array, np.int64(index))


@inline_kernel
def prefetch_after(data: Bytes, start: int, end: int) -> None:
    """For a loop over neighbouring spans: as many bytes as this span has, some way ahead."""
    at, stop = start, min(end, start + _BYTES_AHEAD)
    while at < stop:
        prefetch(data, at + _BYTES_AHEAD)
        at += _LINE_BYTES


@_intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        address = builder.bitcast(builder.gep(data, [args[1]]), pointer)
        reading, into_all_caches, not_code = number(0), number(3), number(1)
        builder.call(hint, [address, reading, into_all_caches, not_code])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit
