import numpy as np
import pytest

from streamsketch.column.selection import BINS, into_bins, smallest

RANDOM = np.random.default_rng(0)
NUMBERS = {
    "one": np.array([0.25]),
    "all equal": np.full(300, 0.5),
    "all infinite": np.full(5, np.inf),
    "uniform": RANDOM.random(3000),
    "few values": RANDOM.integers(0, 4, 3000) / 8,
    "close beside outliers": np.r_[1 + RANDOM.random(2000) * 1e-12, 0, 5e-324, 1e308, np.inf],
    "wide": np.exp(RANDOM.normal(0, 100, 3000)),
}


@pytest.mark.parametrize("numbers", NUMBERS.values(), ids=NUMBERS)
def test_every_place_holds_what_sorting_puts_there(numbers):
    binned, ends = np.empty_like(numbers), np.empty(BINS, np.int64)
    into_bins(numbers, binned, ends)
    places = np.random.default_rng(1).permutation(len(numbers))
    assert [smallest(binned, ends, k) for k in places] == np.sort(numbers)[places].tolist()
