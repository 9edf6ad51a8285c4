"""Answers the watches and judges their expectations, for `check`, the metrics and the dashboard.

An expectation is "unknown", never passing, when its answer is stale, partial or undefined. This
module works on replies alone, so it judges those of a remote worker in the same way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from streamsketch.errors import StreamsketchError
from streamsketch.server.expectations import STATES, Expectation, worst
from streamsketch.server.outdated import reasons_outdated
from streamsketch.server.settings import DIFFERING_ROWS, Watch

Members = Mapping[str, Any]
Ask = Callable[..., Members]  # called with a route's name and its parameters


def check_watches(
    watches: Sequence[Watch], ask: Ask, stale_seconds: float, *, store_reachable: bool = True
) -> dict[str, Any]:
    """Return the reply of `check`: a report on each watch, and the worst of their states."""
    outage = None if store_reachable else "the worker cannot read the store"
    reports = [_report(watch, ask, stale_seconds, outage) for watch in watches]
    sources = {(s["column"], s["source"]): s for report in reports for s in report.pop("sources")}
    return {
        "state": worst(report["state"] for report in reports),
        "watches": reports,
        "sources": list(sources.values()),
        "warnings": list(dict.fromkeys(text for each in reports for text in each["warnings"])),
    }


def _report(watch: Watch, ask: Ask, stale_seconds: float, outage: str | None) -> dict[str, Any]:
    replies, error = _replies(watch, ask)
    main = replies.get("join") or replies.get("sql") or {}
    estimates = [*_estimates(watch, replies)]
    unreliable = next(reasons_outdated(watch, main, stale_seconds), outage) if main else None
    judged = []
    for expectation in watch.expectations:
        own = [each for each in estimates if each["statistic"] == expectation.statistic]
        reason = unreliable or _reason_unknown(expectation, replies, own, error)
        judged.append(_judged(expectation, own, reason))
    span = main["columns"][0] if "join" in replies else {}
    sources = main.get("sources", [])
    return {
        "name": watch.label,
        **{key: getattr(watch, key) for key in ("left", "right", "last", "within", "sql")},
        "allowed": main.get("within", {}).get("allowed"),
        "tables": list(dict.fromkeys(each["column"] for each in sources if watch.sql)),
        "state": worst(each["state"] for each in judged),
        "expectations": judged,
        "estimates": estimates,
        "from": span.get("from"),
        "to": span.get("to"),
        "complete": bool(main) and unreliable is None,
        "error": error and {"code": error.code, "detail": str(error)},
        "sources": sources,
        "warnings": list(dict.fromkeys(w for reply in replies.values() for w in reply["warnings"])),
    }


def _replies(watch: Watch, ask: Ask) -> tuple[dict[str, Members], StreamsketchError | None]:
    """Return the replies that a watch needs, by route, up to the first that is refused."""
    pair = {"left": watch.left, "right": watch.right, "last": watch.last}
    questions: dict[str, dict[str, Any]] = {"sql": {"q": watch.sql}}
    if watch.sql is None:
        questions = {"join": pair | {"within": watch.within}}
        if DIFFERING_ROWS in watch.measured:
            questions["diff"] = pair | {"top": 1}
    replies = {}
    for route, parameters in questions.items():
        try:
            replies[route] = ask(route, confidence=watch.confidence, **parameters)
        except StreamsketchError as error:
            return replies, error
    return replies, None


def _estimates(watch: Watch, replies: Mapping[str, Members]) -> Iterator[dict[str, Any]]:
    if "sql" in replies:
        yield from _query_estimates(replies["sql"])
        return
    for name in watch.measured:
        if reply := replies.get("diff" if name == DIFFERING_ROWS else "join"):
            yield {"statistic": name, "group": None, **reply[name]}


def _query_estimates(reply: Members) -> Iterator[dict[str, Any]]:
    """Yield each numeric aggregate of each row. The other columns name the row's group."""
    groups = [column["name"] for column in reply["columns"] if not column["estimate"]]
    numeric = _numeric_aggregates(reply)
    for row in reply["rows"]:
        group = ", ".join(f"{n}={'NULL' if row[n] is None else row[n]}" for n in groups) or None
        for name in numeric:
            yield {"statistic": name, "group": group, **row[name]}


def _numeric_aggregates(reply: Members) -> list[str]:
    columns = reply["columns"]
    return [c["name"] for c in columns if c["estimate"] and c["type"] in ("number", "seconds")]


def _judged(
    expectation: Expectation, estimates: Sequence[Members], reason: str | None
) -> dict[str, Any]:
    """Judge every group, and report the first of the worst."""
    chosen = min(estimates, key=lambda each: STATES.index(expectation.judge(each)), default=None)
    if reason:
        state = "unknown"
    elif chosen is None:  # no group is there to fail; `_reason_unknown` has accepted that
        state = "holds"
    else:
        state = expectation.judge(chosen)
    if chosen is not None and state == "unknown":
        reason = reason or chosen.get("reason") or "it has no value, or no interval"
    return {
        "expect": expectation.text,
        "statistic": expectation.statistic,
        "operator": expectation.operator,
        "threshold": expectation.threshold,
        "state": state,
        "reason": reason,
        "group": chosen and chosen["group"],
        "estimate": chosen and {k: v for k, v in chosen.items() if k not in ("statistic", "group")},
    }


def _reason_unknown(
    expectation: Expectation,
    replies: Mapping[str, Members],
    estimates: Sequence[Members],
    error: StreamsketchError | None,
) -> str | None:
    """Return why one expectation cannot be judged although the sources are sound, if so."""
    if error and not estimates:
        return str(error)
    if expectation.statistic == DIFFERING_ROWS and "diff" in replies:
        unproven = replies["diff"]["verdict"] == "unknown"
        return "; ".join(replies["diff"]["caveats"]) or "nothing was compared" if unproven else None
    result = replies.get("sql")
    if result is None:
        return None
    if expectation.statistic not in (numeric := _numeric_aggregates(result)):
        names = ", ".join(numeric) or "none"
        return f"the query has no aggregate {expectation.statistic!r}; it has {names}"
    # No rows meet a ceiling such as `n < 50`, but must not pass for a floor such as `n >= 50`.
    if not result["rows"] and expectation.judge({"low": 0, "high": 0}) != "holds":
        return "the query gave no rows"
    if result["truncated"] and all(expectation.judge(each) != "fails" for each in estimates):
        return "the query gives more rows than a reply can hold"
    return None
