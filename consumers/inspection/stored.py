"""Fitting a proposal to what its store already holds, as when new topics are inspected later.

A name that another source has filled is not used again, since their rows would add up. A topic
that is already being read keeps its sizes and buckets, so that it resumes from its snapshots.
"""

from collections.abc import Sequence
from typing import NamedTuple

from consumers.inspection.proposal import Entry, Proposal
from consumers.inspection.sample import SourceSample
from streamsketch.definition import ColumnSpec
from streamsketch.durations import format_duration
from streamsketch.store.objects import open_objects
from streamsketch.store.reader import StoreReader


class StoredDefinition(NamedTuple):
    """A column or table in the store, and one of its sources."""

    spec: ColumnSpec
    source_name: str


def stored_in(store: str) -> list[StoredDefinition]:
    """Return the definitions in a store. One that does not exist yet has none, and is not made."""
    snapshots = StoreReader(open_objects(store, create="://" not in store)).poll().snapshots
    return list(dict.fromkeys(StoredDefinition(each.spec, each.source.name) for each in snapshots))


def names_taken(stored: Sequence[StoredDefinition], sample: SourceSample) -> set[str]:
    """Return the table names that this source cannot have. Its columns' names start with one."""
    names = {each: (each.spec.name or "").partition(".")[0] for each in stored}
    own = {name for each, name in names.items() if each.source_name in sample.source_names}
    return set(names.values()) - own


def keep_definitions(proposal: Proposal, stored: Sequence[StoredDefinition]) -> list[str]:
    """Give each topic's entries their stored options. Return the tables that then lack a key."""
    specs = {(each.source_name, each.spec.owner, each.spec.name): each.spec for each in stored}
    lacking = []
    for source in proposal.sources:
        if (sample := source.profile.sample).kind != "topic":
            continue
        for column in source.columns:
            spec = specs.get((sample.locations[0], "column", column["name"]))
            if spec and ("bucket" in column) == (spec.bucket_seconds is not None):
                _adopt(column, spec)
        if spec := specs.get((sample.locations[0], "table", source.table["name"])):
            if not set(map(tuple, source.table["join_key"])) <= set(spec.join_keys):
                lacking.append(source.table["name"])
            source.table["join_key"] = list(map(list, spec.join_keys))
            _adopt(source.table, spec)
    return lacking


def _adopt(entry: Entry, spec: ColumnSpec) -> None:
    options = {
        "time": spec.time,
        "bucket": spec.bucket_seconds and format_duration(spec.bucket_seconds),
        "retain": spec.retain_seconds and format_duration(spec.retain_seconds),
        "size": spec.size,
    }
    for name, value in options.items():
        entry.pop(name, None)
        if value:
            entry[name] = value
