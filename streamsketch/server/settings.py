"""The worker's part of the settings file: `store` and the `[[watch]]` pairs."""

import difflib
from collections import Counter
from pathlib import Path

import msgspec

from streamsketch.errors import UsageError
from streamsketch.estimate.intervals import check_confidence
from streamsketch.query.asking import check_statistic
from streamsketch.query.selector import Selector
from streamsketch.query.window import Window
from streamsketch.settings_file import expanded, located, read_toml


class Watch(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A pair whose statistics are exported as gauges."""

    left: str
    right: str
    name: str | None = None
    last: str | None = None
    statistics: tuple[str, ...] = (
        "join_size",
        "match_rate_left",
        "match_rate_right",
        "correlation",
    )
    confidence: float = 0.95

    def __post_init__(self) -> None:
        Selector.parse(self.left)
        Selector.parse(self.right)
        Window.parse(self.last)
        check_confidence(self.confidence)
        for statistic in self.statistics:
            check_statistic(statistic)

    @property
    def label(self) -> str:
        window = "" if self.last is None else f":{self.last}"
        return self.name or f"{self.left}:{self.right}{window}"


class WorkerSettings(msgspec.Struct, frozen=True):
    """Other keys of the file belong to the consumers."""

    store: str | None = None
    watch: tuple[Watch, ...] = ()


def read_settings(path: Path) -> WorkerSettings:
    document, failed = read_toml(path), f"cannot read the settings in {path}"
    if near := difflib.get_close_matches("watch", document.keys() - {"watch"}):
        raise UsageError(f"{failed}: expected [[watch]], found {near[0]!r}")
    # Only our keys, so that a worker needs none of the variables that hold consumers' secrets.
    ours = {key: document[key] for key in document.keys() & WorkerSettings.__struct_fields__}
    try:
        settings = msgspec.convert(expanded(ours, path), WorkerSettings)
    except msgspec.ValidationError as error:
        raise UsageError(f"{failed}: {error}") from None
    for label, count in Counter(watch.label for watch in settings.watch).items():
        if count > 1:
            raise UsageError(
                f"{failed}: {count} watches are called {label!r}; give each a `name` of its own"
            )
    return WorkerSettings(settings.store and located(settings.store, path.parent), settings.watch)
