"""The options that the commands which write to a store share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from consumers.settings.forms import ColumnOptions
from consumers.settings.groups import option, with_option_groups
from streamsketch.cli.options import DEFAULT_STORE

__all__ = [
    "ColumnOptions",
    "ConfigOption",
    "RejectionOptions",
    "WriterStoreOption",
    "with_option_groups",
]

DEFAULT_MAX_REJECTED = 0.9

#: None if it is not given, since a settings file may then name the store.
WriterStoreOption = Annotated[
    str | None,
    option("store", "URL", f"A folder or an object-store URL. Default: {DEFAULT_STORE}."),
]
ConfigOption = Annotated[
    Path | None, option("config", "FILE", "A TOML file that declares sources and their columns.")
]


@dataclass(frozen=True, kw_only=True)
class RejectionOptions:
    """What happens to events that cannot be read."""

    dead_letter_file: Annotated[
        Path | None,
        option("dead-letter-file", "FILE", "Append each rejected event here, as a line of JSON."),
    ] = None
    stop_on_error: Annotated[
        bool, option("stop-on-error", None, "Stop at the first rejected event.")
    ] = False
    max_rejected: Annotated[
        float | None,
        option(
            "max-rejected",
            "SHARE",
            f"Fail when a larger share is rejected. Default {DEFAULT_MAX_REJECTED}; 1 never fails.",
        ),
    ] = None

    def over(self, others: "RejectionOptions") -> "RejectionOptions":
        """These options, with `others` for any that were not given."""
        return RejectionOptions(
            dead_letter_file=self.dead_letter_file or others.dead_letter_file,
            stop_on_error=self.stop_on_error or others.stop_on_error,
            max_rejected=others.max_rejected if self.max_rejected is None else self.max_rejected,
        )
