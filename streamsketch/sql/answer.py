"""Answering the text of a query in this process. Outside tests, only the sandbox calls this."""

from collections.abc import Callable, Mapping

from streamsketch.sql.engine import Engine
from streamsketch.sql.explain import explain
from streamsketch.sql.mixed_fields import minding_mixed_fields
from streamsketch.sql.plan.binder import bind
from streamsketch.sql.plan.syntax import parse
from streamsketch.sql.refusals import unsupported
from streamsketch.sql.reply import Members, reply_of
from streamsketch.sql.run import run
from streamsketch.sql.session import Session
from streamsketch.sql.table import Table


def answer(
    engine: Engine, text: str, load: Callable[[list[str]], Mapping[str, Table]], confidence: float
) -> Members:
    """Return the reply to a query. `load` gives the table for each name that it uses."""
    try:
        statement = parse(text)
        query = bind(statement.select, load(statement.table_names))
        engine.check_functions(query.expressions())
        session = Session(engine, query, confidence)
        with minding_mixed_fields(query):
            reply = (
                explain(session, query)
                if statement.explain
                else reply_of(query, run(session, query))
            )
        of_tables = [text for each in query.relations for text in each.table.warnings]
        return reply | {"warnings": list(dict.fromkeys([*of_tables, *reply["warnings"]]))}
    except RecursionError:
        raise unsupported("such deep nesting", "simplify it, with IN (...) for many ORs") from None
