"""Fields read as canonical text: keys, segments and the names of columns."""

from collections.abc import Sequence

import numpy as np

from consumers.fields import BYTES, INSTANT, NUMBER, OTHER, TEXT, Field
from streamsketch.arrays import Flags
from streamsketch.keys.columns import float_texts, without
from streamsketch.keys.compose import composite, normalised
from streamsketch.keys.key_types import read_keys
from streamsketch.keys.texts import Texts

BINARY_TYPES = ("long", "int32")


def keys_of(parts: Sequence[Field], key_types: Sequence[str]) -> tuple[Texts, Flags]:
    """Each row's key, and whether any part of it cannot be one."""
    typed = [
        _typed(part, key_type)
        for part, key_type in zip(parts, key_types or ["auto"] * len(parts), strict=True)
    ]
    if len(typed) == 1:
        return typed[0]
    return composite([texts for texts, _ in typed]), np.logical_or.reduce([bad for _, bad in typed])


def texts_of(field: Field) -> tuple[Texts, Flags]:
    """Canonical text, and where a row has a value but no such text: an object, an infinity."""
    kinds, texts = field.kinds, field.texts
    highest = kinds.max(initial=0)
    if highest <= TEXT:
        return normalised(texts), np.zeros(len(field), np.bool_)
    unspelt, bad = texts.missing, kinds == OTHER
    if highest == OTHER:
        texts = without(texts, bad)
    if unspelt.any():
        bad |= unspelt & (kinds == INSTANT)
        unspelt &= kinds == NUMBER
        bad |= unspelt & np.isinf(field.numbers)
        if len(rows := np.flatnonzero(unspelt & ~bad)):
            texts = texts.replace(rows, float_texts(field.numbers[rows]))
    spelt = kinds == TEXT
    if not spelt.any():
        return texts, bad
    if highest < BYTES:
        return normalised(texts), bad
    return texts.replace(np.flatnonzero(spelt), normalised(texts.take(spelt))), bad


def _typed(field: Field, key_type: str) -> tuple[Texts, Flags]:
    texts, bad = texts_of(field)
    if key_type == "auto":
        return texts, bad
    binary = field.kinds == BYTES
    if key_type not in BINARY_TYPES or binary.all():
        texts, unreadable = read_keys(texts, key_type)
        return texts, bad | unreadable
    # One --key-type serves a binary message key and the field that holds the same number.
    digits, unreadable = read_keys(without(texts, binary), "int")
    if binary.any():
        decoded, unreadable[binary] = read_keys(texts.take(binary), key_type)
        digits = digits.replace(np.flatnonzero(binary), decoded)
    return digits, bad | unreadable
