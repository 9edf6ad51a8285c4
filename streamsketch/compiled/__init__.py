"""The decorators for hot loops: Numba kernels that release the GIL and are cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from streamsketch.compiled.dispatcher import Kernel

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """A kernel that makes no arrays. It counts no references, so passing arrays on is free."""
    return cast(F, Kernel(function))


def inline_kernel(function: F) -> F:
    """A small `kernel` that is always inlined into the kernels that call it."""
    return cast(F, Kernel(function, forceinline=True))


def summing_kernel(function: F) -> F:
    """A `kernel` that may add in any order, and so with vector instructions. Never for state."""
    return cast(F, Kernel(function, fastmath={"reassoc", "contract"}))
