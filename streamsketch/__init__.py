"""Join sizes, inner products and post-join statistics from small sketches of streams.

The names in `__all__` are public, with the members that docs/python.md lists. Every other module
is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamsketch.errors import StreamsketchError

if TYPE_CHECKING:
    from streamsketch.column.sketch import ColumnSketch
    from streamsketch.estimate.join import join
    from streamsketch.estimate.result import Estimate, JoinResult
    from streamsketch.query.store import open_store
    from streamsketch.vectors.methods import sketch_from_bytes, sketch_vector

__all__ = [
    "ColumnSketch",
    "Estimate",
    "JoinResult",
    "StreamsketchError",
    "join",
    "open_store",
    "sketch_from_bytes",
    "sketch_vector",
]

# Loaded on first use, so that a command pays only for what it needs.
_HOMES = {
    "ColumnSketch": "column.sketch",
    "Estimate": "estimate.result",
    "JoinResult": "estimate.result",
    "join": "estimate.join",
    "open_store": "query.store",
    "sketch_from_bytes": "vectors.methods",
    "sketch_vector": "vectors.methods",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsketch' has no attribute {name!r}")
    return getattr(import_module(f"streamsketch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
