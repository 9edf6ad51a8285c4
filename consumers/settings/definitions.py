"""Makes a checked definition of a column or table from its options, however they were given."""

from collections.abc import Mapping, Sequence
from typing import Any

from consumers.extract.where_syntax import parse_where
from consumers.settings.validation import require, validated
from streamsketch import limits
from streamsketch.definition import (
    DEFAULT_TABLE_SIZE,
    ColumnSpec,
    Declared,
    options,
)
from streamsketch.durations import parse_duration
from streamsketch.errors import UsageError

_DEFAULT_BUCKET_SECONDS = 60


def definitions(given: Mapping[str, Any]) -> tuple[ColumnSpec, ...]:
    """The column that these options define, or the table, or both. Raises `UsageError`."""
    given = _without_defaults(given)
    of_column = {name: value for name, value in given.items() if name in options("column")}
    of_table = {name: value for name, value in given.items() if name in options("table")}
    if "table" not in given:
        _refuse_strays(given.keys() - of_column.keys(), "--table NAME")
        return (column_spec(name=of_column.pop("column", None), **of_column),)
    table = table_spec(name=of_table.pop("table"), **of_table)
    if "column" not in given:
        _refuse_strays(given.keys() - options("table").keys(), "--column NAME; it is not a table's")
        return (table,)
    return column_spec(name=of_column.pop("column"), **of_column), table


def column_spec(*, name: str | None = None, **given: Any) -> ColumnSpec:
    """A column's checked definition. An option that is None keeps its default."""
    fields = _stored_fields(given)
    if name is None:
        require(
            "key" not in fields and "value" not in fields,
            "--key and --value need --column NAME; without all three, events name their own "
            'column, as in {"column": "orders", "key": "u17", "value": 12.5}',
        )
        fields |= {"key": ("key",), "value": "value"}
    if not fields.get("key"):
        raise UsageError(f"the column {name!r} needs --key: the field that rows join on")
    types = fields.get("key_type", ())
    types = types * len(fields["key"]) if len(types) == 1 else types
    fields["key_type"] = () if set(types) == {"auto"} else types
    return validated(ColumnSpec(name=name, **fields))


def table_spec(*, name: str, **given: Any) -> ColumnSpec:
    """A table's checked definition. An option that is None keeps its default."""
    fields = {"key": (), "size": DEFAULT_TABLE_SIZE} | _stored_fields(given)
    fields["mode"] = "set" if fields["key"] else "add"
    return validated(ColumnSpec(name=name, is_table=True, **fields))  # type: ignore[arg-type]


def redefined(stored: ColumnSpec, given: Mapping[str, Any]) -> ColumnSpec:
    """A stored definition with some of its options changed. Raises `UsageError`."""
    if not (given := _without_defaults(given)):
        return stored
    if strays := given.keys() - options(stored.owner).keys():
        raise UsageError(f"{options()[min(strays)].flag} is no option of a {stored.owner}")
    defaults = ColumnSpec(name=stored.name)
    kept = {
        name: _given_value(each, getattr(stored, each.field))
        for name, each in options(stored.owner).items()
        if getattr(stored, each.field) != getattr(defaults, each.field)
        or (stored.name and each.field in ("key", "size"))
    }
    if stored.name is None:
        del kept["value"]
    make: Any = table_spec if stored.is_table else column_spec
    return make(name=stored.name, **kept | given)


def _given_value(declared: Declared, stored: Any) -> Any:
    return f"{stored}s" if declared.option.form == "duration" else stored


def _without_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in given.items() if v is not None and v is not False}


def _refuse_strays(names: set[str], needed: str) -> None:
    if names:
        raise UsageError(f"{options()[min(names)].flag} needs {needed}")


def _stored_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    fields = {
        options()[name].field: _stored_value(options()[name], value)
        for name, value in _without_defaults(given).items()
    }
    if "retain_seconds" in fields or "time" in fields:
        fields.setdefault("bucket_seconds", _DEFAULT_BUCKET_SECONDS)
    return fields


def _stored_value(declared: Declared, value: Any) -> Any:
    match declared.option.form:
        case "duration":
            return _whole_seconds(declared.flag, value)
        case "names" | "paths":
            return _listed(value)
        case "keys":
            return tuple(dict.fromkeys(map(_listed, _listed(value))))
        case "conditions":
            return _all_of(_listed(value))
    return value


def _listed(value: str | Sequence[Any]) -> tuple[Any, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def _all_of(conditions: Sequence[str]) -> str | None:
    for condition in conditions:
        parse_where(condition)  # alone, so that no two can pair their brackets or quotes
    distinct = list(dict.fromkeys(conditions))
    if len(distinct) == 1:
        return distinct[0]
    return " and ".join(f"({condition})" for condition in distinct) or None


def _whole_seconds(flag: str, text: str) -> int:
    seconds = parse_duration(text)
    require(
        1 <= seconds <= limits.MAX_BUCKET_OR_RETAIN_SECONDS and seconds.is_integer(),
        f"{flag} must be a whole number of seconds, from 1s to 1,000 years, not {text!r}",
    )
    return int(seconds)
