"""The experiments of Daliri et al. (2024): inner product, join correlation and join size."""

import math
from functools import partial

import numpy as np

from benchmarks.accuracy.trials import (
    Contenders,
    Pair,
    Vector,
    exact_product,
    ids_of_integers,
    overlapping,
    paper_bytes,
    product,
    scaled_errors,
    sketches,
)
from benchmarks.page import Run, curve_table, paragraphs, table

NON_ZEROS = 20_000
STORAGES = [250, 500, 1000, 2000]
STORAGE = "storage, in doubles"

#: By overlap: priority, threshold and countsketch, from 30 trials of the authors' code.
AUTHORS = {
    0.01: (0.0016, 0.0016, 0.0221),
    0.1: (0.0058, 0.0061, 0.0191),
    0.5: (0.0165, 0.0171, 0.0211),
    1.0: (0.0214, 0.0226, 0.0290),
}
AUTHORS_RELATIVE_ERROR = 0.135

MAIN: Contenders = {method: (method, {}) for method in ("priority", "threshold", "countsketch")}
ALL: Contenders = MAIN | {
    "threshold, l1": ("threshold", {"weight": "l1"}),
    "priority, uniform": ("priority", {"weight": "uniform"}),
    "weighted-minhash": ("weighted-minhash", {}),
}


def synthetic(run: Run) -> str:
    trials, rows = run.trials(400), []
    for overlap, published in AUTHORS.items():
        errors = scaled_errors(partial(_pair, overlap), MAIN, [1000], trials)
        for method, theirs in zip(MAIN, published, strict=True):
            ours, noise = errors[method].mean(), errors[method].std() / math.sqrt(trials)
            gap = (ours - theirs) / math.hypot(noise, AUTHORS_RELATIVE_ERROR * theirs)
            here = f"{ours:.4f} ± {noise:.4f}"
            rows.append([f"`{method}`", f"{overlap:.0%}", f"{theirs:.4f}", here, f"{gap:+.1f}"])
    panels = {}
    for overlap in (0.01, 0.1, 1.0):
        errors = scaled_errors(partial(_pair, overlap), ALL, STORAGES, run.trials(100))
        panels[f"{overlap:.0%} overlap"] = {name: e.mean(axis=1) for name, e in errors.items()}
    headers = ["Method", "Overlap", "Authors' code", f"Here, {trials} trials"]
    return paragraphs(
        table([*headers, "Difference, in standard errors"], rows),
        run.plot("synthetic", panels, STORAGES, STORAGE, "mean scaled error"),
    )


def _pair(overlap: float, rng: np.random.Generator) -> Pair:
    values = rng.uniform(-1, 1, (2, NON_ZEROS))
    outliers = rng.random(NON_ZEROS) < 0.02  # in the same places, so they coincide where shared
    values[:, outliers] = rng.uniform(0, 10, (2, outliers.sum()))
    return overlapping(*values, overlap)


def correlation(run: Run) -> str:
    estimators = {
        "priority, correlation": partial(_sampled, "priority", "correlation"),
        "threshold, correlation": partial(_sampled, "threshold", "correlation"),
        "priority, uniform": partial(_sampled, "priority", "uniform"),
        "three countsketches": _linear,
    }
    trials = run.trials(200)
    errors = {label: np.zeros(len(STORAGES)) for label in estimators}
    for trial in range(trials):
        pair, truth = _correlated(np.random.default_rng(trial))
        for label, estimate in estimators.items():
            errors[label] += [abs(estimate(pair, d, trial) - truth) / trials for d in STORAGES]
    return curve_table(f"Mean absolute error, by {STORAGE}", STORAGES, errors)


def _correlated(rng: np.random.Generator) -> tuple[Pair, float]:
    """A pair with 10% overlap whose correlation there is drawn from -1 to 1."""
    a, b = _pair(0.1, rng)
    x, y = a.values[: NON_ZEROS // 10], b.values[: NON_ZEROS // 10]
    residual = y - np.polyval(np.polyfit(x, y, 1), x)
    target = rng.uniform(-1, 1)
    y[:] = target * x + math.sqrt(1 - target**2) * residual * x.std() / residual.std()
    return (a, b), float(np.corrcoef(x, y)[0, 1])


def _sampled(method: str, weight: str, pair: Pair, doubles: int, seed: int) -> float:
    a, b = sketches(pair, method, paper_bytes(method, doubles), seed, weight=weight)
    return a.correlation(b).value or 0.0


def _linear(pair: Pair, doubles: int, seed: int) -> float:
    """The paper's equation 9 over sketches of 1, a and a², a third of the storage each."""
    powers = [
        tuple(Vector(v.ids, values) for v, values in zip(pair, both, strict=True))
        for both in ([v.values**power for v in pair] for power in range(3))
    ]
    a, b = zip(*(sketches(p, "countsketch", 8 * (doubles // 3), seed) for p in powers), strict=True)
    n, x, y, xy, xx, yy = (
        a[i].inner_product(b[j]).value for i, j in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    )
    spreads = n * xx - x * x, n * yy - y * y
    if min(spreads) <= 0:
        return 0.0
    return float(np.clip((n * xy - x * y) / math.sqrt(math.prod(spreads)), -1, 1))


def join_size(run: Run) -> str:
    contenders = {label: ALL[label] for label in ALL if label != "threshold, l1"}
    trials, panels = run.trials(200), {}
    for title, pair in _skewed_joins().items():
        truth = exact_product(pair)[0]
        panels[title] = {
            label: [_relative_error(pair, truth, *contender, d, trials) for d in STORAGES]
            for label, contender in contenders.items()
        }
    at = STORAGES.index(1000)
    rows = ([label, *(curves[label][at] for curves in panels.values())] for label in contenders)
    return paragraphs(
        table(["Mean relative error at 1,000 doubles", *panels], rows),
        run.plot("join-size", panels, STORAGES, STORAGE, "mean relative error"),
    )


def _skewed_joins() -> dict[str, Pair]:
    rng = np.random.default_rng(0)

    def counts(shares: np.ndarray, rows: int) -> Vector:
        found = rng.multinomial(rows, shares / shares.sum()).astype(float)
        return Vector(ids_of_integers(len(shares))[found > 0], found[found > 0])

    suppliers, fame = np.arange(1, 10_001), np.arange(1, 20_001) ** -0.8
    parts = Vector(ids_of_integers(len(suppliers)), np.full(len(suppliers), 80.0))
    return {
        "one side skewed": (counts(suppliers**-2.0, 6_000_000), parts),
        "both sides skewed": tuple(
            counts(fame * rng.lognormal(0, 1, len(fame)), 1_000_000) for _ in range(2)
        ),
    }


def _relative_error(
    pair: Pair, truth: float, method: str, options: dict, doubles: int, trials: int
) -> float:
    nbytes = paper_bytes(method, doubles)
    values = np.array([product(pair, method, nbytes, seed, **options) for seed in range(trials)])
    return float(np.abs(values / truth - 1).mean())
