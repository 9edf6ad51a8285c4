"""The options that define a column, and the checks that make a `ColumnSpec` of them."""

import csv
from dataclasses import dataclass, fields
from typing import Annotated, Any

from consumers.extract.where_syntax import parse_where
from consumers.settings.groups import option
from streamsketch import limits
from streamsketch.definition import ColumnSpec
from streamsketch.durations import parse_duration
from streamsketch.errors import UsageError

CHANGE_FORMATS = ("debezium", "debezium-avro")
MESSAGE_FORMATS = ("json", "avro", "protobuf", *CHANGE_FORMATS)
FILE_FORMATS = ("csv", "tsv", "jsonl", "parquet", "excel")
FORMATS = ("auto", *MESSAGE_FORMATS, *FILE_FORMATS)
_DEFAULT_BUCKET = "1m"
_FORMAT_HELP = (
    f"Messages: {', '.join(MESSAGE_FORMATS)}. Files, usually detected: {', '.join(FILE_FORMATS)}."
)


@dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """As the user gave them. None leaves the default to `ColumnSpec`."""

    column: Annotated[
        str | None, option("column", "NAME", "The column's name. Without it, events name theirs.")
    ] = None
    key: Annotated[
        str | None,
        option("key", "F[,F...]", "The join key: fields such as user.id, or @key for Kafka's key."),
    ] = None
    key_type: Annotated[
        str | None,
        option("key-type", "T[,T...]", "Read keys as int, long, date, timestamp, uuid and so on."),
    ] = None
    value: Annotated[
        str | None, option("value", "F", "The numeric field. Without it every row has the value 1.")
    ] = None
    mode: Annotated[
        str | None, option("mode", "add|set", "add (default): rows add up. set: a key's last wins.")
    ] = None
    size: Annotated[
        int | None, option("size", "N", "Keys in the sample; exact up to this many. Default 4096.")
    ] = None
    seed: Annotated[
        int | None, option("seed", "N", "Columns join only if their seeds agree. Default 0.")
    ] = None
    format: Annotated[str | None, option("format", "F", _FORMAT_HELP)] = None
    time: Annotated[
        str | None,
        option("time", "F", "The event time's field. On Kafka, by default its timestamp."),
    ] = None
    bucket: Annotated[
        str | None, option("bucket", "DURATION", "Keep a sketch per this much time, such as 1m.")
    ] = None
    retain: Annotated[
        str | None, option("retain", "DURATION", "Drop buckets older than this, such as 7d.")
    ] = None
    where: Annotated[
        str | None, option("where", "EXPR", "Keep only rows such as: amount > 0 and land = 'DE'.")
    ] = None
    split_by: Annotated[
        str | None, option("split-by", "F", "Keep a sketch per value of this field.")
    ] = None
    split_limit: Annotated[
        int | None,
        option("split-limit", "N", f"The most such values. Default {limits.DEFAULT_SPLIT_LIMIT}."),
    ] = None
    keep_keys: Annotated[
        bool, option("keep-keys", None, "Store the text of sampled keys, to name the top keys.")
    ] = False
    binsketch_bits: Annotated[
        int | None, option("binsketch-bits", "N", "Also keep a BinSketch of this many bits.")
    ] = None

    @property
    def given(self) -> bool:
        return self != ColumnOptions()

    def spec(self) -> ColumnSpec:
        """The checked definition. Raises `UsageError`."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("key", "key_type"):
            if given[name] is not None:
                given[name] = [part.strip() for part in _comma_separated(given[name])]
        return column_spec(name=given.pop("column"), **given)


def column_spec(
    *,
    name: str | None = None,
    key: list[str] | None = None,
    key_type: list[str] | None = None,
    bucket: str | None = None,
    retain: str | None = None,
    **others: Any,
) -> ColumnSpec:
    """A checked definition. An argument that is None keeps its default."""
    given = {setting: value for setting, value in others.items() if value is not None}
    if name is None:
        _require(
            key is None and "value" not in given,
            "--key and --value need --column NAME; without all three, events name their own "
            'column, as in {"column": "orders", "key": "u17", "value": 12.5}',
        )
        key, given["value"] = ["key"], "value"
    if not key:
        raise UsageError(f"the column {name!r} needs --key: the field that rows join on")
    types = (key_type or []) * (len(key) if key_type and len(key_type) == 1 else 1)
    if bucket is None and (retain is not None or "time" in given):
        bucket = _DEFAULT_BUCKET
    spec = ColumnSpec(
        name=name,
        key=tuple(key),
        key_type=() if set(types) == {"auto"} else tuple(types),
        bucket_seconds=_whole_seconds("--bucket", bucket),
        retain_seconds=_whole_seconds("--retain", retain),
        **given,
    )
    for check in (_check_names, _check_numbers, _check_combinations):
        check(spec)
    return spec


def _check_names(spec: ColumnSpec) -> None:
    from streamsketch.keys.key_types import KEY_TYPES
    from streamsketch.store.names import check_column_name

    if spec.name is not None:
        check_column_name(spec.name)
    named = (*spec.key, spec.value, spec.time, spec.split_by)
    _require("" not in named, "a field's name is empty; check --key, --value, --time, --split-by")
    _require(len(set(spec.key)) == len(spec.key), f"--key names a field twice: {list(spec.key)}")
    _choose("--mode", spec.mode, ("add", "set"))
    _choose("--format", spec.format, FORMATS)
    for key_type in spec.key_type:
        _choose("--key-type", key_type, KEY_TYPES)
    _require(
        len(spec.key_type) in (0, len(spec.key)),
        f"--key-type has {len(spec.key_type)} types for {len(spec.key)} key fields; give one for "
        "all, or one for each with auto where a field needs none",
    )
    if spec.where is not None:
        parse_where(spec.where)


def _check_numbers(spec: ColumnSpec) -> None:
    from streamsketch.column.state import ColumnState

    _require(spec.split_limit >= 1, f"--split-limit must be at least 1, not {spec.split_limit}")
    # The sketch knows its own ranges, and takes no memory until it has rows.
    ColumnState(spec.size, spec.seed, spec.mode, spec.keep_keys, spec.binsketch_bits)


def _check_combinations(spec: ColumnSpec) -> None:
    _require(
        spec.mode == "add" or spec.name is not None,
        "--mode set needs --column and --key: a tombstone cannot name its own column",
    )
    if spec.bucket_seconds is None:
        return
    _require(
        spec.mode == "add",
        "--mode set keeps only each key's last value, so it has no time buckets; drop --time, "
        "--bucket and --retain, or use --mode add",
    )
    _require(
        spec.retain_seconds is None or spec.retain_seconds >= spec.bucket_seconds,
        f"--retain ({spec.retain_seconds}s) is shorter than --bucket ({spec.bucket_seconds}s)",
    )
    _require(
        spec.time is not None or spec.format not in CHANGE_FORMATS,
        "a retraction must go to the bucket of the row it retracts, which Kafka's timestamp does "
        "not tell; name the row's own time field with --time",
    )


def _comma_separated(text: str) -> list[str]:
    """A name that holds a comma can be put in double quotes."""
    try:
        return next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise UsageError(f"cannot read {text[:80]!r} as names with commas between them") from None


def _whole_seconds(flag: str, text: str | None) -> int | None:
    if text is None:
        return None
    seconds = parse_duration(text)
    _require(
        1 <= seconds <= limits.MAX_BUCKET_OR_RETAIN_SECONDS and seconds.is_integer(),
        f"{flag} must be a whole number of seconds, from 1s to 1,000 years, not {text!r}",
    )
    return int(seconds)


def _choose(flag: str, found: str, choices: tuple[str, ...]) -> None:
    _require(found in choices, f"unknown {flag} {found!r}; choose from {', '.join(choices)}")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise UsageError(message)
