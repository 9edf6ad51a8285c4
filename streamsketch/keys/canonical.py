"""The canonical text of one key. This rule is part of the stored format."""

import datetime as dt
import struct
import unicodedata
import uuid
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from streamsketch.errors import InputError
from streamsketch.limits import MAX_KEY_BYTES

#: Starts each part of a composite key, before its length. UTF-8 never holds this byte.
PART_MARK = 0xFF

_EPOCH = dt.datetime(1970, 1, 1)


def canonical_key(value: object) -> bytes | None:
    """The bytes by which a key is compared, or None for a missing or empty key.

    >>> canonical_key(42) == canonical_key(42.0) == canonical_key("42")
    True
    >>> canonical_key(dt.datetime(2013, 1, 1, 10))
    b'2013-01-01T10:00:00Z'
    """
    match value:
        case str():
            return _text(value) or None
        case bool() | np.bool_():
            return b"true" if value else b"false"
        case np.timedelta64():
            pass  # NumPy counts it among the integers
        case int() | np.integer():
            return format(Decimal(int(value)), "f").encode()
        case float() | np.floating():
            # The shortest digits that give the number back: a float32's 0.1 is "0.1".
            return number_text(Decimal(str(value)))
        case Decimal():
            return number_text(value)
        case bytes() | bytearray() | memoryview():
            return bytes(value) or None
        case _ if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return None
        case dt.datetime():
            elapsed = value.replace(tzinfo=None) - _EPOCH - (value.utcoffset() or dt.timedelta())
            micros = elapsed // dt.timedelta(microseconds=1)
            return instant_text(micros * 1000 + getattr(value, "nanosecond", 0))
        case dt.date():
            return value.isoformat().encode()
        case np.datetime64():
            return _numpy_time(value)
        case uuid.UUID():
            return str(value).encode()
        case tuple() | list() if value:
            return composite_key([canonical_key(part) for part in value])
    raise InputError(
        f"a {type(value).__name__} cannot be a key; use text, a number, a boolean, bytes, a date, "
        "an instant, a UUID or a tuple of them",
        code="bad_key",
    )


def composite_key(parts: Sequence[bytes | None]) -> bytes | None:
    """As in SQL, a key with a missing part matches nothing."""
    if len(parts) == 1:
        return parts[0]
    if not all(parts):
        return None
    return b"".join(struct.pack("<BI", PART_MARK, len(part)) + part for part in parts if part)


def number_text(number: Decimal) -> bytes | None:
    """Plain digits: no exponent, no trailing zeros after the point, no negative zero."""
    if number.is_nan():
        return None
    if number.is_zero():
        return b"0"
    if number.is_infinite() or abs(number.adjusted()) > MAX_KEY_BYTES:
        raise InputError(f"the number {number:.3e} cannot be a key", code="bad_key")
    digits = format(number, "f")
    return (digits.rstrip("0").rstrip(".") if "." in digits else digits).encode()


def instant_text(epoch_ns: int) -> bytes:
    """ISO 8601 in UTC, with as many digits of the second as it needs."""
    seconds, nanos = divmod(epoch_ns, 10**9)
    fraction = f".{nanos:09d}".rstrip("0") if nanos else ""
    try:
        return f"{(_EPOCH + dt.timedelta(seconds=seconds)).isoformat()}{fraction}Z".encode()
    except OverflowError:
        raise InputError(
            "an instant as a key must lie in years 1 to 9999", code="bad_key"
        ) from None


def _text(value: str) -> bytes:
    try:
        return (value if value.isascii() else unicodedata.normalize("NFC", value)).encode()
    except UnicodeEncodeError:
        raise InputError(f"the key {value[:40]!a} is not valid Unicode", code="bad_key") from None


def _numpy_time(value: np.datetime64) -> bytes | None:
    if np.isnat(value):
        return None
    unit = np.datetime_data(value.dtype)[0]
    if unit in ("Y", "M", "W", "D"):
        return str(value.astype("M8[D]")).encode()
    if unit in ("ns", "ps", "fs", "as"):
        return instant_text(int(value.astype("M8[ns]").astype(np.int64)))
    return instant_text(int(value.astype("M8[us]").astype(np.int64)) * 1000)
