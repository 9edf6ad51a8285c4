"""The lookup table: what it lists, what it estimates, and its stored form."""

from collections import Counter

import mmh3
import numpy as np
import pytest

from streamsketch.column.rows import Rows
from streamsketch.definition import ColumnSpec
from streamsketch.difference.cells import PRIME
from streamsketch.difference.comparison import Peeled, compare
from streamsketch.difference.counting import estimated_rows, fewest_rows
from streamsketch.difference.state import DiffState, Fingerprints, stored_table
from streamsketch.difference.table import LookupTable, cells_for
from streamsketch.errors import CorruptError, IncompatibleError
from streamsketch.keys.hashing import key_ids, salt
from streamsketch.keys.texts import Texts

WORD = 2**64 - 1


def rows_of(keys, fingerprints=None, signs=None):
    texts = keys if isinstance(keys, Texts) else Texts.of(keys)
    hashes = np.zeros(len(texts), np.uint64) if fingerprints is None else fingerprints
    signs = np.ones(len(texts), np.int8) if signs is None else np.array(signs, np.int8)
    payload = Fingerprints(np.array(hashes, np.uint64))
    return Rows(texts, key_ids(texts), np.ones(len(texts)), signs, payload)


def random_rows(rng, count, length=36):
    keys = Texts.packed(rng.bytes(count * length), np.full(count, length))
    return rows_of(keys, rng.integers(2**62, size=count))


def table_of(rows, capacity=100, seed=0):
    table = LookupTable(capacity, seed)
    table.update(rows, rows.payload.hashes, 0, len(rows))
    return table


def less(left, right):
    left.merge(right, -1)
    return left


def mixed(x):
    x &= WORD
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        x = (x ^ x >> 33) * factor & WORD
    return x ^ x >> 33


def cells_by_the_docs(keys, fingerprints, signs, capacity, seed):
    """The stored format as docs/snapshot-format.md gives it, in plain Python."""
    quarter, step = capacity // 3 + 40, 0x9E3779B97F4A7C15
    cells = [[0] * 9 for _ in range(4 * quarter)]
    for key, fingerprint, sign in zip(keys, fingerprints, signs, strict=True):
        key_id, fingerprint = mmh3.hash64(key, signed=False)[0], fingerprint % 2**62
        hashed = (key_id ^ int(salt(seed, 16))) + fingerprint
        whole = [key_id, *(int.from_bytes(key[at : at + 8], "little") for at in range(0, 40, 8))]
        check = mixed(hashed - step) >> 20 << 18 | min(len(key), 41) << 12
        check |= sum(word >> 62 << 2 * at for at, word in enumerate(whole))
        words = [check, fingerprint, *(word % 2**62 for word in whole)]
        halves = [h for x in (hashed, hashed + step) for h in divmod(mixed(x), 2**32)[::-1]]
        for at, half in enumerate(halves):
            cell = cells[at * quarter + (half * quarter >> 32)]
            cell[0] += sign
            cell[1:] = [(a + sign * b) % PRIME for a, b in zip(cell[1:], words, strict=True)]
    return cells


def test_the_kernel_writes_the_documented_cells():
    rng = np.random.default_rng(0)
    keys = [rng.bytes(length) for length in [*range(1, 60), *range(60, 0, -1)]] + [b"\xff" * 40]
    fingerprints = rng.integers(2**64, size=len(keys), dtype=np.uint64)
    signs = rng.choice([-1, 1], len(keys))
    table = table_of(rows_of(keys, fingerprints, signs), 30, seed=7)
    expected = cells_by_the_docs(keys, fingerprints.tolist(), signs.tolist(), 30, 7)
    assert np.column_stack([table.counts, table.sums]).tolist() == expected


def test_keys_of_up_to_forty_bytes_come_back_whole_and_longer_ones_cut():
    keys = [bytes([byte]) * length for length in range(1, 46) for byte in (0, 97, 255)]
    items, rest = table_of(rows_of(keys), 200).listed()
    assert rest.empty
    assert sorted((i.key, i.cut, i.key_id) for i in items) == sorted(
        (key[:40], len(key) > 40, mmh3.hash64(key, signed=False)[0]) for key in keys
    )


@pytest.mark.parametrize("doublings", [1, 16, 40])
def test_a_row_is_listed_however_often_it_repeats(doublings):
    table = table_of(rows_of([b"a", b"a", b"a", b"b", b"c"], signs=[1, 1, 1, -1, 1]))
    for _ in range(doublings):
        table.merge(table.copy())
    items, rest = less(table, table_of(rows_of([b"c", b"d"]))).listed()
    times = 2**doublings
    assert {item.key: count for item, count in items.items()} == {
        b"a": 3 * times,
        b"b": -times,
        b"c": times - 1,
        b"d": -1,
    }
    assert rest.empty


