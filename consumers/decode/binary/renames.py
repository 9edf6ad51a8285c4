"""Warns of fields that the versions of a topic's schema name differently.

A message is read with its writer's schema alone, since the same events must give the same state
whatever is registered later. So an old message cannot answer to a field's new name.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from consumers.fields import is_within
from streamsketch.definition import ColumnSpec

_CODE = "renamed_field:"  # and then the path
_MOST_NOTICES = 100


class Identity(NamedTuple):
    """What makes a field the same field in another version of its schema."""

    marks: frozenset[Hashable]  # Avro's names and aliases, or Protobuf's numbers; one must agree
    aliases: tuple[str, ...] = ()  # its former paths, if this is its current one


#: For one version of a schema, every path that it answers to.
Identities: TypeAlias = Mapping[str, Identity]


def rename_notices(versions: Sequence[Identities], wanted: Sequence[str]) -> dict[str, str]:
    """Return a notice, by its code, for each path that misses its field in some version.

    For a wanted path an alias is enough: the older messages may all be in other partitions.
    """

    def is_wanted(path: str) -> bool:
        return any(_overlap(path, each) for each in wanted)

    others: dict[str, set[str]] = {}
    for path, other in _renames(versions):
        others.setdefault(path, set()).add(other)
    for version in versions:
        for path, identity in version.items():
            if identity.aliases and is_wanted(path):
                others.setdefault(path, set()).update(identity.aliases)
    outermost = [path for path in others if path.rpartition(".")[0] not in others]
    outermost.sort(key=lambda path: (not is_wanted(path), path))
    return {
        _CODE + path: _text(path, sorted(others[path]), versions)
        for path in outermost[:_MOST_NOTICES]
    }


def concerns(code: str, spec: ColumnSpec, paths: Sequence[str]) -> bool:
    """Whether a decoder's notice is for a column or table that reads `paths`."""
    if not code.startswith(_CODE) or (spec.is_table and not spec.fields):
        return True
    return any(_overlap(code.removeprefix(_CODE), path) for path in (*paths, *spec.fields))


def _overlap(one: str, other: str) -> bool:
    return is_within(one, other) or is_within(other, one)


def _renames(versions: Sequence[Identities]) -> Iterator[tuple[str, str]]:
    """Yield each path that some version lacks, with what that version calls the same field."""
    marked = {(path, mark) for each in versions for path in each for mark in each[path].marks}
    for version in versions:
        paths = {mark: path for path in reversed(list(version)) for mark in version[path].marks}
        yield from ((p, paths[mark]) for p, mark in marked if p not in version and mark in paths)


def _text(path: str, others: list[str], versions: Sequence[Identities]) -> str:
    has_alias = [name for name in others if all(name in v for v in versions if path in v)]
    remedy = "keep a column for each name"
    if has_alias:
        remedy = f"a column on {has_alias[0]!r} reads both"
    return (
        f"the field {path!r} is named {' or '.join(map(repr, others))} in another version of the "
        f"schema, and any messages of that version count as lacking it; {remedy}, and in SQL "
        "coalesce() combines the two"
    )
