"""What a column's keys look like, to explain a join in which none of them match."""

import re

import msgspec
import numpy as np

from streamsketch.arrays import Signs
from streamsketch.keys.canonical import PART_MARK
from streamsketch.keys.texts import Texts

_LOOKED_AT = 16
_SHAPES = {
    "whole numbers": rb"-?(0|[1-9]\d*)",
    "digits with leading zeros": rb"0\d+",
    "numbers with a decimal point": rb"-?\d*\.\d+",
    "dates or instants": rb"\d{4}-\d\d-\d\d.*",
    "composite": b"%c.*" % PART_MARK,
    "binary": rb".*[\x00-\x08\x0e-\x1f].*",
    "text with spaces around it": rb"\s.*|.*\s",
    "upper-case text": rb"[^a-z]*",
    "text": rb".*",
}
_NAMES = list(_SHAPES)
_SHAPE = re.compile(
    b"|".join(b"(?P<s%d>%s)" % pair for pair in enumerate(_SHAPES.values())), re.DOTALL
)


class KeyProfile(msgspec.Struct, frozen=True, array_like=True):
    """Counts over a column's first keys. It holds none of their text."""

    shapes: tuple[int, ...] = (0,) * len(_SHAPES)
    total_bytes: int = 0

    @property
    def complete(self) -> bool:
        return sum(self.shapes) >= _LOOKED_AT

    def with_keys(self, keys: Texts, start: int, stop: int, signs: Signs) -> "KeyProfile":
        """Retractions are passed over: deleting a key that is not held changes nothing."""
        shapes, total_bytes = list(self.shapes), self.total_bytes
        for row in np.flatnonzero(signs[start:stop] > 0)[: _LOOKED_AT - sum(shapes)].tolist():
            key = keys[start + row]
            match = _SHAPE.fullmatch(key[:200])
            shapes[int(match.lastgroup[1:]) if match and match.lastgroup else -1] += 1
            total_bytes += len(key)
        return KeyProfile(tuple(shapes), total_bytes)

    def __add__(self, other: "KeyProfile") -> "KeyProfile":
        shapes = tuple(map(sum, zip(self.shapes, other.shapes, strict=True)))
        return KeyProfile(shapes, self.total_bytes + other.total_bytes)

    def __str__(self) -> str:
        if not (seen := sum(self.shapes)):
            return "unknown"
        most = max(self.shapes)
        shape = _NAMES[self.shapes.index(most)]
        kind = f"numeric ({shape})" if self.shapes.index(most) < 3 else shape
        share = "" if most == seen else "mostly "
        return f"{share}{kind}, typical length {self.total_bytes / seen:.0f}"