@pytest.mark.slow
def test_over_ten_thousand_trials_no_key_is_wrong_and_nearly_every_list_is_whole():
    """Most trials fill the table exactly, and one in eleven overfills it."""
    rng, within, whole = np.random.default_rng(1), 0, 0
    pool = random_rows(rng, 5000)
    keys = [pool.keys[row] for row in range(len(pool))]
    for seed in range(11_000):
        capacity = 1000 if seed % 100 == 0 else int(rng.choice([1, 3, 10, 30, 100, 200]))
        overfull = seed >= 10_000
        items = int(capacity * rng.uniform(1, 4)) + 150 if overfull else capacity
        changed = int(rng.integers(items // 2 + 1))
        lost = int(rng.integers(items - 2 * changed + 1))
        picks = rng.choice(len(pool), items - changed + 50, replace=False)
        changes, losses, repeats = np.split(picks[50:], [changed, changed + lost])
        times = rng.integers(1, 4, len(repeats))
        copy = pool.take(np.concatenate([changes, picks[:50], np.repeat(repeats, times + 1)]))
        copy.payload.hashes[:changed] ^= np.uint64(1)
        peeled = Peeled.of(
            less(table_of(pool.take(picks), capacity, seed), table_of(copy, capacity, seed))
        )
        found = compare([peeled], [], 0.95, has_fingerprints=True, may_move=False)
        truth = {(keys[row], "changed", 1) for row in changes}
        truth |= {(keys[row], "left", 1) for row in losses}
        truth |= {(keys[row], "right", n) for row, n in zip(repeats, times.tolist(), strict=True)}
        listed = {(key.item.key, key.kind, key.rows) for key in found.keys}
        assert listed <= truth, seed
        assert {item.key for item in found.unclassified} <= {key for key, _, _ in truth}, seed
        assert 0 < found.fewest_rows <= lost + 2 * changed + times.sum(), seed
        assert found.complete == (listed == truth), seed
        within += not overfull
        whole += found.complete and not overfull
    print(f"{whole:,} of {within:,} lists are whole")
    assert whole >= 0.999 * within


@pytest.mark.parametrize(
    ("lost", "changed", "repeats"),
    [(5000, 0, {}), (0, 4000, {}), (3000, 2000, {}), (2000, 500, {3: 2000}), (5000, 0, {9000: 1})],
)
def test_past_capacity_the_interval_holds_the_count(lost, changed, repeats):
    counts = np.array([1] * (lost + changed) + [-1] * changed)
    for times, rows in repeats.items():
        counts = np.append(counts, [-times] * rows)
    picks, truth = np.repeat(np.arange(len(counts)), np.abs(counts)), np.abs(counts).sum()
    rows = random_rows(np.random.default_rng(2), len(counts)).take(picks)
    rows.signs[:] = np.sign(counts)[picks]
    tables = [table_of(rows, 300, seed) for seed in range(100)]
    estimates = [estimated_rows(table, 0.95) for table in tables]
    assert sum(each.low <= truth <= each.high for each in estimates) >= 90
    assert max(map(fewest_rows, tables)) <= truth
    if 3 not in repeats:  # those count as nine each
        assert np.mean([each.value for each in estimates]) == pytest.approx(truth, rel=0.05)
        assert max(each.high for each in estimates) < 1.4 * truth


def state_of(*batches, capacity=50):
    state = DiffState.of_spec(ColumnSpec(name="a", size=16, diff=capacity))
    for rows in batches:
        state.update(rows)
    return state


def test_the_state_depends_neither_on_batching_nor_on_being_restored():
    rows = random_rows(np.random.default_rng(3), 500)
    resumed = DiffState.from_bytes(state_of(rows.take(slice(123))).to_bytes())
    resumed.update(rows, 123, 400)
    resumed.update(rows, 400)
    assert resumed.to_bytes() == state_of(rows).to_bytes()
    assert resumed.view().rows == resumed.rows == 500


def test_merged_and_retracted_rows_give_the_table_of_those_that_remain():
    rows = random_rows(np.random.default_rng(4), 500)
    gone = rows.take(np.arange(100))
    gone.signs[:] = -1
    merged = state_of(rows.take(slice(300, None)), gone)
    merged.merge(DiffState.from_bytes(state_of(rows.take(slice(300))).to_bytes()))
    assert less(merged.table, table_of(rows.take(slice(100, None)), 50)).empty
    with pytest.raises(IncompatibleError, match="same --diff"):
        merged.merge(state_of(capacity=51))


def test_a_table_takes_about_a_hundred_bytes_for_each_difference():
    table = table_of(random_rows(np.random.default_rng(5), 50_000), 1000)
    assert len(table.to_bytes()) <= table.nbytes == 72 * cells_for(1000) < 110_000


def test_damaged_bytes_are_refused():
    state = state_of(random_rows(np.random.default_rng(6), 200))
    stored, table = state.to_bytes(), state.table.to_bytes()
    assert Counter(stored_table(stored, 0).counts.tolist()) == Counter(state.table.counts.tolist())
    for at in range(0, len(stored), 97):
        for damaged in (stored[:at], stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]):
            with pytest.raises(CorruptError):
                DiffState.from_bytes(damaged)
    state.table.sums[0, 0] = PRIME
    for data, capacity in (
        (table, 20),
        (table, 90),
        (table[:-9], 50),
        (state.table.to_bytes(), 50),
    ):
        with pytest.raises(CorruptError):
            LookupTable.from_bytes(data, capacity, 0)
