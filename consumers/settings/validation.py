"""The rules that a column's or table's definition must meet. Each refusal names its flag."""

from consumers.extract.where_syntax import parse_where
from streamsketch import limits
from streamsketch.definition import CHANGE_FORMATS, FORMATS, TIME_UNITS, ColumnSpec, options
from streamsketch.errors import UsageError
from streamsketch.kinds import new_sketch


def validated(spec: ColumnSpec) -> ColumnSpec:
    """Return the definition, or raise `UsageError`."""
    for check in (_check_names, _check_combinations, _check_buckets, _check_numbers):
        check(spec)
    return spec


def _check_names(spec: ColumnSpec) -> None:
    from streamsketch.keys.key_types import KEY_TYPES
    from streamsketch.store.names import check_column_name

    if spec.name is not None:
        check_column_name(spec.name)
    named = (*spec.key, spec.value, spec.time, spec.split_by)
    require("" not in named, "a field's name is empty; check --key, --value, --time, --split-by")
    for declared in options(spec.owner).values():
        if declared.option.form in ("names", "paths", "keys") and declared.field != "key_type":
            value = getattr(spec, declared.field)
            for names in value if declared.option.form == "keys" else [value]:
                require("" not in names, f"a field's name is empty in {declared.flag}")
                require(
                    len(set(names)) == len(names),
                    f"{declared.flag} names a field twice: {list(names)}",
                )
    require(all(spec.join_keys), "a --join-key names no field")
    _choose("--mode", spec.mode, ("add", "set"))
    _choose("--format", spec.format, FORMATS)
    if spec.time_unit is not None:
        _choose("--time-unit", spec.time_unit, TIME_UNITS)
        require(spec.time is not None, "--time-unit needs --time FIELD")
    for key_type in spec.key_type:
        _choose("--key-type", key_type, KEY_TYPES)
    require(
        len(spec.key_type) in (0, len(spec.key)),
        f"--key-type has {len(spec.key_type)} types for {len(spec.key)} key fields; give one for "
        "all, or one for each with auto where a field needs none",
    )
    if spec.where is not None:
        parse_where(spec.where)


def _check_numbers(spec: ColumnSpec) -> None:
    require(spec.split_limit >= 1, f"--split-limit must be at least 1, not {spec.split_limit}")
    require(
        0 <= spec.diff <= limits.MAX_DIFF,
        f"--diff must be from 1 to {limits.MAX_DIFF:,}, not {spec.diff}",
    )
    new_sketch(spec)  # it knows its own ranges, and takes no memory until it has rows


def _check_combinations(spec: ColumnSpec) -> None:
    require(
        spec.mode == "add" or spec.name is not None,
        "--mode set needs --column and --key: a tombstone cannot name its own column",
    )
    require(bool(spec.diff) or not spec.diff_fields, "--diff-fields needs --diff N")
    require(
        spec.mode == "add" or not spec.diff,
        "--diff cannot work in --mode set, because it must subtract each row that is replaced; "
        "use --mode add, with change events that have before-images",
    )


def _check_buckets(spec: ColumnSpec) -> None:
    if spec.bucket_seconds is None:
        return
    require(
        spec.mode == "add" or spec.is_table,
        "--mode set keeps only each key's last value, so it has no time buckets; drop --time, "
        "--bucket and --retain, or use --mode add",
    )
    require(
        spec.retain_seconds is None or spec.retain_seconds >= spec.bucket_seconds,
        f"--retain ({spec.retain_seconds}s) is shorter than --bucket ({spec.bucket_seconds}s)",
    )
    require(
        spec.time is not None or spec.format not in CHANGE_FORMATS or spec.mode == "set",
        "a retraction must go to the bucket of the row it retracts, which Kafka's timestamp does "
        "not tell; name the row's own time field with --time",
    )


def _choose(flag: str, found: str, choices: tuple[str, ...]) -> None:
    require(found in choices, f"unknown {flag} {found!r}; choose from {', '.join(choices)}")


def require(holds: bool, message: str) -> None:
    if not holds:
        raise UsageError(message)
