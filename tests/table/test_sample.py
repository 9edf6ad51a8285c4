"""The laws of the table sample, against a plain dictionary of the whole table."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsketch.errors import CorruptError, IncompatibleError
from streamsketch.table.sample import TableParameters
from streamsketch.table.shares import KEY_ROWS
from streamsketch.table.sketch import TableSketch
from streamsketch.table.view import pooled
from tests.support.tables import ids_of, rows_of, view_of

KEYS = (("customer",), ("shop", "day"))
PLAIN = TableParameters(1000, 3, KEYS)
KEYED = TableParameters(1000, 3, (*KEYS, ("id",)), ("id",))


def changes(parameters, count=20_000, seed=0):
    """Skewed rows with NULL keys. With an id, they also update and delete one another."""
    rng = np.random.default_rng(seed)
    table = pa.table(
        {
            "id": rng.integers(count // 2, size=count) if parameters.id_fields else range(count),
            "customer": pa.array(rng.zipf(1.3, count) % 5000, mask=rng.random(count) < 0.05),
            "shop": rng.choice(["a", "b", "c"], count),
            "day": rng.integers(4, size=count),
            "event": range(count),
        }
    )
    signs = np.where(rng.random(count) < 0.2 * bool(parameters.id_fields), -1, 1)
    return table, signs


def final_rows(table, signs):
    live = {}
    for event, (id_, sign) in enumerate(zip(table["id"].to_pylist(), signs, strict=True)):
        live.pop(id_, None)
        if sign > 0:
            live[id_] = event
    return np.array(list(live.values()))


def sketch_of(parameters, rows):
    sketch = TableSketch(parameters)
    sketch.update(rows)
    return sketch


def passing(sample, rows, events):
    kept = sample.thresholds.holds(
        rows.ids[events], rows.payload.keys[events].T, sample.parameters.seed
    )
    return events[kept].tolist()


def held_events(sample):
    return sample.values.columns["event", "integer"].to_pylist()


@pytest.mark.parametrize("parameters", [PLAIN, KEYED])
def test_the_held_rows_are_exactly_the_live_rows_that_pass_the_thresholds(parameters):
    table, signs = changes(parameters)
    rows = rows_of(table, parameters, signs)
    sample = sketch_of(parameters, rows).view()
    assert 800 < len(sample.ids) <= 1000
    assert any(len(part.capped) for part in sample.thresholds.keys)
    assert held_events(sample) == passing(sample, rows, final_rows(table, signs))


@pytest.mark.parametrize("parameters", [PLAIN, KEYED])
@pytest.mark.parametrize("seed", range(3))
def test_state_depends_neither_on_batching_nor_on_restarts(parameters, seed):
    table, signs = changes(parameters, seed=seed)
    rows, rng = rows_of(table, parameters, signs), np.random.default_rng(seed)
    sketch, cuts = TableSketch(parameters), np.sort(rng.integers(len(rows), size=150)).tolist()
    for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True):
        sketch.update(rows, start, stop)
        if rng.random() < 0.1:
            sketch = TableSketch.from_bytes(sketch.to_bytes())
    assert sketch.to_bytes() == sketch_of(parameters, rows).to_bytes()


def test_a_table_is_exact_up_to_its_size_and_no_further():
    table = changes(PLAIN, 1001)[0]
    view = view_of(table.slice(0, 1000), KEYS, size=1000)
    assert view.exact and view.rows.to_pylist() == table.slice(0, 1000).to_pylist()
    assert view.whole_below == (1.0, 1.0)
    view = view_of(table, KEYS, size=1000)
    assert not view.exact and view.row_count == 1001


def test_sending_every_row_again_changes_no_row_and_no_threshold():
    table, signs = changes(KEYED)
    sketch = sketch_of(KEYED, rows_of(table, KEYED, signs))
    before = pooled([sketch.view()])
    sketch.update(rows_of(table.take(final_rows(table, signs)), KEYED))
    after = pooled([sketch.view()])
    assert after.rows == before.rows and after.coins == before.coins


def test_merged_samples_hold_what_passes_the_merged_thresholds():
    table, signs = changes(PLAIN)
    rows = rows_of(table, PLAIN)
    merged = sketch_of(PLAIN, rows.take(slice(500)))
    for piece in (slice(500, 15_000), slice(15_000, None)):
        merged.merge(sketch_of(PLAIN, rows.take(piece)))
    sample = merged.view()
    assert sample.rows == 20_000 and 800 < len(sample.ids) <= 1000
    assert held_events(sample) == passing(sample, rows, final_rows(table, signs))
    with pytest.raises(IncompatibleError):
        merged.merge(TableSketch(KEYED))


def test_rows_weighted_by_their_chance_count_the_table_without_bias():
    table, signs = changes(KEYED, 12_000)
    # Half of the rows have keys that get capped, and half have keys of a few rows.
    customers = np.where(np.arange(12_000) % 2, np.arange(12_000) % 40, np.arange(12_000) // 20)
    table = table.set_column(1, "customer", pa.array(customers))
    truth, by_row, by_key = len(final_rows(table, signs)), [], []
    rows = rows_of(table, TableParameters(0, 0, KEYS[:1], ("id",)), signs)
    for seed in range(60):
        parameters = TableParameters(2500, seed, KEYS[:1], ("id",))
        coins = pooled([sketch_of(parameters, rows).view()]).coins.to_pydict()
        v, q, u, p, t = (np.array(coins[name]) for name in ("v", "q", "u0", "p0", "t0"))
        by_row.append(((v < q) / q).sum())
        by_key.append((((u < p) & (v < t)) / (p * t)).sum())
    for estimates in (by_row, by_key):
        assert abs(np.mean(estimates) - truth) < 3 * np.std(estimates) / 60**0.5


def test_a_key_below_its_threshold_is_held_whole_in_every_piece():
    table = changes(PLAIN)[0]
    rows = rows_of(table, PLAIN)
    pieces = [sketch_of(PLAIN, rows.take(slice(at, at + 5000))) for at in range(0, 20_000, 5000)]
    view = pooled((piece.view() for piece in pieces), most_rows=1500)
    assert len(view.rows) <= 1500 and view.row_count == 20_000
    keys = view.coins["key0"].fill_null(0).to_numpy()
    whole = (view.coins["u0"].to_numpy() < view.whole_below[0]) & ~np.isin(keys, view.capped[0])
    assert whole.sum() > 50
    assert np.isin(ids_of(table, ["customer"]), keys[whole]).sum() == whole.sum()


def test_rows_go_to_the_parts_that_need_them():
    rng, count = np.random.default_rng(0), 100_000
    table = pa.table(
        {
            "unique": range(count),
            "sparse": np.arange(count) // 4,
            "dense": rng.integers(50, size=count),
        }
    )

    def shares(*keys):
        coins = view_of(table, [(key,) for key in keys], size=2000).coins.to_pydict()
        parts = [("v", "q"), *((f"u{j}", f"p{j}") for j in range(len(keys)))]
        return [np.less(coins[coin], coins[limit]).mean() for coin, limit in parts]

    assert shares("dense")[0] > 0.85
    assert shares("unique")[1] > 0.85
    uniform, sparse, dense = shares("sparse", "dense")
    assert min(uniform, sparse) > 0.4 and dense < 0.15


def test_caps_do_not_pile_up_when_heavy_keys_come_and_go():
    parameters = TableParameters(800, 0, (("batch",),), ("id",))
    sketch, each = TableSketch(parameters), 40 * KEY_ROWS
    for batch in range(120):
        table = pa.table({"id": np.arange(each) + batch * each, "batch": np.full(each, batch)})
        sketch.update(rows_of(table, parameters))
        sketch.update(rows_of(table, parameters, np.full(each, -1)))
    assert sketch.rows == 0
    assert len(sketch.view().thresholds.keys[0].capped) <= 100


def test_the_row_count_of_a_sampled_table_with_an_id_is_not_fooled_by_updates():
    parameters = TableParameters(1000, 0, (("id",),), ("id",))
    sketch = sketch_of(parameters, rows_of(pa.table({"id": range(30_000)}), parameters))
    assert sketch.rows == 30_000
    sketch.update(rows_of(pa.table({"id": [7] * 30_000}), parameters))
    assert sketch.rows == pytest.approx(30_000, rel=0.1)
    assert not pooled([sketch.view()]).row_count_exact


def test_an_update_that_leaves_a_large_value_out_keeps_the_held_one():
    parameters, same = TableParameters(100, 0, (), ("id",)), "__debezium_unavailable_value"
    table = pa.table({"id": [1, 1, 1, 2, 3, 3], "text": ["long", same, same, same, None, same]})
    for cut in range(7):
        sketch, rows = TableSketch(parameters), rows_of(table, parameters)
        sketch.update(rows, 0, cut)
        sketch.update(rows, cut)
        view = pooled([sketch.view()])
        assert view.rows.to_pydict() == {"id": [1, 2, 3], "text": ["long", None, None]}
        assert [code for code, _ in view.warnings] == ["unavailable_value"]


def test_the_stored_form_is_a_parquet_file_that_names_its_fields():
    data = sketch_of(PLAIN, rows_of(changes(PLAIN, 10)[0], PLAIN)).to_bytes()
    file = pq.ParquetFile(io.BytesIO(data))
    assert file.schema.names == ["_id", "_key0", "_key1", "id", "customer", "shop", "day", "event"]
    assert json.loads(file.metadata.metadata[b"streamsketch"])["writes"] == 10
    for damaged in (data[:-9], data.replace(b'"q":1.0', b'"q":0.0'), b"PAR1"):
        with pytest.raises(CorruptError):
            TableSketch.from_bytes(damaged)
    with pytest.raises(IncompatibleError, match="upgrade") as refusal:
        TableSketch.from_bytes(data.replace(b'{"version":1', b'{"version":9'))
    assert refusal.value.code == "newer_format"
