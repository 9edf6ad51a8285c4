"""The TOML file that declares many sources and their columns."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from consumers.settings.columns import column_spec
from consumers.settings.options import RejectionOptions
from streamsketch.definition import ColumnSpec
from streamsketch.errors import StreamsketchError, UsageError
from streamsketch.settings_file import expanded, located, read_toml

S = TypeVar("S", bound=msgspec.Struct)
Table = dict[str, Any]


class _Column(msgspec.Struct, forbid_unknown_fields=True):
    name: str | None = None
    key: str | list[str] | None = None
    key_type: str | list[str] | None = None
    value: str | None = None
    mode: str | None = None
    size: int | None = None
    seed: int | None = None
    format: str | None = None
    time: str | None = None
    bucket: str | None = None
    retain: str | None = None
    where: str | None = None
    split_by: str | None = None
    split_limit: int | None = None
    keep_keys: bool | None = None
    binsketch_bits: int | None = None


class _Source(msgspec.Struct):
    topic: str | None = None
    files: str | list[str] | None = None
    format: str | None = None
    column: list[Table] = []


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
    """A topic or some files, read once for all of `specs`."""

    topic: str | None
    files: tuple[str, ...]
    specs: tuple[ColumnSpec, ...]
    options: Section


@dataclass(frozen=True)
class Settings:
    store: str | None
    sources: tuple[Source, ...]
    rejections: RejectionOptions
    kafka: Section
    registry: Section


def load_settings(path: Path | str) -> Settings:
    """Raises `UsageError`. Relative paths in the file start at the file's own folder."""
    path = Path(path)
    file = _convert(expanded(read_toml(path), path), _File, str(path))
    sources = tuple(
        _source(table, path.parent, f"{path}, source {number}")
        for number, table in enumerate(file.source, 1)
    )
    _refuse_repeats((s.topic for s in sources if s.topic), f"{path}: the topic", "[[source]]")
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
    )


def _source(table: Table, folder: Path, place: str) -> Source:
    source = _convert(table, _Source, place)
    if bool(source.topic) == bool(source.files):
        raise UsageError(f'{place}: give either topic = "name" or files = ["path", ...]')
    specs = tuple(
        _spec(column, source.format, f"{place}, column {column.get('name', number)}")
        for number, column in enumerate(source.column or [{}], 1)
    )
    _refuse_repeats((spec.name for spec in specs), f"{place}: the column", "[[source.column]]")
    others = {name: value for name, value in table.items() if name not in _Source.__struct_fields__}
    files = tuple(located(name, folder) for name in _listed(source.files) or ())
    return Source(source.topic, files, specs, Section(place, others))


def _spec(table: Table, source_format: str | None, place: str) -> ColumnSpec:
    given = msgspec.structs.asdict(_convert(table, _Column, place))
    given["key"], given["key_type"] = _listed(given["key"]), _listed(given["key_type"])
    given["format"] = given["format"] or source_format
    try:
        return column_spec(**given)
    except StreamsketchError as error:
        raise UsageError(f"{place}: {error}") from None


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
