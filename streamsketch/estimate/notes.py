"""The warnings that go with a join's statistics."""

from streamsketch.column.view import ColumnView
from streamsketch.estimate.moments import SIDE_NAMES
from streamsketch.estimate.outline import ROWS, outline
from streamsketch.estimate.pair import Pair
from streamsketch.estimate.precision import LOST
from streamsketch.estimate.result import Estimate

_FEW_MATCHES = 10


def warnings_for(pair: Pair, estimates: dict[str, Estimate]) -> tuple[str, ...]:
    left, right = pair.left, pair.right
    warnings = [
        f"the {name} column {trouble}"
        for name, view in zip(SIDE_NAMES, (left, right), strict=True)
        for trouble in _troubles(view)
    ]
    if not pair.matches and len(left.keys) and len(right.keys):
        warnings.append(
            f"the {'columns' if pair.exact else 'samples'} have no key in common. Left keys: "
            f"{left.profile}. Right keys: {right.profile}. If they should match, check the key "
            "fields and their spelling; --key-type reads 1.0 and 001 as 1"
        )
    elif 0 < pair.matches < _FEW_MATCHES and not pair.exact:
        warnings.append(
            f"the samples share only {pair.matches} of their keys, so means, variances and "
            "correlation are rough; a larger size would find more"
        )
    if worn := [name for name, e in estimates.items() if e.reason and LOST in e.reason]:
        warnings.append(f"{', '.join(worn)}: {LOST}; the intervals allow for it")
    return tuple(warnings)


def _troubles(view: ColumnView) -> list[str]:
    if "troubles" not in view.derived:
        troubles = []
        if view.exact and not len(view.keys):
            troubles.append("is empty")
        if not view.exact and len(view.layers) < view.size / 4:
            troubles.append(
                f"holds {len(view.layers)} of its {view.size} layers, as after many deletes, so "
                "intervals are wide; rebuild it to fill the sample"
            )
        if view.rows < 0 or _has_negative_key(view):
            troubles.append("has keys with more rows retracted than added")
        if view.retracted:
            troubles.append("has retracted rows, and its BinSketch still counts their keys")
        view.derived["troubles"] = troubles
    return view.derived["troubles"]


def _has_negative_key(view: ColumnView) -> bool:
    """Only a key whose layers are all held can tell."""
    return bool((outline(view).keys[ROWS, : view.keys_below(view.least_p)] < 0).any())
