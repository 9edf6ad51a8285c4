"""The flat arrays that kernels take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ids: TypeAlias = NDArray[np.uint64]
Ints: TypeAlias = NDArray[np.int64]
Signs: TypeAlias = NDArray[np.int8]
Slots: TypeAlias = NDArray[np.int32]

#: In a kernel `int(x)` keeps an unsigned type, and mixing that with a signed one gives a float.
signed: Any = np.int64


def flat(array: Any, dtype: Any = None) -> Any:
    """Contiguous and writable, copied only if need be, so that a kernel compiles just once."""
    if type(array) is np.ndarray and array.flags.carray and (dtype is None or array.dtype == dtype):
        return array  # `require` takes ten times as long to find that
    return np.require(array, dtype, ["C", "A", "W", "E"])
