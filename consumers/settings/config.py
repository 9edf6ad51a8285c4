"""The TOML file that declares many sources, with their columns and tables."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from consumers.settings.definitions import column_spec, table_spec
from consumers.settings.forms import toml_shape
from consumers.settings.options import RejectionOptions
from streamsketch.definition import ColumnSpec, Owner
from streamsketch.errors import StreamsketchError, UsageError
from streamsketch.settings_file import expanded, located, read_toml

S = TypeVar("S", bound=msgspec.Struct)
Table = dict[str, Any]


#: The file that `up` writes in the working folder, and that `up` and `rebuild` look for there.
SETTINGS_FILE = Path("streamsketch.toml")
_SHAPES = {"column": toml_shape("column"), "table": toml_shape("table")}


class _Source(msgspec.Struct):
    topic: str | list[str] | None = None
    topic_pattern: str | None = None
    files: str | list[str] | None = None
    format: str | None = None
    column: list[Table] = []
    table: list[Table] = []


class _File(msgspec.Struct, forbid_unknown_fields=True):
    store: str | None = None
    dead_letter_file: str | None = None
    stop_on_error: bool = False
    max_rejected: float | None = None
    kafka: Table = {}
    registry: Table = {}
    source: list[Table] = []
    watch: list[Table] = []  # the query worker's


@dataclass(frozen=True, repr=False)
class Section:
    """A table whose keys belong to the code that calls it. It may hold secrets: no repr."""

    place: str
    table: Table

    def __call__(self, shape: type[S]) -> S:
        return _convert(self.table, shape, self.place)


@dataclass(frozen=True)
class Source:
    """Some topics or some files, read once for all of `specs`."""

    topics: tuple[str, ...]
    files: tuple[str, ...]
    specs: tuple[ColumnSpec, ...]
    options: Section
    topic_pattern: str | None = None


@dataclass(frozen=True)
class Settings:
    store: str | None
    sources: tuple[Source, ...]
    rejections: RejectionOptions
    kafka: Section
    registry: Section
    folder: Path = Path()  # where the file's relative paths start


def load_settings(path: Path | str) -> Settings:
    """Raises `UsageError`. Relative paths in the file start at the file's own folder."""
    path = Path(path)
    file = _convert(expanded(read_toml(path), path), _File, str(path))
    sources = tuple(
        _source(table, path.parent, f"{path}, source {number}")
        for number, table in enumerate(file.source, 1)
    )
    _refuse_repeats((t for s in sources for t in s.topics), f"{path}: the topic", "[[source]]")
    letters = file.dead_letter_file
    return Settings(
        store=file.store and located(file.store, path.parent),
        sources=sources,
        rejections=RejectionOptions(
            dead_letter_file=Path(located(letters, path.parent)) if letters else None,
            stop_on_error=file.stop_on_error,
            max_rejected=file.max_rejected,
        ),
        kafka=Section(f"{path}, [kafka]", file.kafka),
        registry=Section(f"{path}, [registry]", file.registry),
        folder=path.parent,
    )


def _source(table: Table, folder: Path, place: str) -> Source:
    source = _convert(table, _Source, place)
    if bool(source.topic or source.topic_pattern) == bool(source.files):
        raise UsageError(
            f'{place}: give either topic = "name" or files = ["path", ...]; for many topics, '
            "give a list or a topic_pattern"
        )
    columns = source.column or ([] if source.table else [{}])
    specs = (
        *_specs("column", columns, source.format, place),
        *_specs("table", source.table, source.format, place),
    )
    others = {name: value for name, value in table.items() if name not in _Source.__struct_fields__}
    files = tuple(located(name, folder) for name in _listed(source.files) or ())
    topics = tuple(_listed(source.topic) or ())
    return Source(topics, files, specs, Section(place, others), source.topic_pattern)


def _specs(
    owner: Owner, entries: list[Table], source_format: str | None, place: str
) -> list[ColumnSpec]:
    specs = []
    for number, entry in enumerate(entries, 1):
        here = f"{place}, {owner} {entry.get('name', number)}"
        given = msgspec.structs.asdict(_convert(entry, _SHAPES[owner], here))
        given["format"] = given["format"] or source_format
        if owner == "table" and given["name"] is None:
            raise UsageError(f"{here}: a table needs a name")
        try:
            specs.append(column_spec(**given) if owner == "column" else table_spec(**given))
        except StreamsketchError as error:
            raise UsageError(f"{here}: {error}") from None
    _refuse_repeats((spec.name for spec in specs), f"{place}: the {owner}", f"[[source.{owner}]]")
    return specs


def _convert(table: Table, shape: type[S], place: str) -> S:
    known = shape.__struct_encode_fields__
    unknown = [name for name in table if name not in known]
    if unknown and shape.__struct_config__.forbid_unknown_fields:
        close = difflib.get_close_matches(unknown[0], known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"expected {', '.join(known) or 'none'}"
        raise UsageError(f"{place}: unknown setting {unknown[0]!r}; {hint}")
    try:
        # Not strict, because a number that comes from a variable is text.
        return msgspec.convert(table, shape, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(f"{place}: {str(error).replace('`$.', '`')}") from None


def _listed(value: str | list[str] | None) -> list[str] | None:
    return [value] if isinstance(value, str) else value


def _refuse_repeats(names: Iterable[str | None], what: str, table: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise UsageError(f"{what} {name!r} is declared twice; keep one {table} for it")
        seen.add(name)
