"""Refusals that concern a field which is text only because its values have several types."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqlglot import exp

from streamsketch.errors import UsageError
from streamsketch.sql.plan.query import Expression, Query, columns_in
from streamsketch.sql.refusals import unsupported

_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)


@contextmanager
def minding_mixed_fields(query: Query) -> Iterator[None]:
    """Refuse to compare such a field by size, and add its remedy to any error that it may cause.

    As text, 9 is above 10 and every epoch time is below every ISO one.
    """
    mixed = _mixtures(query, query.expressions())
    for expression in query.expressions() if mixed else ():
        for comparison in expression.find_all(*_ORDERINGS):
            operands = (each.unnest() for each in comparison.iter_expressions())
            if found := _mixtures(query, (o for o in operands if isinstance(o, exp.Column))):
                raise unsupported("comparing a field of several types by size", found[0])
    try:
        yield
    except UsageError as error:
        if not mixed:
            raise
        raise UsageError(f"{error}. Note that {'; and '.join(mixed)}", code=error.code) from None


def _mixtures(query: Query, expressions: Iterable[Expression]) -> list[str]:
    """Return the warning on each such field that some expressions use."""
    fields = filter(None, map(query.columns.get, columns_in(expressions)))
    found = (query.by_alias[alias].table.mixture(name) for alias, name in fields if name)
    return list(dict.fromkeys(filter(None, found)))
