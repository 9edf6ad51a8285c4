"""`/v1/sql`: the ways to send a query, and to get its result."""

import json

import httpx
import pyarrow as pa
import pytest

from streamsketch.server import schemas
from streamsketch.server.run import serving
from streamsketch.server.sql_route import ARROW_STREAM, MAX_BODY_BYTES
from tests.support.cli import run

QUERY = "SELECT country, count(*) AS n FROM sales WHERE id + 1 >= 2 AND country <> '&é' GROUP BY 1"
ROWS = [{"country": "DE", "n": {"value": 2, "low": 2, "high": 2, "exact": True}}]
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sql")
    (folder / "sales.csv").write_text("id,country\n1,DE\n2,DE\n3,&é\n", encoding="utf-8")
    run("ingest", folder / "sales.csv", "--table=sales", "--join-key=id", "--store", folder / "s")
    with (
        serving(folder / "s", port=0) as address,
        httpx.Client(base_url=address, trust_env=False, timeout=120) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("method", "sent"),
    [
        ("GET", {"params": {"q": QUERY}}),
        ("POST", {"params": {"q": QUERY}}),
        ("POST", {"json": {"q": QUERY, "confidence": 0.9}}),
        ("POST", {"data": {"q": QUERY}}),
        ("POST", {"content": QUERY}),
        ("POST", {"content": QUERY, "headers": FORM}),
        ("POST", {"content": json.dumps({"q": QUERY}), "headers": FORM}),
        ("POST", {"json": {"q": f"{QUERY} -- {'é' * 7000}"}}),
    ],
)
def test_a_query_comes_in_the_url_or_as_json_a_form_or_text(client, method, sent):
    assert client.request(method, "/v1/sql", **sent).json()["rows"] == ROWS


def test_the_result_can_be_an_arrow_stream(client):
    reply = client.get("/v1/sql", params={"q": QUERY, "format": "arrow"})
    assert reply.headers["content-type"] == ARROW_STREAM
    [row] = pa.ipc.open_stream(reply.content).read_all().to_pylist()
    assert (row["country"], row["n"]["value"], row["n"]["exact"]) == ("DE", 2, True)


@pytest.mark.parametrize(
    ("sent", "status", "code"),
    [
        ({}, 400, "bad_argument"),
        ({"json": ["SELECT 1"]}, 400, "bad_argument"),
        ({"json": {"q": QUERY, "confidense": 0.9}}, 400, "bad_argument"),
        ({"json": {"q": QUERY}, "params": {"q": QUERY}}, 400, "bad_argument"),
        ({"content": b"SELECT '\xff'"}, 400, "bad_argument"),
        ({"content": "SELECT count(*) FROM nowhere"}, 404, "unknown_table"),
        ({"content": "SELECT count(*) FROM sales -- " + "x" * 20_000}, 400, "query_too_long"),
        ({"content": b" " * (MAX_BODY_BYTES + 1)}, 413, "request_too_large"),
        ({"content": [b" " * MAX_BODY_BYTES, b" "]}, 413, "request_too_large"),
    ],
)
def test_a_wrong_request_is_a_problem_document(client, sent, status, code):
    reply = client.post("/v1/sql", **sent)
    assert (reply.status_code, reply.json()["code"]) == (status, code)


@pytest.mark.parametrize(
    ("url", "model"),
    [
        ("/v1/tables", schemas.Tables),
        (f"/v1/sql?{httpx.QueryParams(q=QUERY)}", schemas.Sql),
        ("/v1/sql?q=EXPLAIN SELECT count(*) FROM sales a JOIN sales b USING (id)", schemas.Sql),
    ],
)
def test_a_reply_has_exactly_the_members_that_openapi_describes(client, url, model):
    model.model_validate_json(client.get(url).text, strict=True, extra="forbid")
