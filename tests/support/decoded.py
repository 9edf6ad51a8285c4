"""Messages for a Decoder, and what it gave in a form that compares with Python values."""

import json
import math

import numpy as np

from consumers.fields import NUMBER, OTHER, field_of
from consumers.records import Records
from streamsketch.keys.canonical import canonical_key
from streamsketch.keys.texts import Texts


def records_of(messages, keys=None, first_offset=0):
    """Takes bytes, or anything that JSON can spell."""

    def texts(items):
        return Texts.of(
            item if item is None or isinstance(item, bytes) else json.dumps(item).encode()
            for item in items
        )

    offsets = first_offset + np.arange(len(messages))
    return Records(texts(keys or [None] * len(messages)), texts(messages), offsets, offsets + 1)


def meanings(field):
    """For each row: its kind, the key that it would be, and its number."""
    rows = []
    for index, (kind, number) in enumerate(zip(field.kinds, field.numbers.tolist(), strict=True)):
        key = b"" if kind == OTHER else field.texts[index]
        if kind == NUMBER and not key and math.isfinite(number):
            key = canonical_key(number)
        rows.append((int(kind), key, None if math.isnan(number) else number))
    return rows


def meanings_of(values):
    return meanings(field_of(values))


def rejected(decoded):
    return {reason: indexes.tolist() for reason, indexes in decoded.rejections.items()}
