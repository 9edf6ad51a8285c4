"""From a `Query` and table samples to aggregates with intervals.

A *coin* is the hash, in (0, 1), that decides whether a row or a key value is sampled, and a row's
*chance* is its inclusion probability. A joined row *rests on* the coins that had to fall below
their thresholds for it to be seen. table/thresholds.py defines the coins `v` and `u`, the
thresholds `q`, `p` and `t`, and the *uniform part*. A query goes through these steps:

- `strategy` picks for each table the part of its sample to use, and `inclusion` gives the chances.
- `group_key` adapts both to a query whose groups are values of a join key.
- `join` joins the samples into `Joined` rows, with `blow_up` to bound the pairs of heavy keys.
- `aggregation` groups them, and applies `estimators`, `distinct` and `composition`.
- `variance` and `intervals` give the bounds, and `arithmetic` those of expressions.
- `outputs` applies HAVING, ORDER BY and LIMIT.
"""
