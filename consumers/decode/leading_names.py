"""Finds the kinds of JSON message in a batch by their first member's name, without parsing them."""

import numpy as np

from consumers.decode.intrinsics import VECTOR_BYTES, common_prefix
from streamsketch.arrays import Bytes, Ints, flat
from streamsketch.compiled import kernel
from streamsketch.keys.texts import Texts

_MOST_NAMES = 8  # more than a topic has producers, and few enough to search in a loop
_NAME_BYTES = 7  # that tell names apart; they fit a signed word
_QUOTE = ord('"')
_FRAMING_BYTES = 5
_SEARCHED_BYTES = 64


def name_code(name: bytes) -> int:
    return int.from_bytes(name[:_NAME_BYTES], "big")


_SCHEMA, _PAYLOAD = name_code(b"schema"), name_code(b"payload")


def leading_names(messages: Texts) -> tuple[dict[int, int], bool]:
    """The first message with each of a few leading names, by the name's code.

    Also returns whether any message starts as Kafka Connect's envelope does.
    """
    codes, firsts = np.zeros(_MOST_NAMES, np.int64), np.full(_MOST_NAMES, -1)
    enveloped = _scan(messages.data, flat(messages.starts), flat(messages.ends), codes, firsts)
    found = zip(codes.tolist(), firsts.tolist(), strict=True)
    return {code: first for code, first in found if first >= 0}, enveloped


@kernel
def _scan(data: Bytes, starts: Ints, ends: Ints, codes: Ints, firsts: Ints) -> bool:
    """`codes[:count]` are distinct, and `previous` is that of the message before."""
    count, previous, enveloped = 0, -1, False
    earlier, looked_at = 0, VECTOR_BYTES + 1  # the start and length of the bytes that gave it
    for message in range(len(starts)):
        at, end, code = starts[message], min(ends[message], starts[message] + _SEARCHED_BYTES), 0
        can_compare = at + looked_at <= end and max(at, earlier) + VECTOR_BYTES <= len(data)
        if can_compare and common_prefix(data, at, data, earlier) >= looked_at:
            continue
        if at < end and data[np.uint64(at)] == 0:
            at += _FRAMING_BYTES
        while at < end and data[np.uint64(at)] != _QUOTE:
            at += 1
        at, end = at + 1, min(end, at + 1 + _NAME_BYTES)
        while at < end and data[np.uint64(at)] != _QUOTE:
            code, at = code << 8 | int(np.int64(data[np.uint64(at)])), at + 1
        earlier, is_whole = starts[message], at < ends[message]
        looked_at = at + (at < end) - earlier if is_whole else VECTOR_BYTES + 1
        if code != previous:
            previous, known = code, 0
            enveloped |= code in (_SCHEMA, _PAYLOAD)
            while known < count and codes[known] != code:
                known += 1
            if known == count and count < len(codes):
                codes[count], firsts[count], count = code, message, count + 1
    return enveloped
