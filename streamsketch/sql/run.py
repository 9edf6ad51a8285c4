"""Choosing how a query is answered: exactly, by weighting, or with example rows."""

from streamsketch.sql import exact
from streamsketch.sql.estimate.examples import example_rows
from streamsketch.sql.estimate.outputs import estimate_result
from streamsketch.sql.plan.query import Query
from streamsketch.sql.quantities import argument_types
from streamsketch.sql.result import Result
from streamsketch.sql.session import Session


def run(session: Session, query: Query) -> Result:
    """Return the result of a checked query."""
    types = argument_types(session, query)
    if query.exact and (not query.grouped or exact.is_feasible(session, query)):
        return exact.run_exactly(session, query, types)
    return estimate_result(session, query, types) if query.grouped else example_rows(session, query)
