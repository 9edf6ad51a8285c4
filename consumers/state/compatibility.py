"""Checks that a source and its definition fit what the store already holds under that name."""

import shlex

from streamsketch.definition import CHANGE_FORMATS, ColumnSpec, Declared, SourceId, options
from streamsketch.durations import format_duration
from streamsketch.errors import IncompatibleError
from streamsketch.store.layout import Home, folder_of, lineages_in
from streamsketch.store.manifest import Manifest
from streamsketch.store.markers import Markers
from streamsketch.store.objects import Objects
from streamsketch.store.restore import restore


def check_same_source(stored: Manifest, spec: ColumnSpec, source: SourceId) -> None:
    """Refuse to resume a source whose log or definition differs from its snapshot's."""
    before, now = stored.source.identity, source.identity
    if before and now and before != now:
        raise IncompatibleError(
            f"cannot resume {source}: its snapshots come from a log with id {before}, but this one "
            f"has id {now}, so it was deleted and made again; {start_again(None, source)}",
            code="source_changed",
        )
    if differences := _differences(stored.spec, spec):
        raise IncompatibleError(
            f"the definition of {_named(spec)} on {source} has changed: {'; '.join(differences)}. "
            f"Use the stored definition or another name, or {_read_anew(spec, source)}",
            code="definition_changed",
        )


def check_other_homes(
    objects: Objects, markers: Markers, spec: ColumnSpec, source: SourceId
) -> None:
    """Compare with one other partition and one other source. Each of those passed this check."""
    home = Home.of(spec, source)
    current = markers.current(lineages_in(objects.list(folder_of(home.column))))
    others = [lineage.home for lineage in current if lineage.home != home]
    if sibling := _any_manifest(objects, [h for h in others if h.source == home.source]):
        check_same_source(sibling, spec, source)
    if other := _any_manifest(objects, [h for h in others if h.source != home.source]):
        _check_other_source(other, spec, source)


def start_again(spec: ColumnSpec | None, source: SourceId) -> str:
    """Return the remedy that forgets a source's snapshots."""
    if source.kind == "file":
        return "start again with --replace"
    return f"start again with {reset_command(source, spec)}"


def reset_command(source: SourceId, spec: ColumnSpec | None = None) -> str:
    """Return the command that forgets a source: for one column or table, or else for all."""
    only = f" --{spec.owner} {shlex.quote(spec.name)}" if spec and spec.name else ""
    return f"`streamsketch reset {shlex.quote(source.name)}{only} --store URL`"


def _read_anew(spec: ColumnSpec, source: SourceId) -> str:
    """Return the remedies that give a source a changed definition."""
    if spec.name is None or source.kind != "kafka":
        return start_again(spec, source)
    return (
        f"run `streamsketch rebuild {shlex.quote(spec.name)}` with the new options or --config, "
        f"which keeps the old one answering meanwhile, or {start_again(spec, source)}"
    )


def _any_manifest(objects: Objects, homes: list[Home]) -> Manifest | None:
    files = (restore(objects, home, with_parts=False).file for home in homes)
    return next((file.manifest for file in files if file is not None), None)


def _check_other_source(other: Manifest, spec: ColumnSpec, source: SourceId) -> None:
    if spec.mode == other.spec.mode == "set" and not (
        _is_export(spec, source) and _is_export(other.spec, other.source)
    ):
        how, what = (
            ("with --id", "version of a row")
            if spec.is_table
            else ('in mode "set"', "value of a key")
        )
        raise IncompatibleError(
            f"{_named(spec)} {how} already has the source {other.source.name}, so "
            f"{source.name} is refused: with two, no {what} is the last. Use another "
            f"{spec.owner} or store, or first run {reset_command(other.source, spec)}",
            code="second_source",
        )
    if spec.name is None:  # two such sources need not share any column
        return
    theirs, ours = _shape(other.spec), _shape(spec)
    if differences := [
        f"{k} is {theirs[k]} there, {ours[k]} here" for k in ours if ours[k] != theirs[k]
    ]:
        raise IncompatibleError(
            f"{source} does not fit {_named(spec)} as {other.source.name} made it: "
            f"{'; '.join(differences)}. Use the same options, or another {spec.owner} name, or "
            f"first run `streamsketch drop {shlex.quote(spec.name)} --store URL`",
            code="definition_changed",
        )


def _is_export(spec: ColumnSpec, source: SourceId) -> bool:
    """Whether a source is a share of a table's rows, such as one Parquet file of a folder."""
    return spec.is_table and source.kind in ("file", "spark") and spec.format not in CHANGE_FORMATS


def _shape(spec: ColumnSpec) -> dict[str, object]:
    """Return what sources must share to be added up. Field names and sizes may differ."""
    shared = {"--seed": spec.seed, "--bucket": "not set" if spec.bucket_seconds is None else "set"}
    if spec.is_table:
        return shared | {"--id": _shown(spec.key), "--join-key": _shown(spec.join_keys)}
    return shared | {
        "--mode": spec.mode,
        "the number of fields in --key": len(spec.key),
        "--value": "not set" if spec.value is None else "set",
        "--split-by": "not set" if spec.split_by is None else "set",
        "--diff": spec.diff or "not set",
        "the number of fields in --diff-fields": len(spec.diff_fields),
    }


def _differences(stored: ColumnSpec, spec: ColumnSpec) -> list[str]:
    """Name the options that differ. A table's other fields, such as its mode, follow from them."""
    found = []
    for each in options(spec.owner).values():
        before, now = getattr(stored, each.field), getattr(spec, each.field)
        if before != now and not (each.field == "format" and _same_reading(before, now)):
            found.append(f"{each.flag} was {_given(each, before)}, and is now {_given(each, now)}")
    return found


def _given(declared: Declared, value: object) -> str:
    """Return an option's value as a user would give it."""
    if declared.option.form == "duration" and isinstance(value, int):
        return format_duration(value)
    return "set" if value is True else _shown(value)


def _same_reading(one: str, other: str) -> bool:
    """Whether one format is "auto" and the other a format that "auto" could have detected."""
    return "auto" in (one, other) and not {one, other} & set(CHANGE_FORMATS)


def _shown(value: object) -> str:
    if value is None or value is False or value == ():
        return "not set"
    return repr(_joined(value))


def _joined(value: object) -> object:
    if not isinstance(value, tuple):
        return value
    return ("," if isinstance(value[0], str) else " ").join(str(_joined(each)) for each in value)


def _named(spec: ColumnSpec) -> str:
    return "the self-describing columns" if spec.name is None else f"the {spec.owner} {spec.name!r}"
