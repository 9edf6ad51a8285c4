"""Sorting a batch's rows by column, segment and bucket, keeping log order within each group."""

from dataclasses import dataclass

import numpy as np

from streamsketch.arrays import Bytes, Ints
from streamsketch.column.rows import Rows
from streamsketch.compiled import inline_kernel, kernel
from streamsketch.keys.hashing import mix
from streamsketch.keys.texts import Texts

_FIRST_SLOTS = 1024


@dataclass(frozen=True, slots=True)
class Groups:
    """Groups are numbered in the order of their first rows."""

    numbers: Ints  # for each row
    firsts: Ints  # for each group, its first row

    def __len__(self) -> int:
        return len(self.firsts)

    def split(self, other: "Groups") -> "Groups":
        """Rows stay together only if they are together in both."""
        if len(other) == 1 or len(self) == 1:
            return self if len(other) == 1 else other
        return by_number(self.numbers * len(other) + other.numbers)

    def joined(self, names: list[str]) -> tuple["Groups", list[str]]:
        """Groups of one name as one group, and the name of each."""
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        if len(numbers) == len(names):
            return self, names
        return by_number(np.array([numbers[name] for name in names])[self.numbers]), list(numbers)


def one_group(count: int) -> Groups:
    return Groups(np.zeros(count, np.int64), np.zeros(1, np.int64))


def by_number(labels: Ints) -> Groups:
    numbers, firsts = np.empty_like(labels), np.empty_like(labels)
    slots = _FIRST_SLOTS
    while (count := _number_labels(labels, np.full(slots, -1), numbers, firsts)) < 0:
        slots *= 16
    return Groups(numbers, firsts[:count])


def by_text(texts: Texts) -> Groups:
    starts, ends = np.ascontiguousarray(texts.starts), np.ascontiguousarray(texts.ends)
    numbers, firsts = np.empty_like(starts), np.empty_like(starts)
    slots = _FIRST_SLOTS
    while (
        count := _number_texts(texts.data, starts, ends, np.full(slots, -1), numbers, firsts)
    ) < 0:
        slots *= 16
    return Groups(numbers, firsts[:count])


def gathered(rows: Rows, groups: Groups) -> tuple[Rows, list[int]]:
    """The rows in group order, and where each group starts and the last one ends."""
    bounds = np.zeros(len(groups) + 1, np.int64)
    if _bound_groups(groups.numbers, bounds):
        return rows, bounds.tolist()
    order = np.empty(len(rows), np.int64)
    _order_rows(groups.numbers, bounds.copy(), order)
    return rows.take(order), bounds.tolist()


# Both numbering kernels: `table` has a power of two of slots, each -1 or a group's number. They
# give the count of groups, or -1 as soon as the table is over a quarter full.
@kernel
def _number_labels(labels: Ints, table: Ints, numbers: Ints, firsts: Ints) -> int:
    mask, count = len(table) - 1, 0
    for row in range(len(labels)):
        if row and labels[row] == labels[row - 1]:
            numbers[row] = numbers[row - 1]
            continue
        slot = np.int64(mix(np.uint64(labels[row])) >> np.uint64(1)) & mask
        while table[slot] >= 0 and labels[firsts[table[slot]]] != labels[row]:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            if 4 * count > mask:
                return -1
            table[slot], firsts[count] = count, row
            count += 1
        numbers[row] = table[slot]
    return count


@kernel
def _number_texts(
    data: Bytes, starts: Ints, ends: Ints, table: Ints, numbers: Ints, firsts: Ints
) -> int:
    mask, count = len(table) - 1, 0
    for row in range(len(starts)):
        start, length = starts[row], max(ends[row] - starts[row], 0)
        slot = np.int64(_digest(data, start, length) >> np.uint64(1)) & mask
        while table[slot] >= 0:
            first = firsts[table[slot]]
            if max(ends[first] - starts[first], 0) == length and _same(
                data, starts[first], start, length
            ):
                break
            slot = (slot + 1) & mask
        if table[slot] < 0:
            if 4 * count > mask:
                return -1
            table[slot], firsts[count] = count, row
            count += 1
        numbers[row] = table[slot]
    return count


@inline_kernel
def _digest(data: Bytes, start: int, length: int) -> np.uint64:
    digest = np.uint64(0xCBF29CE484222325)
    for at in range(np.uint64(start), np.uint64(start + length)):
        digest = (digest ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
    return mix(digest)


@inline_kernel
def _same(data: Bytes, one: int, other: int, length: int) -> bool:
    at = 0
    while at < length and data[np.uint64(one + at)] == data[np.uint64(other + at)]:
        at += 1
    return at == length


# Fills `bounds` from zeros. True if the rows are in group order as they stand.
@kernel
def _bound_groups(numbers: Ints, bounds: Ints) -> bool:
    in_order, previous = True, 0
    for number in numbers:
        bounds[number + 1] += 1
        in_order &= number >= previous
        previous = number
    for group in range(1, len(bounds)):
        bounds[group] += bounds[group - 1]
    return in_order


@kernel
def _order_rows(numbers: Ints, places: Ints, order: Ints) -> None:
    for row in range(len(numbers)):
        order[places[numbers[row]]] = row
        places[numbers[row]] += 1
