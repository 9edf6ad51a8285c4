"""A search of many columns estimates only some in full, and finds what estimating all would."""

import numpy as np
import pytest

from streamsketch import ColumnSketch
from streamsketch.estimate.screening import screened
from streamsketch.query import shortlist
from streamsketch.query.key_index import MOST_COLUMNS, KeyIndex
from tests.query.test_search import ranked, search
from tests.support.filled import Filled, warned

RELATED, UNRELATED = 70, 60


def many(size):
    """Each related column has more of the base's keys, and follows it better, than the last."""
    store, random = Filled(), np.random.default_rng(0)
    base = random.normal(size=400)
    store.add("base", range(400), base, size=size)
    store.add("lonely", range(-50, 0), base[:50], size=size)
    for number in range(RELATED):
        keys = 40 + 5 * number
        values = base[:keys] + random.normal(size=keys) * 20 / (number + 1)
        store.add(f"related{number}", range(keys), values, size=size)
    for number in range(UNRELATED):
        store.add(f"apart{number}", range(1000, 1400), base, size=size)
    return store


@pytest.fixture(scope="module", params=[512, 128], ids=["exact", "estimated"])
def store(request):
    return many(request.param)


@pytest.mark.parametrize("by", ["correlation", "join_size", "jaccard", "match_rate_right"])
@pytest.mark.parametrize("column", ["base", "lonely"])
def test_it_gives_the_scores_that_estimating_every_column_gives(store, column, by, monkeypatch):
    answer = search(store, column, by=by, top=3)
    monkeypatch.setattr(shortlist, "_LEAST", 1000)
    expected = search(store, column, by=by, top=3)
    assert answer["searched"] == expected["searched"] == RELATED + UNRELATED + 1
    assert [each["score"] for each in answer["results"]] == [
        each["score"] for each in expected["results"]
    ]
    if by != "match_rate_right":  # for which every related column ties
        assert ranked(answer) == ranked(expected)


def test_a_new_snapshot_is_searched_and_a_damaged_one_is_named():
    store = many(512)
    assert "apart59" not in ranked(search(store, "base", by="join_size"))
    store.add("apart59", [*range(400)] * 2, np.ones(800))
    assert ranked(search(store, "base", by="join_size"))[0] == "apart59"
    (path,) = (path for path in store.objects.snapshots() if "/lonely-" in path)
    store.objects.flip_bit(path, -20)
    fresh = Filled(store.objects)
    for _ in range(2):
        assert warned(search(fresh, "base", by="join_size"), "lonely")


def test_rough_values_are_exact_where_both_views_are():
    left, right = ColumnSketch(), ColumnSketch()
    left.update([1, 1, 2, 3], [1, 2, 4, 8])
    right.update([1, 2, 2, 4], [10, 20, 30, 40])
    ours, theirs = left._state.view(), right._state.view()
    for statistic, value in {"join_size": 4, "inner_product": 230, "sum_left": 11}.items():
        values, matches = screened(ours, [theirs], 1, statistic)
        assert (values.tolist(), matches.tolist()) == ([value], [2])


def test_the_index_finds_exactly_the_columns_that_hold_a_key():
    random = np.random.default_rng(0)
    ids = random.integers(2**64, size=5000, dtype=np.uint64)
    columns = [random.choice(ids, random.integers(20)) for _ in range(MOST_COLUMNS)]
    asked = ids[:200]
    expected = [bool(set(keys.tolist()) & set(asked.tolist())) for keys in columns]
    assert 50 < sum(expected) < 450
    assert KeyIndex(columns).may_share(asked).tolist() == expected
