"""Groups that are values of a join key are exact or left out, and thin ones never pass by luck."""

import numpy as np
import pyarrow as pa
import pytest

from tests.support.sql import ask, oracle, same_rows, sampled, values

ORDERS, REPEATED = 20_000, 400
DUPLICATES = "FROM orders GROUP BY 1 HAVING count(*) > 1"


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    ids = np.append(np.arange(ORDERS - REPEATED), np.arange(REPEATED) * 7)
    customers = np.where(random.random(ORDERS) < 0.1, 7, random.integers(0, 4000, ORDERS))
    amounts = random.integers(1, 500, ORDERS)
    paid = random.integers(0, ORDERS, ORDERS)
    return {
        "orders": pa.table({"id": ids, "ref": ids, "customer": customers, "amount": amounts}),
        "payments": pa.table({"order_id": paid, "fee": amounts / 8}),
        "customers": pa.table({"id": np.arange(4000), "age": np.arange(4000) % 70}),
    }


@pytest.fixture(scope="module")
def duckdb(rows):
    return oracle(rows)


@pytest.fixture(scope="module", params=[512, 3000])
def tables(rows, request):
    keys = {"orders": ["id", "customer"], "payments": ["order_id"], "customers": ["*id"]}
    return sampled(rows, keys, request.param)


@pytest.mark.parametrize("outputs", ["id, count(*)", "id"])
def test_a_search_for_repeated_keys_lists_only_true_ones(tables, duckdb, outputs):
    query = f"SELECT {outputs} {DUPLICATES}"
    reply = ask(tables, query)
    assert set() < set(values(reply)) < set(duckdb(query))
    assert not reply["exact"]
    assert any("% of the values of id" in text and "--size" in text for text in reply["warnings"])


def test_a_search_by_a_field_that_is_no_key_lists_no_false_ones_and_says_so(tables, duckdb):
    query = f"SELECT ref {DUPLICATES}"
    reply = ask(tables, query)
    assert set(values(reply)) <= set(duckdb(query))
    assert any("are left out" in text for text in reply["warnings"])


def test_the_most_repeated_keys_are_repeated(tables, duckdb):
    query = "SELECT id, count(*) FROM orders GROUP BY 1 ORDER BY 2 DESC LIMIT 2"
    assert [count for _, count in values(ask(tables, query))] == [2, 2]


def test_the_intervals_of_groups_that_were_sampled_by_luck_hold_the_truth(tables, duckdb):
    query = "SELECT ref, count(*) AS n, sum(amount) AS total FROM orders GROUP BY 1"
    truths = {ref: rest for ref, *rest in duckdb(query)}
    reply = ask(tables, query)
    for row in reply["rows"]:
        for name, truth in zip(("n", "total"), truths[row["ref"]], strict=True):
            assert row[name]["low"] <= truth <= row[name]["high"]
    assert any("go by the intervals" in text for text in reply["warnings"])


@pytest.mark.parametrize(
    "query",
    [
        "SELECT customer, count(*), sum(amount), avg(amount), median(amount), stddev(amount), "
        "quantile_disc(amount, 0.3), count(DISTINCT id), sum(amount) / count(*), "
        "sum(amount) FILTER (amount > 400) FROM orders GROUP BY 1",
        "SELECT o.id, count(*), sum(fee) FROM orders o JOIN payments p ON p.order_id = o.id "
        "GROUP BY 1",
        "SELECT o.id, count(*), count(fee) FROM orders o LEFT JOIN payments p "
        "ON p.order_id = o.id AND fee > 20 GROUP BY 1",
        "SELECT id, count(*) FROM orders o WHERE NOT EXISTS "
        "(SELECT 1 FROM payments p WHERE p.order_id = o.id) GROUP BY 1",
        "SELECT c.id, count(*), sum(age) FROM customers c JOIN orders o ON o.customer = c.id "
        "GROUP BY 1",
        "SELECT a.customer, count(*) FROM orders a JOIN orders b USING (customer) GROUP BY 1",
        "SELECT id, count(*), avg(age) FROM customers GROUP BY 1",
    ],
)
def test_the_group_of_a_key_that_is_held_whole_is_exact(tables, duckdb, query):
    reply, truths = ask(tables, query), {row[0]: row for row in duckdb(query)}
    marks = (list(row.values())[1]["exact"] for row in reply["rows"])
    exact = [row for row, mark in zip(values(reply), marks, strict=True) if mark]
    assert exact
    assert same_rows(exact, [truths[row[0]] for row in exact], ordered=True)


def test_a_heavy_key_still_passes_having_by_its_estimate(tables):
    query = "SELECT customer, count(*) AS n FROM orders GROUP BY 1 HAVING count(*) > 100"
    [row] = ask(tables, query)["rows"]
    assert (row["customer"], row["n"]["exact"]) == (7, False)
    assert row["n"]["low"] < 2000 < row["n"]["high"]


def test_one_value_of_a_key_is_exact_if_it_is_held_whole_and_else_bounded(tables, duckdb):
    held = tables["orders"].column("id").to_pylist()
    marks = set()
    for value in [*held[:: len(held) // 25], *range(5)]:
        query = f"SELECT count(*) AS n FROM orders WHERE id = {value} AND amount > 100"
        reply, [(truth,)] = ask(tables, query), duckdb(query)
        cell = reply["rows"][0]["n"]
        assert cell["low"] <= truth <= cell["high"]
        assert reply["exact"] == cell["exact"] == (cell["low"] == cell["high"])
        marks.add(cell["exact"])
    assert marks == {True, False}
