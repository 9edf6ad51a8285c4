"""64-bit hashes of rows, by which the checks on change events recognise a row or a position."""

import numpy as np

from consumers.fields import Field
from streamsketch.arrays import Ids
from streamsketch.keys.hashing import key_ids


def digests_of(*parts: Ids) -> Ids:
    """Combine several hashes of each row into one. Digests are stored, so this never changes."""
    digests = parts[0]
    for part in parts[1:]:
        digests = (digests ^ (digests >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + part
    return digests


def ids_of(field: Field) -> Ids:
    """Hash each row's text and number."""
    return key_ids(field.texts) ^ np.nan_to_num(field.numbers).view(np.uint64)
