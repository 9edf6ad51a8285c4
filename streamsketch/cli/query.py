"""`streamsketch query`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from streamsketch.allocator import reuse_freed_memory
from streamsketch.cli import report, terminal
from streamsketch.cli.options import (
    DEFAULT_STORE,
    ConfidenceOption,
    FromOption,
    JsonOption,
    LastOption,
    ServerOption,
    StoreOption,
    ToOption,
    ask_worker,
)
from streamsketch.cli.terminal import number
from streamsketch.errors import UsageError
from streamsketch.estimate.intervals import check_confidence
from streamsketch.estimate.result import STATISTICS
from streamsketch.limits import MAX_RESULTS
from streamsketch.query.selector import Selector
from streamsketch.query.window import Window, Within

if TYPE_CHECKING:
    from streamsketch.query.context import QueryContext

_WIDE = 0.5  # an interval's width, as a share of the estimate
_ORDER = sorted(STATISTICS, key=lambda name: STATISTICS[name].about)  # those about keys first
_DELAYS_ADVICE = "; --delays suggests one"  # how a warning of `query/delays.py` ends


def query(
    left: Annotated[
        str,
        typer.Argument(help="A column, or some of it, as in 'orders{country=DE|FR}[15m]'."),
    ],
    right: Annotated[str, typer.Argument(help="The column to join it with.")],
    more: Annotated[list[str] | None, typer.Argument(help="Others with the same key.")] = None,
    store: StoreOption = DEFAULT_STORE,
    server: ServerOption = None,
    last: LastOption = None,
    start: FromOption = None,
    end: ToOption = None,
    within: Annotated[
        str | None,
        typer.Option(
            metavar="DELAY",
            help="How much later a left row's partner may come: 2m, or --within=-30s..2m.",
        ),
    ] = None,
    delays: Annotated[
        bool, typer.Option("--delays", help="Show the match rate by delay, and suggest one.")
    ] = False,
    unmatched: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_RESULTS, help="Also list unmatched and repeated keys."),
    ] = None,
    top: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_RESULTS, help="Also list the keys that add most rows."),
    ] = None,
    confidence: ConfidenceOption = 0.95,
    method: Annotated[
        Literal["auto", "sample", "linear"], typer.Option(help="Which sketch to estimate from.")
    ] = "auto",
    as_json: JsonOption = False,
) -> None:
    """Estimate a join: every statistic of two columns, or the size of a join of more."""
    selectors = [Selector.parse(column) for column in (left, right, *(more or ()))]
    flags = {"--top": top, "--within": within, "--unmatched": unmatched, "--delays": delays}
    for flag, given in flags.items():
        if given and more:
            raise UsageError(f"{flag} works on two columns, found {len(selectors)}")
    window, delay = Window.parse(last, start, end), None if within is None else Within.parse(within)
    check_confidence(confidence)
    only_delays = delays and not (within or unmatched or top or as_json)

    def from_worker(address: str) -> dict[str, Any]:
        pair = {"left": left, "right": right, "confidence": confidence}
        pair |= {"last": last, "start": start, "end": end}
        if only_delays:
            return dict(ask_worker(address, "delays", **pair))
        answer = ask_worker(
            address, "join", **pair, more=more, method=method, within=within, unmatched=unmatched
        )
        if top:
            answer["keys"] = ask_worker(address, "top", **pair, within=within, top=top)["keys"]
        return _with_delays(answer, ask_worker(address, "delays", **pair)) if delays else answer

    def from_store(context: "QueryContext") -> dict[str, Any]:
        from streamsketch.query.delays import answer_delays
        from streamsketch.query.joins import answer_join, answer_top

        reuse_freed_memory()
        pair = context, selectors, window, confidence
        if only_delays:
            return answer_delays(*pair)
        answer = answer_join(*pair, method, delay, unmatched or 0)
        if top:
            answer["keys"] = answer_top(*pair, top=top, within=delay)["keys"]
        return _with_delays(answer, answer_delays(*pair)) if delays else answer

    if server:
        answer = from_worker(server)
    else:
        from streamsketch.query.catalog import Catalog
        from streamsketch.store.objects import open_objects

        names = [selector.name for selector in selectors]
        answer = Catalog(open_objects(store)).read_and_ask(from_store, names)
    if as_json:
        terminal.print_json(answer)
    elif only_delays:
        _print_delays(answer, confidence)
        print(report.freshness_line(answer))
    else:
        _print_tables(answer)
    report.print_warnings(answer["warnings"])


def _with_delays(answer: dict[str, Any], curve: report.Members) -> dict[str, Any]:
    answer["delays"] = {name: curve[name] for name in ("from", "to", "suggested", "points")}
    warnings = (text.removesuffix(_DELAYS_ADVICE) for text in answer["warnings"])
    answer["warnings"] = list(dict.fromkeys([*warnings, *curve["warnings"]]))
    return answer


def _print_tables(answer: report.Members) -> None:
    if "delays" in answer:
        _print_delays(answer["delays"], answer["confidence"])
    _print_sides(answer["columns"])
    if "within" in answer:
        _print_within(answer)
    print()
    estimates = {name: answer[name] for name in _ORDER if name in answer}
    estimates |= {f"key sets, {name}": each for name, each in answer.get("key_sets", {}).items()}
    terminal.print_table(
        ["statistic", "estimate", report.interval_header(answer["confidence"])],
        [
            [name, report.figure(name, each["value"]), report.interval(name, each)]
            for name, each in estimates.items()
        ],
        right=["estimate"],
    )
    if answer.get("keys"):
        print()
        _print_keys(answer["keys"])
    for kind in ("unmatched", "repeated"):
        if f"{kind}_keys" in answer:
            _print_listed(kind, answer[f"{kind}_keys"])
    print(f"\n{report.freshness_line(answer)}")
    size = answer["join_size"]
    if size["value"] and size["high"] - size["low"] > _WIDE * abs(size["value"]):
        terminal.say(
            "The intervals are wide; a larger --size narrows them. A lookup table gains the most: "
            "give it a size above its number of keys."
        )


def _print_sides(sides: list[report.Members]) -> None:
    roles = ["left", "right", *["more"] * (len(sides) - 2)]
    headers = ["side", "column", "key", "rows", "from", "to"]
    rows = [
        [
            *(role, side["selector"], ",".join(side.get("key", ())) or "-"),
            *(f"{side['rows']:,}", side["from"] or "-", side["to"] or "-"),
        ]
        for role, side in zip(roles, sides, strict=True)
    ]
    shown = None if any(side["from"] for side in sides) else -2
    terminal.print_table(headers[:shown], [row[:shown] for row in rows], right=["rows"])
    for name, skipped in {side["name"]: side["skipped"] for side in sides}.items():
        if skipped:
            scope = f"the whole of {terminal.safe(name)}, whatever the window or segment"
            print(f"Rows skipped for having no key: {skipped:,} in {scope}.")


def _print_within(answer: report.Members) -> None:
    print(f"{report.counted_delays(answer['within']['asked'], answer['within']['allowed'])}.")
    print(report.WHOLE_BUCKETS)
    print("Partners count even outside the window; join_size is that of the left rows in it.")
    if pending := [f"{rows:,} {side} rows" for side, rows in answer["pending"].items() if rows]:
        print(f"Pending, and not counted: {' and '.join(pending)}.")


def _key_name(key: report.Members) -> str:
    return f"#{key['id']}" if key["name"] is None else key["name"]


def _print_listed(kind: str, lists: report.Members) -> None:
    keys = [(side, key) for side in ("left", "right") for key in lists[side]]
    print()
    if not keys:
        print(f"No key is {kind}." if lists["complete"] else f"No {kind} key is known for certain.")
        return
    rows = [[_key_name(key), side, number(key["rows"])] for side, key in keys]
    terminal.print_table([f"{kind} key", "side", "rows"], rows, right=["rows"])
    note = "That is all of them." if lists["complete"] else "That is a sample of them."
    if any(key["name"] is None for _, key in keys):
        note += " A column built with --keep-keys shows keys in place of hashes."
    print(note)


def _print_delays(curve: report.Members, confidence: float) -> None:
    name = "match_rate_left"
    rows = [
        [
            *(point["within"], point["allowed"]),
            *(report.figure(name, point["value"]), report.interval(name, point)),
        ]
        for point in curve["points"]
    ]
    headers = ["within", "may count", name, report.interval_header(confidence)]
    terminal.print_table(headers, rows, right=[name])
    print("A partner up to `within` later always counts; one with a delay in `may count` may.")
    print(report.WHOLE_BUCKETS)
    suggestion = f" Suggested: --within {curve['suggested']}" if curve["suggested"] else ""
    print(f"Of the left rows from {curve['from']} to {curve['to']}.{suggestion}\n")


def _print_keys(keys: list[report.Members]) -> None:
    figures = ["left rows", "right rows", "joined rows"]
    terminal.print_table(
        ["key", *figures, "counts"],
        [
            [
                _key_name(key),
                *(number(key[member]) for member in ("left_rows", "right_rows", "contribution")),
                "exact" if key["exact"] else "partial",
            ]
            for key in keys
        ],
        right=figures,
    )
