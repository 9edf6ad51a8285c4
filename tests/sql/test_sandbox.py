"""A query reaches nothing but its tables, and is stopped when it passes a limit."""

import socket
import threading
from functools import partial

import pyarrow as pa
import pytest

from streamsketch.errors import NotFoundError, StreamsketchError, UsageError
from streamsketch.limits import MAX_SQL_CHARS, MAX_SQL_ROWS
from streamsketch.sql.engine import Engine
from streamsketch.sql.sandbox import LazyTable, Sandbox
from tests.support.sql import ask, sampled, values

ROWS = MAX_SQL_ROWS + 5
COUNT = "SELECT count(*) FROM t"
ENDLESS = f"{COUNT} WHERE levenshtein(repeat('a', 90000 + k), repeat('b', 90000)) > 0"

OUTSIDE = [
    "SELECT * FROM read_csv('{file}')",
    "SELECT * FROM '{file}'",
    "SELECT * FROM read_text('{file}')",
    "SELECT * FROM glob('{folder}/*')",
    "SELECT * FROM read_csv('{url}')",
    "SELECT (SELECT content FROM read_text('{file}')) FROM t",
    "SELECT count(*) FROM t WHERE EXISTS (SELECT 1 FROM read_csv('{url}'))",
    "SELECT * FROM query('SELECT * FROM read_text(''{file}'')')",
    "COPY (SELECT 1) TO '{folder}/out.csv'",
    "EXPORT DATABASE '{folder}/out'",
    "ATTACH '{folder}/out.db'",
    "INSTALL '{url}'",
    "LOAD '{file}'",
    "SET enable_external_access = true",
]


@pytest.fixture(scope="module")
def tables():
    return sampled({"t": pa.table({"k": range(ROWS)})}, {"t": ["k"]})


@pytest.fixture
def places(tmp_path):
    """A file and a loopback port that no query may touch."""
    file = tmp_path / "private.csv"
    file.write_text("word\nswordfish\n")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/x.csv"
        yield {"file": file, "folder": tmp_path, "url": url}
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert list(tmp_path.iterdir()) == [file]


def asker(sandbox, tables, loads=None):
    def load(name):
        if loads is not None:
            loads.append(name)
        return tables[name]

    def find(names):
        if unknown := set(names) - tables.keys():
            raise NotFoundError(f"there is no table {unknown}")
        return [LazyTable(name, partial(load, name)) for name in names]

    return lambda query: sandbox.ask(query, 0.95, find)


@pytest.fixture(scope="module")
def guarded(tables):
    sandbox = Sandbox()
    yield asker(sandbox, tables)
    sandbox.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "query",
    [
        *OUTSIDE,
        "DROP TABLE t",
        "DELETE FROM t",
        "SELECT * INTO u FROM t",
        "PRAGMA version",
        "SELECT * FROM duckdb_settings()",
        "SELECT * FROM information_schema.tables",
        "SELECT current_setting('home_directory') FROM t",
        "SELECT \"current_setting\"('threads') FROM t",
        "SELECT main.current_setting('threads') FROM t",
        "SELECT getenv('HOME') FROM t",
        "SELECT getvariable('x') FROM t",
    ],
)
def test_a_query_reaches_nothing_outside_its_tables(guarded, places, query):
    with pytest.raises((UsageError, NotFoundError)) as caught:
        guarded(query.format(**places))
    assert "swordfish" not in str(caught.value)
    assert values(guarded(COUNT)) == [(ROWS,)]


@pytest.mark.parametrize("query", OUTSIDE)
def test_duckdb_itself_would_refuse_what_the_parser_let_through(places, query):
    with pytest.raises(UsageError, match=r"Permission Error|locked|disabled|extension"):
        Engine().run(query.format(**places), {"t": {"k": [1]}})


def test_a_reply_is_cut_at_the_most_rows(tables):
    reply = ask(tables, "SELECT k FROM t")
    assert (len(reply["rows"]), reply["truncated"]) == (MAX_SQL_ROWS, True)
    assert "LIMIT" in reply["warnings"][0]


@pytest.mark.parametrize(
    ("query", "code"),
    [(COUNT + " " * MAX_SQL_CHARS, "query_too_long"), ("\0", "bad_sql"), ("\udcff", "bad_sql")],
    ids=["long", "nul", "not UTF-8"],
)
def test_bad_text_is_refused_before_it_is_parsed(guarded, query, code):
    with pytest.raises(UsageError) as caught:
        guarded(query)
    assert caught.value.code == code


@pytest.mark.slow
def test_a_slow_query_is_stopped_while_others_are_answered(tables):
    sandbox, codes = Sandbox(seconds=4), []
    limited = asker(sandbox, tables)

    def endless():
        with pytest.raises(UsageError) as caught:
            limited(ENDLESS)
        codes.append(caught.value.code)

    thread = threading.Thread(target=endless)
    thread.start()
    while thread.is_alive():
        assert values(limited(COUNT)) == [(ROWS,)]
        thread.join(0.5)
    assert codes == ["query_timeout"]
    assert values(limited(COUNT)) == [(ROWS,)]
    sandbox.close()


@pytest.mark.slow
def test_a_query_is_stopped_for_its_memory(tables):
    sandbox = Sandbox(memory_bytes=100 << 20)
    limited = asker(sandbox, tables)
    with pytest.raises(UsageError) as caught:
        limited("SELECT sum(length(repeat('x', 200000 + k))) FROM t")
    assert caught.value.code == "query_memory"
    assert values(limited(COUNT)) == [(ROWS,)]
    sandbox.close()


@pytest.mark.slow
def test_a_table_is_sent_once_and_again_if_its_process_died(tables):
    sandbox, loads = Sandbox(), []
    counted = asker(sandbox, tables, loads)
    counted(COUNT)
    with pytest.raises(StreamsketchError):
        counted("SELECT count(*) FROM missing")
    counted(f"{COUNT} WHERE k > 5")
    assert loads == ["t"]
    sandbox._idle[0].stop()
    assert values(counted(COUNT)) == [(ROWS,)]
    assert loads == ["t", "t"]
    sandbox.close()
