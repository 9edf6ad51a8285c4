"""A cache of whole replies, so that many clients with one question cost one answer.

A reply is reused only while the store's snapshots are those that it came from, so it is never
staler than a new answer would be. It also depends on the clock, through its ages and its `stale`
flags, so it is reused for only a short time; the `Age` header says how long that has been.
Clients that ask while a reply is being worked out wait for that one.
"""

import asyncio
import hashlib
import re
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# A reply is reused for ten times as long as it took, so that repeating one question on unchanged
# snapshots takes a tenth of a core at most. The bounds are how far its ages can be understated.
_REUSE_PER_WORK = 10
_LEAST_REUSE_SECONDS, _MOST_REUSE_SECONDS = 1.0, 10.0
_LIMIT_BYTES = 32 << 20
_ENTRY_BYTES = 1024  # Python's objects around a body

_AGES = re.compile(rb'"age_seconds":[-+.\de]+')

Question = tuple[str, bytes]  # the path and the query string


@dataclass(frozen=True, slots=True)
class _Reply:
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes
    etag: str
    made: float  # on the monotonic clock, as is `expires`
    expires: float


class ReplyCache:
    """ASGI middleware for `GET /v1/...`. It is used on the event loop only, so it has no locks.

    `store_version` gives text that changes whenever an answer might, or None to cache nothing.
    """

    def __init__(
        self,
        app: ASGIApp,
        *,
        store_version: Callable[[], str | None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._app = app
        self._store_version = store_version
        self._clock = clock
        self._version: str | None = None  # of all that `_replies` holds
        self._replies: OrderedDict[Question, _Reply] = OrderedDict()
        self._nbytes = 0
        self._working: dict[tuple[str, Question], asyncio.Task[_Reply]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        cacheable = scope.get("method") == "GET" and scope["path"].startswith("/v1/")
        version = self._store_version() if cacheable else None
        if version is None:
            await self._app(scope, receive, send)
            return
        reply = await self._reply(version, (scope["path"], scope["query_string"]), scope)
        status, headers, body = reply.status, reply.headers, reply.body
        if status == HTTPStatus.OK:
            if _matches(Headers(scope=scope).get("if-none-match"), reply.etag):
                status, headers, body = HTTPStatus.NOT_MODIFIED, [], b""
            age = b"%d" % (self._clock() - reply.made)
            headers = [*headers, (b"etag", reply.etag.encode()), (b"age", age)]
        await send({"type": "http.response.start", "status": int(status), "headers": [*headers]})
        await send({"type": "http.response.body", "body": body})

    async def _reply(self, version: str, question: Question, scope: Scope) -> _Reply:
        if version != self._version:
            self._replies.clear()
            self._version, self._nbytes = version, 0
        held = self._replies.get(question)
        if held is not None and self._clock() < held.expires:
            return held
        key = version, question
        if key not in self._working:
            self._working[key] = asyncio.create_task(self._work(version, question, scope))
        return await asyncio.shield(self._working[key])

    async def _work(self, version: str, question: Question, scope: Scope) -> _Reply:
        messages: list[Message] = []

        async def no_body() -> Message:
            return {"type": "http.request"}

        async def collect(message: Message) -> None:
            messages.append(message)

        started = self._clock()
        try:
            await self._app(scope, no_body, collect)
        finally:
            del self._working[version, question]
        now, head = self._clock(), messages[0]
        body = b"".join(message.get("body", b"") for message in messages[1:])
        reuse = min(_REUSE_PER_WORK * (now - started), _MOST_REUSE_SECONDS)
        expires = now + max(reuse, _LEAST_REUSE_SECONDS)
        reply = _Reply(head["status"], head["headers"], body, _etag(version, body), now, expires)
        if reply.status == HTTPStatus.OK and version == self._version:
            self._keep(question, reply)
        return reply

    def _keep(self, question: Question, reply: _Reply) -> None:
        """Add a reply, and drop the oldest until all fit."""
        if replaced := self._replies.pop(question, None):
            self._nbytes -= _cost(question, replaced)
        self._replies[question] = reply
        self._nbytes += _cost(question, reply)
        while self._nbytes > _LIMIT_BYTES:
            self._nbytes -= _cost(*self._replies.popitem(last=False))


def _cost(question: Question, reply: _Reply) -> int:
    return sum(map(len, question)) + len(reply.body) + _ENTRY_BYTES


def _etag(version: str, body: bytes) -> str:
    """A weak validator: replies from the same snapshots that differ only in their ages share it."""
    digest = hashlib.blake2b(version.encode() + _AGES.sub(b"", body), digest_size=12)
    return f'W/"{digest.hexdigest()}"'


def _matches(if_none_match: str | None, etag: str) -> bool:
    tags = {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}
    return "*" in tags or etag.removeprefix("W/") in tags
