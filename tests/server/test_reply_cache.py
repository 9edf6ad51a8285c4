"""The cache of replies, in front of an application that counts its work."""

import asyncio

import httpx
import pytest
from starlette.responses import JSONResponse

from streamsketch.server import reply_cache
from streamsketch.server.reply_cache import ReplyCache


class Worker:
    def __init__(self):
        self.version, self.now, self.status, self.answers = "a", 0.0, 200, 0
        self.while_working = None
        self.cache = ReplyCache(
            self.app, store_version=lambda: self.version, clock=lambda: self.now
        )

    async def app(self, scope, receive, send):
        self.answers += 1
        reply = {"version": self.version, "age_seconds": self.now}
        if self.while_working:
            await self.while_working()
        await JSONResponse(reply, self.status)(scope, receive, send)

    async def fetch(self, url="/v1/join?left=a", method="GET", **headers):
        transport = httpx.ASGITransport(self.cache)
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return await client.request(method, url, headers=headers)

    def get(self, *arguments, **headers):
        return asyncio.run(self.fetch(*arguments, **headers))


@pytest.fixture
def worker():
    return Worker()


def test_a_question_is_answered_once_for_each_state_of_the_store(worker):
    assert [worker.get().json()["version"] for _ in range(3)] == ["a"] * 3
    worker.version = "b"
    assert (worker.get().json()["version"], worker.answers) == ("b", 2)


def test_another_question_or_method_is_answered_anew(worker):
    worker.get()
    worker.get("/v1/join?left=b")
    for _ in range(2):
        worker.get("/v1/join?left=a", "POST")
        worker.get("/metrics")
    assert worker.answers == 6


def test_ages_move_on_while_the_etag_stays_until_the_store_changes(worker):
    etag = worker.get().headers["etag"]
    worker.now = 1.5
    assert worker.get().json()["age_seconds"] == 1.5
    unchanged = worker.get(**{"if-none-match": f'"other", {etag}'})
    assert (unchanged.status_code, unchanged.content) == (304, b"")
    worker.version = "b"
    assert worker.get(**{"if-none-match": etag}).status_code == 200


def test_a_costly_reply_is_kept_longer_and_says_how_old_it_is(worker):
    async def take_long():
        worker.now += 5

    worker.while_working = take_long
    worker.get()
    worker.now = 14
    assert (worker.get().headers["age"], worker.answers) == ("9", 1)
    worker.now = 15
    assert (worker.get().headers["age"], worker.answers) == ("0", 2)


def test_refusals_and_answers_before_the_store_is_read_are_not_kept(worker):
    worker.status = 503
    assert "etag" not in worker.get().headers
    worker.status = 200
    assert worker.get().status_code == 200
    worker.version = None
    worker.get(), worker.get()
    assert worker.answers == 4


def test_clients_share_one_answer_unless_a_snapshot_came_after_it_began(worker):
    async def scenario():
        began, release = asyncio.Semaphore(0), asyncio.Event()

        async def wait():
            began.release()
            await release.wait()

        worker.while_working = wait
        early = [asyncio.create_task(worker.fetch()) for _ in range(16)]
        await began.acquire()
        worker.version = "b"
        late = asyncio.create_task(worker.fetch())
        await began.acquire()
        release.set()
        return [reply.json()["version"] for reply in await asyncio.gather(*early, late)]

    assert asyncio.run(scenario()) == ["a"] * 16 + ["b"]
    assert (worker.get().json()["version"], worker.answers) == ("b", 2)


def test_the_oldest_replies_go_when_the_cache_is_full(worker, monkeypatch):
    monkeypatch.setattr(reply_cache, "_LIMIT_BYTES", 2500)
    for name in "abcbca":
        worker.get(f"/v1/join?left={name}")
    assert worker.answers == 4
