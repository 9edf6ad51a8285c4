"""Puts the differences of many buckets together into one list and one count.

Each bucket's table is listed on its own, so capacity is per bucket and a difference has a time. A
row that the two sides put in different buckets shows with opposite signs in two lists, and cancels.
If too many rows do that, no bucket can be listed, but the sum of all their tables still can.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamsketch.difference.counting import estimated_rows, fewest_rows
from streamsketch.difference.items import Item
from streamsketch.difference.table import LookupTable
from streamsketch.estimate.intervals import clipped
from streamsketch.estimate.result import Estimate

Items = Counter[Item]  # how many more times the left side has each; negative for the right


@dataclass(frozen=True, slots=True)
class Peeled:
    """The left side's table less the right side's, and the items that were listed from it."""

    table: LookupTable | None  # None if the sides are equal
    items: Items
    rest: LookupTable | None  # None if `items` is all of it

    @classmethod
    def of(cls, table: LookupTable | None) -> "Peeled":
        if table is None or table.empty:
            return cls(None, Counter(), None)
        items, rest = table.listed()
        return cls(table, items, None if rest.empty else rest)

    @property
    def nbytes(self) -> int:
        return sum(t.nbytes for t in (self.table, self.rest) if t) + 300 * len(self.items)


class KeyDifference(NamedTuple):
    item: Item  # any one of the key's
    kind: str  # the side that has more rows of the key, or "changed"
    rows: int
    bucket: int | None  # the first in which it was found


@dataclass(frozen=True, slots=True)
class Comparison:
    """How two sides differ over some buckets."""

    keys: list[KeyDifference]
    unclassified: list[Item]  # keys that differ, of which some rows may not have been read back
    complete: bool
    differing_rows: Estimate
    fewest_rows: int  # that differ for certain
    by_bucket: list[Estimate]
    moved_rows: int  # seen to be equal on both sides, but in different buckets


def compare(
    buckets: Sequence[Peeled],
    margins: Iterable[Peeled],
    confidence: float,
    *,
    has_fingerprints: bool,
    may_move: bool,
) -> Comparison:
    """Compare over `buckets`. A row whose twin is in `margins`, just outside, does not differ.

    `may_move` says that the sides need not agree on a row's time.
    """
    moved = _moved_rows([bucket.items for bucket in buckets])
    items, rest, settled = _net(buckets, may_move or moved > 0)
    outside = _sum(margin.items for margin in margins)
    for item in items.keys() & outside.keys():
        if items[item] * outside[item] < 0:
            twins = min(abs(items[item]), abs(outside[item]))
            items[item] -= twins if items[item] > 0 else -twins
            moved += twins
    items = _sum([items])
    listed = _rows(items)
    by_bucket, found_in = _attributed(buckets, items, rest is None, confidence)
    if rest is None:
        keys = _by_key(items, found_in)
        return Comparison(keys, [], True, Estimate.certain(listed), listed, by_bucket, moved)
    sure, unclassified = [], []
    for key in _by_key(items, found_in):
        # The other half of a changed row may be among those that could not be read back.
        if key.kind == "changed" or not has_fingerprints or key.item in settled:
            sure.append(key)
        else:
            unclassified.append(key.item)
    total = _beyond(listed, rest, confidence)
    return Comparison(
        sure, unclassified, False, total, listed + fewest_rows(rest), by_bucket, moved
    )


def _net(buckets: Sequence[Peeled], may_move: bool) -> tuple[Items, LookupTable | None, Items]:
    """Add up the buckets.

    Returns the listed items, a table of any that cannot be listed, and those of the listed items
    that the unlisted ones cannot cancel.
    """
    listed = _sum(bucket.items for bucket in buckets if bucket.rest is None)
    if not (overfull := [bucket for bucket in buckets if bucket.rest is not None]):
        return listed, None, listed
    together = Peeled.of(_total(bucket.table for bucket in buckets))
    if together.rest is None:
        return together.items, None, together.items
    unread = Peeled.of(_total(bucket.rest for bucket in overfull))
    if unread.rest is not None and (may_move or _cancel(overfull, unread.rest)):
        # A row read from one bucket may have its twin among the unread rows of another.
        return together.items, together.rest, Counter()
    return _sum([listed, unread.items, *(each.items for each in overfull)]), unread.rest, listed


def _cancel(overfull: Sequence[Peeled], total: LookupTable) -> bool:
    """Whether the rows that could not be listed mostly cancel between buckets.

    If they were unrelated, the variance of the total's cells would be the sum of the buckets'.
    """
    return 2 * total.counts.var() < sum(each.rest.counts.var() for each in overfull if each.rest)


def _attributed(
    buckets: Sequence[Peeled], items: Items, complete: bool, confidence: float
) -> tuple[list[Estimate], dict[Item, int]]:
    """Return each bucket's share of the differing rows, and the first bucket of each item."""
    waiting, shares = Counter(items), []
    found_in: dict[Item, int] = {}
    for number, bucket in enumerate(buckets):
        share = 0
        for item, count in bucket.items.items():
            if count * waiting[item] > 0:
                rows = min(abs(count), abs(waiting[item]))
                waiting[item] -= rows if count > 0 else -rows
                share += rows
                found_in.setdefault(item, number)
        shares.append(share)
    unplaced, estimates = _rows(waiting), []
    overfull = [number for number, bucket in enumerate(buckets) if bucket.rest is not None]
    if len(overfull) == 1:
        found_in |= dict.fromkeys(items.keys() - found_in.keys(), overfull[0])
    for bucket, share in zip(buckets, shares, strict=True):
        if bucket.rest is None or (complete and not unplaced):
            estimates.append(Estimate.certain(share))
        elif complete:
            most = share + unplaced
            guess = clipped(_beyond(share, bucket.rest, confidence), share, most)
            estimates.append(Estimate(guess.value, share, most))
        else:
            estimates.append(_beyond(share, bucket.rest, confidence))
    return estimates, found_in


