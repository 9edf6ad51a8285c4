"""Fitting a proposal into a memory budget, by making sketches smaller and leaving sources out.

The bound is for full sketches: every bucket of every partition at its `size`.
"""

import math

from consumers.inspection.proposal import Proposal, ProposedSource
from consumers.inspection.sample import Skipped
from streamsketch.definition import DEFAULT_COLUMN_SIZE, DEFAULT_TABLE_SIZE

#: What the process needs whatever it keeps: code, compiled kernels and fetched messages.
PROCESS_MB = 600
#: The share of the rest that is for the worker's cache.
CACHE_SHARE = 0.25

# For each key of a column's `size`, rounded up from docs/sizing.md, with 40 bytes for its name.
_SEALED_KEY_BYTES, _OPEN_KEY_BYTES = 75, 250
_OPEN_BUCKETS = 3
_COLUMN_BYTES = 60_000  # of a partition's column, whatever its size
# A table's rows are in memory three times at most: held, replaced but not yet freed, and in a copy.
_TABLE_COPIES, _ROW_OVERHEAD_BYTES = 3, 64
_SNAPSHOTS_A_SECOND = 200  # each takes a few milliseconds in a local folder
_LEAST_SCALE, _MOST_TABLE_SHARES = 1 / 64, 16
# A source that joins nothing is halved as if it were this many times as large.
_UNJOINED_WEIGHT = 8


def column_size(source: ProposedSource) -> int:
    return round(DEFAULT_COLUMN_SIZE * source.scale)


def table_size(source: ProposedSource) -> int:
    """Return the rows for each partition. A topic's partitions share one table's worth."""
    sample = source.profile.sample
    shares = min(sample.partitions, _MOST_TABLE_SHARES) if sample.kind == "topic" else 1
    return round(DEFAULT_TABLE_SIZE * source.scale / shares)


def cache_bytes(memory_mb: int) -> int:
    return int((memory_mb - PROCESS_MB) * CACHE_SHARE * 2**20)


def snapshot_seconds(proposal: Proposal) -> int:
    """Return a second, or more where so many snapshots would leave no time for reading."""
    topics = [each for each in proposal.sources if each.profile.sample.kind == "topic"]
    states = sum((len(each.columns) + 1) * each.profile.sample.partitions for each in topics)
    return max(math.ceil(states / _SNAPSHOTS_A_SECOND), 1)


def most_bytes(source: ProposedSource) -> int:
    """Return about the most memory that a source's sketches can take."""
    sample, size = source.profile.sample, column_size(source)
    rows = len(sample.rows) / sample.share if sample.kind == "files" else math.inf
    row_bytes = sample.rows.nbytes / len(sample.rows) + _ROW_OVERHEAD_BYTES
    total = min(table_size(source) * sample.partitions, rows) * row_bytes * _TABLE_COPIES
    for column in source.columns:
        buckets = source.timing.most_buckets if source.timing and "bucket" in column else 1
        # A file's rows may be in any order, which keeps all its buckets open.
        opened = buckets if sample.kind == "files" else min(buckets, _OPEN_BUCKETS)
        key_bytes = _OPEN_KEY_BYTES * opened / buckets + _SEALED_KEY_BYTES
        total += min(size * buckets * sample.partitions, rows) * key_bytes
        total += _COLUMN_BYTES * sample.partitions
    return int(total)


def fit(proposal: Proposal, memory_mb: int) -> list[Skipped]:
    """Set the entries' sizes, halving the largest until all fit. Return the sources left out."""
    room = (memory_mb - PROCESS_MB) * 2**20 - cache_bytes(memory_mb)
    weights = {id(s): 1 if proposal.is_joined(s) else _UNJOINED_WEIGHT for s in proposal.sources}
    costs = {id(source): most_bytes(source) for source in proposal.sources}
    skipped = []
    while sum(costs.values()) > room:
        shrinkable = [source for source in proposal.sources if source.scale > _LEAST_SCALE]
        source = max(shrinkable or proposal.sources, key=lambda s: weights[id(s)] * costs[id(s)])
        if shrinkable:
            source.scale /= 2
            costs[id(source)] = most_bytes(source)
        else:
            proposal.remove(source)
            del costs[id(source)]
            reason = f"it does not fit in {memory_mb:,} MB beside the others; raise --memory-mb"
            skipped.append(Skipped(source.profile.sample.name, reason))
    for source in proposal.sources:
        source.table["size"] = table_size(source)
        for column in source.columns:
            column["size"] = column_size(source)
    return skipped
