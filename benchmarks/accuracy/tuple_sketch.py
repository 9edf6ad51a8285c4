"""The inner product from Apache DataSketches' tuple sketch, with a double for each key."""

import struct

from benchmarks.accuracy.trials import Pair
from benchmarks.page import SkipSection

_ENTRY_BYTES = 16


def tuple_products(pair: Pair, nbytes: int, seeds: int) -> tuple[list[float], int]:
    """An estimate for each seed, and the first seed's larger stored size.

    A trimmed tuple sketch depends only on each key's sum, so pass the sums, to save time.
    """
    try:
        import datasketches
    except ImportError:
        raise SkipSection("datasketches is missing; install the benchmark extra") from None

    class Doubles(datasketches.PyObjectSerDe):
        def get_size(self, _: float) -> int:
            return 8

        def to_bytes(self, item: float) -> bytes:
            return struct.pack("<d", item)

    def build(keys: list[int], sums: list[float], seed: int):
        log_entries = (nbytes // _ENTRY_BYTES).bit_length() - 1
        policy = datasketches.AccumulatorPolicy()
        sketch = datasketches.update_tuple_sketch(policy, log_entries, seed=9001 + seed)
        for key, value in zip(keys, sums, strict=True):
            sketch.update(key, value)
        sketch.trim()
        return sketch.compact()

    sides = [(v.ids.view("i8").tolist(), v.values.tolist()) for v in pair]
    estimates = []
    for seed in range(seeds):
        a, b = (build(*side, seed) for side in sides)
        held = dict(iter(b))
        shared = sum(value * held.get(key, 0.0) for key, value in a)
        estimates.append(shared / min(a.theta, b.theta))
    return estimates, max(len(build(*side, 0).serialize(Doubles())) for side in sides)