def _by_key(items: Items, found_in: dict[Item, int]) -> list[KeyDifference]:
    """Pair each key's surplus rows on the left with those on the right, as changed rows."""
    groups: dict[int, list[Item]] = defaultdict(list)
    for item in items:
        groups[item.key_id].append(item)
    keys = []
    for group in groups.values():
        left = sum(items[item] for item in group if items[item] > 0)
        right = -sum(items[item] for item in group if items[item] < 0)
        bucket = min((found_in[item] for item in group if item in found_in), default=None)
        changed = min(left, right)
        for kind, rows in (("left", left - changed), ("right", right - changed)):
            if rows:
                keys.append(KeyDifference(group[0], kind, rows, bucket))
        if changed:
            keys.append(KeyDifference(group[0], "changed", changed, bucket))
    return sorted(keys, key=lambda key: (key.bucket or 0, key.item.key, key.item.key_id))


def _beyond(listed: int, rest: LookupTable, confidence: float) -> Estimate:
    """Add the rows that were listed to an estimate of those left in `rest`."""
    more = estimated_rows(rest, confidence)
    value, low, high = (listed + (x or 0) for x in (more.value, more.low, more.high))
    return Estimate(value, low, high, reason=more.reason)


def _total(tables: Iterable[LookupTable | None]) -> LookupTable:
    first, *others = filter(None, tables)
    total = first.copy()
    for table in others:
        total.merge(table)
    return total


def _sum(lists: Iterable[Items]) -> Items:
    total: Items = Counter()
    for items in lists:
        total.update(items)
    return Counter({item: count for item, count in total.items() if count})


def _rows(items: Items) -> int:
    return sum(map(abs, items.values()))


def _moved_rows(lists: Sequence[Items]) -> int:
    return (sum(map(_rows, lists)) - _rows(_sum(lists))) // 2
