"""Hashed vectors, the papers' synthetic pairs, and methods sized as the papers size them."""

import math
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from streamsketch.arrays import Floats, Ids
from streamsketch.vectors.base import present_rows
from streamsketch.vectors.methods import method_class
from streamsketch.vectors.missed_mass import sample_share
from streamsketch.vectors.sums import key_sums
from streamsketch.vectors.threshold import expected_count
from streamsketch.vectors.weighted_sample import SAMPLE_BITS


class Vector(NamedTuple):
    """Rows in arrival order."""

    ids: Ids
    values: Floats

    def summed(self) -> "Vector":
        return Vector(*key_sums(*self))


Pair = tuple[Vector, Vector]


@cache
def ids_of_integers(keys: int) -> Ids:
    return present_rows(np.arange(keys), None)[0]


def exact_product(pair: Pair) -> tuple[float, float]:
    """The inner product, and ‖a‖ ‖b‖, by which errors are scaled."""
    a, b = (vector.summed() for vector in pair)
    _, in_a, in_b = np.intersect1d(a.ids, b.ids, assume_unique=True, return_indices=True)
    product = (a.values[in_a] * b.values[in_b]).sum()
    return float(product), math.sqrt((a.values**2).sum() * (b.values**2).sum())


def overlapping(left: Floats, right: Floats, overlap: float) -> Pair:
    """Two vectors whose first entries, this share of them, have the same keys."""
    keys, shared = len(left), round(overlap * len(left))
    ids = ids_of_integers(2 * keys)
    return Vector(ids[:keys], left), Vector(np.r_[ids[:shared], ids[keys + shared :]], right)


def sketches(pair: Pair, method: str, nbytes: int, seed: int, **options: Any) -> list[Any]:
    return [method_class(method).of_ids(*vector, nbytes, seed, **options) for vector in pair]


def product(pair: Pair, method: str, nbytes: int, seed: int, **options: Any) -> float:
    a, b = sketches(pair, method, nbytes, seed, **options)
    return a.inner_product(b).value


def paper_bytes(method: str, doubles: int) -> int:
    """The `nbytes` at which a method holds as much as the papers give it for this storage.

    They charge a counter one double and a sample one and a half, and Threshold Sampling its
    expected size.
    """
    if method in ("countsketch", "jl"):
        return 8 * doubles
    return sample_bytes(method, 2 * doubles // 3)


def sample_bytes(method: str, samples: int) -> int:
    if method == "threshold":
        samples = next(room for room in count(samples) if expected_count(room) >= samples)
    bits = {"kmv": 128, "minhash": 96, "weighted-minhash": 96}.get(method, SAMPLE_BITS)
    nbytes = math.ceil(samples * bits / 8)
    if method in ("kmv", "minhash"):
        return next(budget for budget in count(nbytes) if sample_share(budget) >= nbytes)
    return nbytes


Contenders = dict[str, tuple[str, dict[str, Any]]]


def scaled_errors(
    make_pair: Callable[[np.random.Generator], Pair],
    contenders: Contenders,
    storages: list[int],
    trials: int,
) -> dict[str, Floats]:
    """|error| / (‖a‖ ‖b‖) by storage and trial. Each trial has its own pair and seed."""
    errors = {label: np.empty((len(storages), trials)) for label in contenders}
    for trial in range(trials):
        pair = make_pair(np.random.default_rng(trial))
        truth, scale = exact_product(pair)
        for label, (method, options) in contenders.items():
            for at, doubles in enumerate(storages):
                value = product(pair, method, paper_bytes(method, doubles), trial, **options)
                errors[label][at, trial] = abs(value - truth) / scale
    return errors
