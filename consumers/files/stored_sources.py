"""The files or pipes that some columns and tables already hold, and how to forget one."""

from collections.abc import Sequence
from typing import NamedTuple

from streamsketch.definition import ColumnSpec
from streamsketch.store.forgetting import reset_source
from streamsketch.store.objects import Objects
from streamsketch.store.reader import StoreReader


class StoredSource(NamedTuple):
    """One source of one column or table."""

    name: str
    spec: ColumnSpec

    def forget(self, objects: Objects) -> None:
        reset_source(objects, self.name, self.spec.name, table=self.spec.is_table)


def stored_sources(objects: Objects, specs: Sequence[ColumnSpec], kind: str) -> list[StoredSource]:
    """Return the sources of this kind, in order of name, that fill these columns and tables.

    A column and a table may share a name, so both the name and the type must agree.
    """
    wanted = {(spec.name, spec.is_table) for spec in specs}
    names = [spec.name for spec in specs if spec.name]
    with_tables = any(spec.is_table for spec in specs)
    found = [
        StoredSource(each.source.name, each.spec)
        for each in StoreReader(objects).poll(names, with_tables).snapshots
        if each.source.kind == kind and (each.spec.name, each.spec.is_table) in wanted
    ]
    return sorted(found, key=lambda source: source.name)
