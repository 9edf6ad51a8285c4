"""What `inspect` shows: a JSON document, and the same as text."""

import math
from collections.abc import Sequence
from typing import Any

import pyarrow.compute as pc

from consumers.inspection.findings import Findings
from consumers.inspection.joins import FoundJoin
from consumers.inspection.profiles import FieldProfile, SourceProfile
from streamsketch import Estimate
from streamsketch.cli import terminal

_EXAMPLES, _EXAMPLE_CHARS = 3, 40
_ROWS_FOR_EXAMPLES = 1000


def document(findings: Findings) -> dict[str, Any]:
    """Return the reply of `inspect --json`."""
    return {
        "sources": [_source(source, findings) for source in findings.sources],
        "joins": list(map(_join, findings.joins)),
        "skipped": [{"name": each.name, "reason": each.reason} for each in findings.skipped],
    }


def print_report(findings: Findings) -> None:
    for source in findings.sources:
        line = describe_source(source)
        if keys := findings.join_keys(source):
            line += f"; joins on {' and '.join(map(','.join, keys))}"
        elif source.likeliest_key not in ((), source.primary_key):
            line += f"; likeliest key {','.join(source.likeliest_key)}"
        print(terminal.safe(line))
        rows = [
            (
                f.name,
                f.type,
                _percent(f.null_share),
                f"{len(f.distinct):,}",
                ", ".join(_examples(f)),
            )
            for f in source.fields
        ]
        headers = "field", "type", "null", "distinct", "examples"
        terminal.print_table(headers, rows, right=("null", "distinct"))
        print()
    print_joins(findings.joins)


def print_joins(joins: Sequence[FoundJoin]) -> None:
    if not joins:
        print("No fields were found to join across sources.")
        return
    headers = "left", "right", "relation", "left matched", "right matched"
    terminal.print_table(
        headers,
        [(join.left, join.right, join.relation, *map(_rate, join.match_rates)) for join in joins],
        right=headers[3:],
    )


def describe_source(source: SourceProfile) -> str:
    """Return one line on a source: its format, how much was read, its key and its time."""
    sample, count = source.sample, len(source.sample.rows)
    read = (
        f"all {count:,}" if sample.share == 1 else f"{count:,} of about {count / sample.share:,.0f}"
    )
    parts = [f"{sample.name}: {sample.format}, read {read} rows"]
    if sample.has_stale_rows:
        parts[0] += ", old and deleted versions included"
    if source.primary_key:
        parts.append(f"primary key {','.join(source.primary_key)}")
    if source.event_time is not None:
        parts.append(f"event time {source.event_time.name}")
    return "; ".join(parts)


def describe_join(join: FoundJoin) -> str:
    rate = _rate(join.match_rates[0])
    return f"{join.relation}; {rate} of the rows of {join.left.sample.name} match"


def _source(source: SourceProfile, findings: Findings) -> dict[str, Any]:
    sample = source.sample
    return {
        "name": sample.name,
        "format": sample.format,
        "sampled_rows": len(sample.rows),
        "whole": sample.share == 1,
        "event_time": source.event_time and source.event_time.name,
        "primary_key": list(source.primary_key),
        "join_keys": list(map(list, findings.join_keys(source))),
        "fields": [
            {
                "name": field.name,
                "type": field.type,
                "null_share": field.null_share,
                "distinct": len(field.distinct),
                "examples": _examples(field),
            }
            for field in source.fields
        ],
    }


def _join(join: FoundJoin) -> dict[str, Any]:
    return {
        "left": str(join.left),
        "right": str(join.right),
        "relation": join.relation,
        "match_rate_left": join.match_rates[0].to_dict(),
        "match_rate_right": join.match_rates[1].to_dict(),
    }


def _examples(field: FieldProfile) -> list[str]:
    if field.type == "null":
        return []
    values = pc.unique(field.values.drop_null()[:_ROWS_FOR_EXAMPLES])[:_EXAMPLES]
    if field.type == "bytes":
        texts = ["0x" + raw[:_EXAMPLE_CHARS].hex() for raw in values.to_pylist()]
    else:
        texts = values.cast("large_string").to_pylist()
    if field.type == "timestamp":
        texts = [text.removesuffix(".000000") for text in texts]
    return [
        text if len(text) <= _EXAMPLE_CHARS else text[:_EXAMPLE_CHARS] + "..." for text in texts
    ]


def _rate(rate: Estimate) -> str:
    return "-" if rate.value is None else "about " * (not rate.exact) + _percent(rate.value)


def _percent(share: float) -> str:
    """Never round to 0% or 100% what is not."""
    return (
        f"{share:.0%}"
        if share in (0, 1)
        else f"{min(max(math.floor(share * 1000), 1), 999) / 1000:.1%}"
    )
