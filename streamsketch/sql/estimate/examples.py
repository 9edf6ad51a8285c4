"""Example rows: those rows of a query's result that the samples hold."""

import numpy as np

from streamsketch.sql.estimate.inclusion import inclusion_of
from streamsketch.sql.estimate.join import join_samples
from streamsketch.sql.plan.query import Query
from streamsketch.sql.result import Result, final_select
from streamsketch.sql.session import Session

_WARNING = (
    "these are example rows from a sample, not the whole result, and ORDER BY and LIMIT apply to "
    "them alone; use an aggregate for figures"
)


def example_rows(session: Session, query: Query) -> Result:
    """Answer a SELECT without aggregates. Every row is a true row of the result."""
    inclusions = {each.alias: inclusion_of(each.table, None, "held") for each in query.relations}
    joined = join_samples(session, query, inclusions, add_up=False)
    joined = joined.take(joined.supposes == 0)
    columns = session.columns(query.inputs(), joined.rows) or {"#": np.zeros(len(joined))}
    rows = session.engine.run(final_select(query, "rows"), {"rows": columns})
    return Result(rows.columns, exact=False, warnings=[_WARNING])
