"""`streamsketch compare`: which method and which size suit these two files."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from consumers.commands.compiling import compile_on_both_cores
from consumers.commands.progress import progress_bar
from consumers.files.choices import ReadOptions
from consumers.files.locations import find_files
from consumers.settings.options import ColumnOptions, with_option_groups
from streamsketch.cli import terminal
from streamsketch.cli.options import JsonOption
from streamsketch.cli.terminal import number
from streamsketch.errors import UsageError
from streamsketch.limits import MAX_VECTOR_BYTES

if TYPE_CHECKING:
    from consumers.comparison.contest import Entry
    from consumers.comparison.sides import Side
    from consumers.comparison.sizing import Suggestion

_Exact = dict[str, float | None]


def _field(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


@with_option_groups
def compare(
    left: Annotated[str, typer.Argument(metavar="FILE", help="A file, folder, glob or URL.")],
    right: Annotated[str, typer.Argument(metavar="FILE", help="The other side of the join.")],
    *,
    key: Annotated[str, _field("F[,F...]", "The join key.")],
    value: Annotated[
        str | None, _field("F", "The numeric field. Without it, rows count 1.")
    ] = None,
    right_key: Annotated[
        str | None, _field("F[,F...]", "The second file's, if it differs.")
    ] = None,
    right_value: Annotated[str | None, _field("F", "The second file's, if it differs.")] = None,
    key_type: Annotated[str | None, _field("T[,T...]", "Read keys as int, date and so on.")] = None,
    nbytes: Annotated[
        int, typer.Option(min=256, max=MAX_VECTOR_BYTES, metavar="N", help="Bytes for each sketch.")
    ] = 16384,
    error: Annotated[
        str, _field("SHARE", "Suggest a size for this relative error, such as 5% or 0.05.")
    ] = "5%",
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="Seeds to measure over.")] = 10,
    as_json: JsonOption = False,
    reading: ReadOptions,
) -> None:
    """Run every sketching method on two files, beside the exact answer, and suggest a size."""
    compile_on_both_cores()
    from consumers.comparison.contest import exact_answers, run_method
    from consumers.comparison.sizing import suggest_size
    from streamsketch.vectors.methods import METHODS

    wanted = _share(error)
    if left == right == "-":
        raise UsageError("standard input can be only one of the two files")
    ours = ColumnOptions(column="side", key=key, key_type=key_type, value=value)
    theirs = dataclasses.replace(ours, key=right_key or key, value=right_value or value)
    sides = [_read(left, ours, reading), _read(right, theirs, reading)]
    exact, entries = exact_answers(*sides), []
    if not exact["shared_keys"]:
        terminal.warn("the files have no key in common; check --key, --right-key and --key-type")
    with progress_bar("Sketching", len(METHODS) + 1, "methods") as show:
        for done, method in enumerate(METHODS, 1):
            entries.append(run_method(method, sides, exact, nbytes, trials))
            show(done, done)
        suggestion = suggest_size(sides, exact, wanted, trials)
    entries.sort(key=lambda e: (e.statistic != "inner_product", e.rms_error is None, e.rms_error))
    if as_json:
        settings = {"nbytes": nbytes, "trials": trials, "wanted_error": wanted}
        terminal.print_json(_document(sides, exact, entries, suggestion) | settings)
    else:
        _print_sides(sides, exact)
        print(
            f"\nAt {nbytes:,} bytes a sketch, best first; error is the RMS over {trials} seeds:\n"
        )
        _print_entries(entries, exact)
        _print_suggestion(suggestion, wanted)


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = 0
    if not 0 < share < 1:
        raise UsageError(f"--error is a share between 0 and 1, such as 5% or 0.05, not {text!r}")
    return share


def _read(pattern: str, columns: ColumnOptions, reading: ReadOptions) -> "Side":
    from consumers.comparison.sides import read_side

    spec, locations = columns.specs()[0], find_files([pattern])
    with progress_bar(pattern, sum(each.size or 0 for each in locations) or None) as show:
        return read_side(pattern, locations, spec, reading, show)


def _document(
    sides: list["Side"], exact: _Exact, entries: list["Entry"], suggestion: "Suggestion"
) -> dict[str, Any]:
    left, right = (
        {"file": side.label, "rows": len(side.ids), "keys": len(side.keys)}
        | {"skipped": side.skipped, "rejected": side.rejected}
        for side in sides
    )
    methods = [vars(entry) | {"estimate": entry.estimate.to_dict()} for entry in entries]
    members = {"left": left, "right": right, "exact": exact, "methods": methods}
    return members | {"suggestion": vars(suggestion)}


def _print_sides(sides: list["Side"], exact: _Exact) -> None:
    for side in sides:
        facts = [f"{len(side.ids):,} rows", f"{len(side.keys):,} keys"]
        facts += [f"{side.skipped:,} skipped for having no key"] * bool(side.skipped)
        facts += [f"{n:,} rejected as {reason}" for reason, n in sorted(side.rejected.items())]
        print(terminal.safe(f"{side.label}: {', '.join(facts)}"))
    print(
        f"Exact: join size {number(exact['join_size'])}, inner product "
        f"{number(exact['inner_product'])}, shared keys {number(exact['shared_keys'])}"
    )


def _print_entries(entries: list["Entry"], exact: _Exact) -> None:
    rows = []
    for entry in entries:
        estimate, truth = entry.estimate, exact[entry.statistic]
        bounds = (
            "-" if estimate.low is None else f"{number(estimate.low)} to {number(estimate.high)}"
        )
        relative = entry.rms_error is not None and truth
        rows.append(
            (
                entry.method,
                entry.statistic,
                number(estimate.value),
                "exact" if estimate.exact else bounds,
                number(truth),
                f"{(entry.rms_error or 0) / abs(truth or 1):.2%}"
                if relative
                else number(entry.rms_error),
                number(entry.nbytes),
            )
        )
    headers = ("method", "statistic", "estimate", "95% interval", "exact", "error", "bytes")
    terminal.print_table(headers, rows, right=headers[2:])
    for entry in entries:
        if entry.estimate.value is None:
            print(terminal.safe(f"{entry.method}: {entry.estimate.reason}"))


def _print_suggestion(suggestion: "Suggestion", wanted: float) -> None:
    size, errors = suggestion.size, suggestion.errors
    if size >= suggestion.exact_size:
        outcome = "It holds every key, so answers are exact"
    else:
        measured = " and ".join(f"{e:.1%} on {name}" for name, e in errors.items())
        outcome = f"Measured {measured}; exact from --size {suggestion.exact_size}"
    print(f"\nFor an error within {100 * wanted:g}% at 95% confidence: --size {size}")
    print(f"{outcome}. A stored column takes up to {suggestion.nbytes:,} bytes.")
