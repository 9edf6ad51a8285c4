import contextlib
import http.client
import json
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import TypeAdapter

from streamsketch.query.catalog import Catalog
from streamsketch.server import gate, questions, schemas
from streamsketch.server.run import serving
from streamsketch.server.settings import Watch
from streamsketch.store.objects import open_objects
from tests.support import s3
from tests.support.broker import wait_until
from tests.support.cli import run
from tests.support.filled import Filled

ODD = '<img src=x onerror=alert(1)>"\\'
TOKEN = "s3cret-token"
WATCHES = [
    Watch(left="orders", right="payments", last="10m", name="paid"),
    Watch(left="large", right="large", statistics=("join_size",)),
    Watch(left="orders", right="not-yet"),
]


def client_of(address, **options):
    return httpx.Client(base_url=address, trust_env=False, timeout=120, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    store = Filled(open_objects(folder, create=True))
    store.each_minute("orders", range(60), keep_keys=True, binsketch_bits=4096, diff=20)
    store.each_minute("payments", range(60), per_minute=5, lag=7, binsketch_bits=4096, diff=20)
    store.add("large", range(50_000), range(50_000), size=256, kind="file")
    store.add(ODD, ["a", "b"], segments=["DE", "FR"], kind="file")
    store.add("reseeded", [1], seed=1, kind="file")
    return folder


@pytest.fixture(scope="module")
def client(folder):
    with serving(folder, port=0, watches=WATCHES) as address, client_of(address) as client:
        yield client


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def metric(found, name, **labels):
    named = [each for each in found if each.name == f"streamsketch_{name}"]
    return [each.value for each in named if labels.items() <= each.labels.items()]


def assert_problem(reply, status, code):
    assert reply.headers["content-type"] == "application/problem+json"
    problem = schemas.Problem.model_validate(reply.json())
    assert (reply.status_code, problem.status, problem.code) == (status, status, code)


@pytest.mark.parametrize(
    ("url", "model"),
    [
        ("/v1/columns", list[schemas.Column]),
        ("/v1/join?left=orders&right=payments&last=5m", schemas.Join),
        ("/v1/join?left=large&right=large&method=sample&confidence=0.9", schemas.Join),
        ("/v1/join?left=orders&right=payments&more=orders&more=large", schemas.JoinOfMany),
        ("/v1/series?left=orders&right=payments&step=10m&statistic=correlation", schemas.Series),
        ("/v1/top?left=orders&right=payments&top=3", schemas.Top),
        ("/v1/join?left=orders&right=payments&within=2m&unmatched=3", schemas.Join),
        ("/v1/series?left=orders&right=payments&within=-1m..2m", schemas.Series),
        ("/v1/top?left=orders&right=payments&within=2m&last=10m", schemas.Top),
        ("/v1/delays?left=orders&right=payments", schemas.Delays),
        ("/v1/diff?left=orders&right=payments&last=3m", schemas.Diff),
        ("/v1/check", schemas.Check),
        ("/v1/search?column=orders&by=jaccard", schemas.Search),
        ("/v1/matrix", schemas.Matrix),
        ("/v1/matrix?column=orders&column=payments&from=2024-05-01", schemas.Matrix),
        ("/v1/status", schemas.Status),
        ("/readyz", schemas.Health),
    ],
)
def test_a_reply_has_exactly_the_members_that_openapi_describes(client, url, model):
    reply = client.get(url)
    assert reply.status_code == 200, reply.text
    TypeAdapter(model).validate_json(reply.text, strict=True, extra="forbid")


def test_the_worker_and_the_command_line_give_one_answer(client, folder):
    served = client.get("/v1/join", params={"left": "large", "right": "large"}).json()
    printed = run("query", "large", "large", "--store", folder, "--json").json
    assert served.keys() == printed.keys()
    for member in served.keys() - {"sources", "freshness"}:
        assert served[member] == printed[member]


def test_any_column_can_be_asked_for_by_the_selector_that_is_listed(client):
    [selector] = [c["selector"] for c in client.get("/v1/columns").json() if c["name"] == ODD]
    sides = {"left": selector + "{country=DE}", "right": json.dumps(ODD)}
    assert client.get("/v1/join", params=sides).json()["join_size"]["value"] == 1


def test_key_set_similarities_appear_where_both_columns_keep_them(client):
    answer = client.get("/v1/join?left=orders&right=payments").json()
    assert answer["key_sets"]["jaccard"]["value"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("url", "status", "code"),
    [
        ("/v1/join?left=orders", 400, "bad_argument"),
        ("/v1/join?left=orders&right=orders&lats=5m", 400, "bad_argument"),
        ("/v1/join?left=orders&right=orders&left=large", 400, "bad_argument"),
        ("/v1/join?left=orders&right=orders&confidence=nan", 400, "bad_argument"),
        ("/v1/join?left=orders&right=orders" + "&more=orders" * 15, 400, "bad_argument"),
        ("/v1/join?left=orders{&right=orders", 400, "bad_selector"),
        ("/v1/join?left=&right=orders", 400, "bad_selector"),
        ("/v1/join?left=orders&right=orders&last=5", 400, "bad_duration"),
        ("/v1/join?left=orders&right=orders&from=soon", 400, "bad_time"),
        ("/v1/join?left=orders&right=orders&last=5m&to=2024-01-01", 400, "bad_window"),
        ("/v1/join?left=orders&right=orders&within=2m..1m", 400, "bad_window"),
        ("/v1/join?left=orders&right=large&within=2m", 400, "no_buckets"),
        ("/v1/series?left=large&right=large", 400, "no_buckets"),
        ("/v1/series?left=orders&right=orders&statistic=luck", 400, "bad_argument"),
        ("/v1/search?column=orders&top=1001", 400, "bad_argument"),
        ("/v1/diff?left=orders&right=payments&top=100001", 400, "bad_argument"),
        ("/v1/check?watch=paid", 400, "bad_argument"),
        ("/v1/join?left=ordrs&right=orders", 404, "unknown_column"),
        ("/v1/join?left=%22%5Cud800%00%22&right=%ff", 404, "unknown_column"),
        ("/v1/join?left=orders{country=DE}&right=orders", 404, "unknown_segment"),
        ("/v1/join?left=orders&right=reseeded", 409, "incompatible"),
        ("/v1/diff?left=orders&right=large", 409, "no_diff"),
        ("/v2/join", 404, "unknown_route"),
        ("/docs", 404, "unknown_route"),
        ("/static/nothing.js", 404, "unknown_route"),
        ("/static/%2e%2e/app.py", 404, "unknown_route"),
        pytest.param("/v1/join?left=" + "x" * 20_000, 414, "request_too_large", id="long"),
    ],
)
def test_every_error_is_a_problem_document(client, url, status, code):
    assert_problem(client.get(url), status, code)


def test_writes_and_oversized_requests_are_refused(client):
    assert_problem(client.post("/v1/columns"), 405, "method_not_allowed")
    assert_problem(client.post("/v1/join", content=b"x" * 20_000), 413, "request_too_large")
    assert_problem(client.get("/", headers={"X-Pad": "x" * 20_000}), 431, "request_too_large")


def test_a_request_that_is_not_http_gets_a_problem_document_too(client):
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        connection.sendall(b"GET /v1/join?left=new orders HTTP/1.1\r\nHost: localhost\r\n\r\n")
        reply = http.client.HTTPResponse(connection)
        reply.begin()
        assert (reply.status, json.load(reply)["code"]) == (400, "bad_request")


def test_a_fault_of_ours_is_a_problem_document_that_reveals_nothing(client, monkeypatch):
    def fail(context):
        raise RuntimeError("private detail")

    monkeypatch.setattr(questions, "list_columns", fail)
    reply = client.get("/v1/columns?uncached=fault")
    assert_problem(reply, 500, "internal_error")
    assert "private detail" not in reply.text


def test_an_overloaded_worker_refuses_at_once_and_stays_healthy(client, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr(gate, "MAX_OPEN_REQUESTS", 1)
    monkeypatch.setattr(questions, "list_columns", lambda _: entered.set() or release.wait(120))
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(client.get, "/v1/columns?uncached=load")
        try:
            assert entered.wait(120)
            assert_problem(client.get("/v1/status"), 503, "busy")
            assert client.get("/healthz").status_code == 200
        finally:
            release.set()
        assert first.result().status_code == 200


def test_the_dashboard_comes_with_a_policy_that_allows_only_this_origin(client):
    page = client.get("/")
    assert page.headers["content-type"].startswith("text/html")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert not re.search(r"unsafe|\*|https?:", policy)
    assets = re.findall(r'(?:src|href)="(static/[^"]+)"', page.text)
    assert {client.get(f"/{asset}").status_code for asset in assets} == {200}


def test_openapi_describes_the_parameters_replies_and_errors(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {"/v1/columns", "/v1/series", "/v1/search", "/metrics", "/healthz"} <= paths.keys()
    join = paths["/v1/join"]["get"]
    assert {"left", "right", "last", "from", "to"} <= {each["name"] for each in join["parameters"]}
    assert join["responses"].keys() == {"200", "default"}
    assert "application/problem+json" in join["responses"]["default"]["content"]


def test_watched_pairs_are_gauges_with_their_bounds(client):
    found = samples(client)
    assert metric(found, "watch_estimate", watch="paid", statistic="match_rate_left") == [0.5]
    assert metric(found, "watch_estimate", watch="paid", statistic="correlation") == []
    answer = client.get("/v1/join?left=large&right=large").json()["join_size"]
    for gauge, member in [("estimate", "value"), ("low", "low"), ("high", "high")]:
        assert metric(found, f"watch_{gauge}", watch="large:large") == [answer[member]]
    assert metric(found, "watch_up") == [1, 1, 0]


def test_metrics_count_queries_and_describe_columns(client):
    before = samples(client)
    client.get("/v1/top?left=orders&right=orders")
    client.get("/v1/made-up")

    def timed(found):
        return metric(found, "query_duration_seconds_count", route="/v1/top")[0]

    wait_until(lambda: timed(samples(client)) == timed(before) + 1, "the query to be counted")
    found = samples(client)
    assert metric(found, "queries_total", route="/v1/made-up") == []
    assert metric(found, "column_rows", column=ODD) == [2]
    assert metric(found, "column_lag_events", column="payments") == [7]
    assert metric(found, "column_snapshot_age_seconds", column="orders", live="true")[0] > 0
    assert metric(found, "store_up") == [1]


def test_without_a_token_a_foreign_host_name_is_refused(client):
    assert_problem(client.get("/v1/columns", headers={"Host": "rebound.example"}), 403, "bad_host")
    for host in ("localhost:8080", "[::1]:8080"):
        assert client.get("/v1/columns", headers={"Host": host}).status_code == 200


def test_a_token_guards_data_and_metrics_but_not_probes_or_the_page(folder):
    with serving(folder, port=0, token=TOKEN) as address, client_of(address) as client:
        for path in ("/v1/columns", "/v1/status", "/metrics"):
            for given in ("Bearer", "Bearer wrong", f"Basic {TOKEN}", TOKEN, "Bearer \xe9"):
                reply = client.get(path, headers={"Authorization": given.encode("latin-1")})
                assert_problem(reply, 401, "unauthorized")
            assert client.get(path).headers["www-authenticate"] == "Bearer"
            reply = client.get(path, headers={"Authorization": f"Bearer {TOKEN}", "Host": "worker"})
            assert reply.status_code == 200
            assert TOKEN not in reply.text
        for path in ("/", "/healthz", "/readyz", "/openapi.json"):
            assert client.get(path).status_code == client.head(path).status_code == 200


def test_a_damaged_snapshot_shows_in_a_metric(tmp_path):
    store = Filled(open_objects(tmp_path, create=True))
    store.add("orders", range(3))
    store.add("orders", range(3))
    newest = max(tmp_path.rglob("*.snapshot"))
    newest.write_bytes(newest.read_bytes()[:-10])
    with serving(tmp_path, port=0) as address, client_of(address) as client:
        assert client.get("/v1/join?left=orders&right=orders").json()["join_size"]["value"] == 3
        assert metric(samples(client), "damaged_snapshots") == [1]


def test_a_worker_outlives_its_store(tmp_path):
    folder, away = tmp_path / "store", tmp_path / "away"
    Filled(open_objects(folder, create=True)).add("orders", range(3), kind="file")
    url = "/v1/join?left=orders&right=orders"
    with serving(folder, port=0, refresh_seconds=0.02) as address, client_of(address) as client:
        assert client.get(url).json()["warnings"] == []
        folder.rename(away)
        wait_until(lambda: client.get("/readyz").json()["status"] == "degraded", "the outage")
        answer = client.get(url).json()
        assert answer["join_size"]["value"] == 3
        assert "the store cannot be read" in answer["warnings"][0]
        assert metric(samples(client), "store_up") == [0]
        away.rename(folder)
        wait_until(lambda: client.get("/v1/status").json()["store_reachable"], "the recovery")


def test_a_worker_is_healthy_but_not_ready_until_it_has_read_the_store(tmp_path, monkeypatch):
    def fail(self, names):
        raise OSError("no route to the store")

    monkeypatch.setattr(Catalog, "_read", fail)
    with serving(tmp_path, port=0, refresh_seconds=0.02) as address, client_of(address) as client:
        assert client.get("/healthz").status_code == 200
        assert_problem(client.get("/readyz"), 503, "unavailable")
        assert_problem(client.get("/v1/columns"), 503, "unavailable")
        assert client.get("/v1/status").json()["warnings"] == ["no route to the store"]
        monkeypatch.undo()
        wait_until(lambda: client.get("/readyz").status_code == 200, "readiness")


def test_a_worker_answers_from_s3_and_goes_on_when_it_stops(monkeypatch):
    url = "/v1/join?left=orders&right=orders&last=10m"
    with contextlib.ExitStack() as running:
        endpoint = running.enter_context(s3.moto_server())
        s3.point_at(endpoint, monkeypatch)
        store = f"s3://{s3.new_bucket(endpoint)}/sketches"
        Filled(open_objects(store, create=True)).each_minute("orders", range(20))
        with serving(store, port=0, refresh_seconds=0.1) as address, client_of(address) as client:
            wait_until(lambda: client.get(url).status_code == 200, "the first answer")
            running.close()
            wait_until(lambda: client.get("/readyz").json()["status"] == "degraded", "the outage")
            reply = client.get(url)
            assert reply.json()["join_size"]["value"] == 100
            assert "the store cannot be read" in reply.text
            assert s3.SECRET not in reply.text + client.get("/v1/status").text
