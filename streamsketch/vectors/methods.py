"""The table of methods, and the two ways to get a vector sketch."""

from importlib import import_module
from typing import Any

from streamsketch.errors import IncompatibleError, UsageError
from streamsketch.vectors.base import VectorSketch, present_rows, read_stored

#: Each method's class. It lives in the module of the method's name, imported on first use.
METHODS = {
    "streaming-priority": "StreamingPriority",
    "priority": "PrioritySample",
    "threshold": "ThresholdSample",
    "countsketch": "CountSketch",
    "jl": "DenseProjection",
    "kmv": "MinimumValues",
    "minhash": "MinHash",
    "weighted-minhash": "WeightedMinHash",
    "weighted-jaccard": "WeightedJaccard",
    "binsketch": "BinSketch",
}


def sketch_vector(
    keys: Any,
    values: Any = None,
    *,
    method: str = "priority",
    nbytes: int = 16384,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Sketch, in about `nbytes` bytes, the vector that maps each key to the sum of its values.

    Without values every row counts 1. A row with a missing key or value is skipped. Sketches can
    be compared when their method, seed and options agree. docs/methods.md lists the methods, their
    options and the questions that each answers.

    >>> a = sketch_vector(["x", "y", "x"], [1.0, 2.0, 3.0])
    >>> a.inner_product(sketch_vector(["x", "z"], [10.0, 5.0]))
    40 (exact)
    >>> a
    VectorSketch(method='priority', nbytes=16384, seed=0, weight='l2', events=3, skipped=0)
    """
    sketch = method_class(method)(nbytes, seed, **options)
    sketch._count(*present_rows(keys, values))
    return sketch


def sketch_from_bytes(data: bytes) -> Any:
    """The vector sketch that `to_bytes` stored, of any method.

    >>> stored = sketch_vector([1, 2, 3], method="kmv", nbytes=1024).to_bytes()
    >>> sketch_from_bytes(stored)
    VectorSketch(method='kmv', nbytes=1024, seed=0, events=3, skipped=0)
    """
    method = read_stored(data)[0].method
    if method not in METHODS:
        raise IncompatibleError(f"this release has no method {method!r}; upgrade streamsketch")
    return method_class(method).from_bytes(data)


def method_class(method: str) -> type[VectorSketch]:
    if not isinstance(method, str) or method not in METHODS:
        raise UsageError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    module = import_module(f"streamsketch.vectors.{method.replace('-', '_')}")
    return getattr(module, METHODS[method])
