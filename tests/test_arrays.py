import numpy as np
import pytest

from streamsketch.arrays import flat


@pytest.mark.parametrize("dtype", [np.float64, np.dtype(np.float64)])
def test_flat_converts_to_a_type_however_it_is_named_and_copies_only_then(dtype):
    converted = flat(np.arange(3), dtype)
    assert converted.dtype == np.float64
    assert flat(converted, dtype) is converted
