"""What a fresh install's first commands take, since they compile their kernels."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed.checkout import HERE, Checkout
from benchmarks.speed.day import write_day
from benchmarks.speed.report import Settings, elapsed_ms, in_turns, ratio_row, ratio_table

_ROWS = 50_000


def first_run(settings: Settings) -> str:
    other = Checkout.of(settings.against)
    with settings.inputs() as inputs:
        parquet, json = (write_day(inputs, _ROWS, form) for form in ("parquet", "json"))
        turns = {each: partial(_seconds, each, parquet, json) for each in (HERE, other)}
        ours, theirs = in_turns(settings.rounds, turns).values()
    return ratio_table(
        (
            ratio_row(step, other.label, _of(step, ours), _of(step, theirs), "s", invert=True)
            for step in ours[0]
        ),
        ratio="Times as fast",
    )


def _of(step: str, rounds: list[dict[str, float]]) -> list[float]:
    return [seconds[step] for seconds in rounds]


def _seconds(checkout: Checkout, parquet: Path, json: Path) -> dict[str, float]:
    column, timed = ("--key", "k", "--value", "v", "--column"), ("--time", "t", "--bucket", "1m")
    steps = {
        "`ingest` of Parquet with buckets": ("ingest", parquet, *column, "a", *timed),
        "Then `ingest` of JSON": ("ingest", json, *column, "b"),
        "Then `query`": ("query", "a", "b"),
    }
    with tempfile.TemporaryDirectory() as store, tempfile.TemporaryDirectory() as kernels:
        run = partial(checkout.command, NUMBA_CACHE_DIR=kernels, NUMBA_CACHE_LOCATOR_CLASSES="")
        seconds = {
            words: elapsed_ms(run, *step, "--store", store) / 1000 for words, step in steps.items()
        }
    return seconds | {"All three": sum(seconds.values())}
