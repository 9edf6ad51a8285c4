"""From estimated aggregates to the rows of a result: HAVING, ORDER BY, LIMIT and the outputs."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
from sqlglot import exp

from streamsketch.arrays import Flags, Floats, Ints
from streamsketch.sql.estimate.aggregation import Aggregation, aggregate
from streamsketch.sql.estimate.arithmetic import interval_of
from streamsketch.sql.estimate.frame import FEW_ROWS
from streamsketch.sql.estimate.intervals import Figure
from streamsketch.sql.plan.query import (
    Aggregate,
    Expression,
    Output,
    Query,
    aggregate_name,
    aggregates_in,
    column,
    group_name,
    sql,
)
from streamsketch.sql.quantities import as_floats, is_quantity
from streamsketch.sql.result import Result, final_select
from streamsketch.sql.session import Session

# HAVING is tried at each combination of its aggregates' bounds, so at up to 2 ** this many points.
_MOST_TRIED_AGGREGATES = 5
_LARGER_SIZE = "for the exact list, `rebuild` with a --size that holds every row"


def estimate_result(session: Session, query: Query, types: list[list[Any]]) -> Result:
    """Answer a grouped query by weighting the join of its samples."""
    with np.errstate(all="ignore"):
        return _Outputs(session, query, types, aggregate(session, query, types)).result()


class _Outputs:
    def __init__(
        self, session: Session, query: Query, types: list[list[Any]], aggregation: Aggregation
    ) -> None:
        self._session, self._query, self._aggregation = session, query, aggregation
        self._types = types
        self._ranked = query.limit is not None and any(map(aggregates_in, query.order))
        self._tested = bool(query.having and aggregates_in(query.having))

    def result(self) -> Result:
        query, aggregation = self._query, self._aggregation
        undecided = self._undecided()
        columns, groups = self._rows(aggregation.found[~undecided])
        if aggregation.exact:
            return Result(columns, exact=True)
        figures = {}
        for number, (_, expression) in enumerate(query.outputs):
            if (rows := self._known_rows(expression)) is not None:
                columns[number] = pa.array([rows] * len(groups), pa.int64())
            elif aggregates_in(expression) and is_quantity(columns[number].type):
                value = as_floats(columns[number])
                figures[number] = replace(self._figure(expression, groups), value=value).reaching(
                    value
                )
        missing = aggregation.missing_group_rows if query.groups else None
        warnings = [*self._warnings(groups), *self._thin_warnings(groups, int(undecided.sum()))]
        whole = np.flatnonzero(aggregation.whole[groups]).tolist()
        return Result(columns, False, figures, missing, aggregation.assumptions, warnings, whole)

    def _undecided(self) -> Flags:
        """Return which of the groups found are too thin for HAVING or LIMIT to choose them."""
        aggregation, having = self._aggregation, self._query.having
        found = aggregation.found
        thin, undecided = aggregation.thin[found], np.zeros(len(found), bool)
        if not self._query.groups or aggregation.exact or not thin.any():
            return undecided
        if having and self._tested:
            passes = self._passes(having, found[thin])
            undecided[thin] = passes.any(axis=0) & ~passes.all(axis=0)
        if self._ranked and aggregation.whole.any():
            # The weight of a lone row would lift it over groups that are known to be larger.
            undecided |= thin & (aggregation.held_rows[found] <= 1)
        return undecided

    def _passes(self, having: Expression, groups: Ints) -> Flags:
        """Return whether groups pass HAVING: a row for their estimates, and more for the bounds."""
        numbers = aggregates_in(having)
        figures = [self._aggregation.estimates[number].figure for number in numbers]
        bounds = [(each.low[groups], each.high[groups]) for each in figures]
        few = len(numbers) <= _MOST_TRIED_AGGREGATES
        corners = product(*bounds) if few else zip(*bounds, strict=True)
        points = np.array([[each.value[groups] for each in figures], *corners])
        columns = self._columns_at(having, groups, points)
        passes = self._session.engine.holds([self._typed(having)], columns, points[:, 0].size)
        return passes.reshape(len(points), len(groups))

    def _rows(self, found: Ints) -> tuple[list[Any], Ints]:
        """Return the outputs for some groups, and the group that each row is."""
        query, aggregation = self._query, self._aggregation
        columns = self._group_columns(found) | {"#group": found}
        for number, each in enumerate(aggregation.estimates):
            columns[aggregate_name(number)] = _nullable(aggregation.reported[number][found])
            columns[f"#weighted{number}"] = _nullable(each.figure.value[found])
        typed = replace(
            query,
            outputs=tuple(Output(name, self._typed(each)) for name, each in query.outputs),
            having=query.having and self._typed(query.having),
            order=tuple(map(self._typed, query.order)),  # type: ignore[arg-type]
        )
        plain = not (query.groups or query.having or query.offset or query.limit == 0)
        if plain and all(isinstance(each, exp.Column) for _, each in typed.outputs):
            return [pa.chunked_array([columns[each.name]]) for _, each in typed.outputs], found
        final = final_select(typed, "groups", ['"#group"'])
        *outputs, groups = self._session.engine.run(final, {"groups": columns}).columns
        return outputs, groups.to_numpy()

    def _group_columns(self, groups: Ints) -> dict[str, Any]:
        values = self._aggregation.group_values
        return {group_name(number): each.take(groups) for number, each in enumerate(values)}

    def _typed(self, expression: Expression) -> Expression:
        """Give the aggregates, which are floats here, the types that the expression expects.

        Composing moves each aggregate by itself, which would bend a ratio, so an expression of
        several takes the weighted values.
        """
        several = len(aggregates_in(expression)) > 1
        whole_numbers = expression.find(exp.IntDiv, exp.Mod) is not None

        def typed(node: Expression) -> Expression:
            if not isinstance(node, exp.Column) or not (numbers := aggregates_in(node)):
                return node
            call, types = self._query.aggregates[numbers[0]], self._types[numbers[0]]
            function = call.function
            node = column(f"#weighted{numbers[0]}") if several else node
            if call.keeps_unit and pa.types.is_interval(types[0]):
                return exp.Anonymous(this="to_seconds", expressions=[node.copy()])
            keeps_type = function in ("sum", "quantile_disc") and not pa.types.is_floating(types[0])
            if whole_numbers and ("count" in function or keeps_type):
                return exp.cast(node, "BIGINT")
            return node

        return expression.transform(typed)

    def _known_rows(self, expression: Expression) -> int | None:
        """Return the row count of a table, if an output is just that and it is known."""
        query, (relation, *others) = self._query, self._query.relations
        numbers = aggregates_in(expression) if isinstance(expression, exp.Column) else []
        if others or relation.filters or query.where or query.groups or not numbers:
            return None
        return (
            relation.table.row_count if query.aggregates[numbers[0]] == Aggregate("count") else None
        )

    def _figure(self, expression: Expression, groups: Ints) -> Figure:
        numbers = aggregates_in(expression)
        if isinstance(expression.unnest(), exp.Column):
            figure = self._aggregation.estimates[numbers[0]].figure
            return Figure(figure.value[groups], figure.low[groups], figure.high[groups])
        aggregates = {number: self._query.aggregates[number] for number in numbers}
        evaluate = partial(self._at_points, expression, groups)
        return interval_of(evaluate, self._aggregation, aggregates, groups)

    def _columns_at(self, expression: Expression, groups: Ints, points: Floats) -> dict[str, Any]:
        """Return a row for each point and group, with an expression's aggregates at it."""
        columns = self._group_columns(np.tile(groups, len(points)))
        for at, number in enumerate(aggregates_in(expression)):
            values = _nullable(points[:, at].ravel())
            columns[aggregate_name(number)] = columns[f"#weighted{number}"] = values
        return columns

    def _at_points(
        self, expression: Expression, groups: Ints, points: Floats
    ) -> tuple[Floats, Floats]:
        """Evaluate an expression at other values of its aggregates; see `arithmetic.Evaluate`."""
        columns = self._columns_at(expression, groups, points)
        divisors = [
            each.right for each in expression.find_all(exp.Div) if aggregates_in(each.right)
        ]
        terms = [f"TRY({sql(self._typed(each))})" for each in (expression, *divisors)]
        results = self._session.engine.evaluate(terms, columns, len(points) * len(groups))
        values, *below = (as_floats(each).reshape(len(points), len(groups)) for each in results)
        poles = np.zeros(len(groups), bool)
        for each in below:
            poles |= (each < 0).any(axis=0) & (each > 0).any(axis=0)
        return values, poles

    def _warnings(self, groups: Ints) -> list[str]:
        query, aggregation, warnings = self._query, self._aggregation, []
        if query.exact:
            warnings.append(
                "heavy keys give this join too many pairs of rows to go through, so it is "
                "estimated from a share of them; a narrower filter makes it exact"
            )
        if query.groups:
            rows = np.ceil(aggregation.missing_group_rows)
            warnings.append(f"groups of up to {rows:,.0f} rows may be missing, if none was sampled")
        if (key := aggregation.group_key) and aggregation.whole.any():
            warnings.append(
                f"about {100 * key.whole_share:.2g}% of the values of {', '.join(key.key.fields)} "
                "are held with all their rows, and their groups are exact; the other values may be "
                f"missing; {_LARGER_SIZE}"
            )
        if (
            query.groups
            and (self._ranked or self._tested)
            and not (len(groups) and aggregation.whole[groups].all())
        ):
            warnings.append(
                "HAVING and LIMIT go by the estimates, so close groups may be in or out"
            )
        if aggregation.cases:
            warnings.append(
                "some keys have too many rows to be held whole, so whether their rows have a "
                "partner is not always known; the intervals allow for both"
            )
        return warnings

    def _thin_warnings(self, groups: Ints, left_out: int) -> list[str]:
        warnings, thin = [], int(self._aggregation.thin[groups].sum())
        remedy = f"group more coarsely or, {_LARGER_SIZE}"
        if left_out:
            warnings.append(
                f"too few rows were sampled to tell whether {_groups(left_out)} would pass HAVING "
                f"or LIMIT, and such groups are left out; {remedy}"
            )
        if thin and self._query.groups:
            warnings.append(
                f"fewer than {FEW_ROWS} independent rows were sampled for {_groups(thin)} here, so "
                f"go by the intervals: such counts and sums are often far too high; {remedy}"
            )
        return warnings


def _groups(count: int) -> str:
    return f"{count:,} group{'s' * (count != 1)}"


def _nullable(values: Floats) -> Any:
    return pa.array(values, mask=np.isnan(values))
