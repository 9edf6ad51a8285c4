"""EXPLAIN gives the sizes of sub-joins, the cheapest order and the keys that blow a join up."""

import numpy as np
import pyarrow as pa
import pytest

from tests.sql.shop import KEYS, shop
from tests.support.sql import ask, oracle, sampled, values


def test_sub_joins_of_whole_tables_are_exact_and_the_selective_join_goes_first():
    rows = shop(60)
    filtered = "c.id = o.customer AND c.age > 70"
    sources = {
        "i": "items i",
        "o": "orders o",
        "c": "customers c WHERE c.age > 70",
        "i, o": "items i, orders o WHERE i.order_id = o.id",
        "o, c": f"orders o, customers c WHERE {filtered}",
        "i, o, c": f"items i, orders o, customers c WHERE i.order_id = o.id AND {filtered}",
    }
    duckdb = oracle(rows)
    sizes = {name: duckdb(f"SELECT count(*) FROM {each}")[0][0] for name, each in sources.items()}
    reply = ask(sampled(rows, KEYS), f"explain SELECT sum(i.quantity) FROM {sources['i, o, c']}")
    assert dict(values(reply)) == sizes
    assert reply["exact"]
    assert reply["order"] == ["c", "o", "i"]
    plan = reply["plan"]
    assert (plan["label"], plan["rows"]["value"]) == ("JOIN ON i.order_id = o.id", sizes["i, o, c"])
    assert [child["rows"]["value"] for child in plan["children"]] == [sizes["o, c"], sizes["i"]]


def test_an_outer_join_is_never_moved_to_the_front():
    query = (
        "EXPLAIN SELECT * FROM orders o LEFT JOIN payments p ON o.id = p.order_id AND amount > 99 "
        "WHERE NOT EXISTS (SELECT 1 FROM items i WHERE i.order_id = o.id)"
    )
    rows = shop(60)
    reply = ask(sampled(rows, KEYS), query)
    assert reply["order"] == ["o", "i", "p"]
    assert reply["plan"]["rows"]["value"] == len(oracle(rows)(query.removeprefix("EXPLAIN")))


@pytest.mark.parametrize("size", [1024, 65_536])
def test_the_key_that_blows_a_join_up_is_named(size):
    def users(guests):
        return pa.table({"user": ["guest"] * guests + [*np.arange(20_000).astype(str)]})

    tables = sampled({"a": users(3000), "b": users(2000)}, {"a": ["user"], "b": ["user"]}, size)
    [key] = ask(tables, "EXPLAIN SELECT count(*) FROM a JOIN b USING (user)")["heavy_keys"]
    assert (key["join"], key["key"]) == ("a.user = b.user", "guest")
    assert key["rows"]["low"] <= 6_000_000 <= key["rows"]["high"] < 15_000_000
    assert key["share"] > 0.98
    assert key["rows"]["exact"] == (size > 23_000)


def test_the_share_of_a_key_that_makes_nearly_all_of_a_join_is_not_lost_in_sampling_error():
    random, count = np.random.default_rng(1), 30_000
    customers = np.where(random.random(count) < 0.3, 7, random.integers(0, 6000, count))
    orders = {"id": np.arange(count), "customer": customers, "amount": random.random(count)}
    query = "EXPLAIN SELECT count(*) FROM o a JOIN o b USING (customer) WHERE a.amount > 0.7"
    for seed in range(8):
        tables = sampled({"o": pa.table(orders)}, {"o": ["id", "customer"]}, 1000, seed)
        assert ask(tables, query)["heavy_keys"][0]["share"] > 0.98  # of 0.999
