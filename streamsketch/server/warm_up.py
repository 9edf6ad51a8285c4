"""Compiles or loads every kernel that an answer needs, before the worker says that it is ready.

Numba does that on a kernel's first call, so this asks each kind of question about a tiny store
that ships with the package. Reading a store needs none of the writers' kernels, which building
one here would compile. `python -m tests.server.warm_up_store` writes it anew.
"""

import logging
from functools import cache
from pathlib import Path
from typing import Any

from streamsketch.errors import StreamsketchError
from streamsketch.query.catalog import Catalog
from streamsketch.server.questions import ask_catalog
from streamsketch.store.objects import open_objects

log = logging.getLogger(__name__)

STORE = Path(__file__).parent / "warm_up_store"

_SAMPLED, _EXACT = {"left": "sampled", "right": "copy"}, {"left": "exact", "right": "exact"}
_QUESTIONS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("join", _SAMPLED),
    ("join", _SAMPLED | {"unmatched": 1}),
    ("join", _SAMPLED | {"unmatched": 1, "within": "1m"}),
    ("join", _SAMPLED | {"method": "linear"}),
    ("join", _SAMPLED | {"more": ["exact"]}),
    ("join", _EXACT | {"unmatched": 1}),
    ("join", {"left": "exact", "right": "sampled"}),
    ("top", _SAMPLED),
    ("top", _SAMPLED | {"within": "1m"}),
    ("diff", _SAMPLED),
    ("search", {"column": "sampled"}),
    ("tables", {}),
)


@cache
def warm_up(*, only_plain_join: bool = False) -> None:
    """Do that, once for the process. A failure costs only a slow first answer."""
    catalog = Catalog(open_objects(STORE))
    catalog.refresh()
    try:
        for route, parameters in _QUESTIONS[: 1 if only_plain_join else None]:
            ask_catalog(catalog, route, **parameters)
    except StreamsketchError as error:
        log.warning("cannot prepare the kernels, so the first answers may be slow: %s", error)
