"""The errors that a query can meet, and the matching of names on which they rest."""

import difflib
from collections.abc import Sequence

from streamsketch.errors import UsageError

_LISTED = 12


def bad_sql(problem: str) -> UsageError:
    """Return the error for a query that no database would run."""
    return UsageError(problem, code="bad_sql")


def unsupported(what: str, remedy: str) -> UsageError:
    """Return the error for valid SQL that cannot be answered from samples."""
    return UsageError(f"{what} is not supported; {remedy}", code="unsupported_sql")


def alternatives(wanted: str, known: Sequence[str]) -> str:
    """Suggest the names near a misspelt one, or else list a few that exist."""
    by_folded = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(wanted[:200].casefold(), by_folded, 3):
        return f"did you mean {' or '.join(by_folded[name] for name in near)}?"
    rest = f" and {len(known) - _LISTED:,} more" if len(known) > _LISTED else ""
    return f"there is {', '.join(known[:_LISTED]) or 'none'}{rest}"


def matching(wanted: str, known: Sequence[str]) -> list[str]:
    """Return the names that an SQL identifier may mean: itself, or else those of any case."""
    if wanted in known:
        return [wanted]
    return [name for name in known if name.casefold() == wanted.casefold()]
