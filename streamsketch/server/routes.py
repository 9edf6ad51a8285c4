"""The routes under /v1: parameters in, one question to the catalog, JSON out."""

import inspect
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any, get_origin

import anyio.to_thread
import msgspec
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.security import HTTPBearer

from streamsketch.durations import format_instant
from streamsketch.errors import UsageError
from streamsketch.query.catalog import Catalog
from streamsketch.query.status import answer_status
from streamsketch.server import schemas, sql_route
from streamsketch.server.questions import QUESTIONS, Question, Sql, check_catalog
from streamsketch.server.settings import Watch

ROUTES = tuple(f"/v1/{name}" for name in (*QUESTIONS, "check", "status"))

# Questions over many pairs have their own threads, so that they never hold up a single pair.
_QUICK_THREADS, _SLOW_THREADS = 8, 2
_VERSION = version("streamsketch")
_UNREAD = {"updated": None, "age_seconds": None, "lag": None, "stale": True, "complete": False}


def router_of(catalog: Catalog, watches: Sequence[Watch]) -> APIRouter:
    # The gate checks the token. This only tells /openapi.json about it.
    bearer = HTTPBearer(auto_error=False, description="Needed if the worker has a token.")
    router = APIRouter(prefix="/v1", dependencies=[Depends(bearer), Depends(_refuse_repeats)])
    quick, slow = anyio.CapacityLimiter(_QUICK_THREADS), anyio.CapacityLimiter(_SLOW_THREADS)

    async def reply(threads: anyio.CapacityLimiter, answer: Callable[[], Any]) -> Response:
        body = await anyio.to_thread.run_sync(
            lambda: msgspec.json.encode(answer()), limiter=threads
        )
        return Response(body, media_type="application/json")

    def endpoint_of(kind: type[Question]) -> Callable[..., Awaitable[Response]]:
        async def endpoint(asked: Question) -> Response:
            return await reply(slow if kind.slow else quick, partial(catalog.ask, asked.answer))

        endpoint.__annotations__["asked"] = Annotated[kind, Query()]
        return endpoint

    for name, kind in QUESTIONS.items():
        if kind is not Sql:
            text = inspect.getdoc(kind)
            route = router.get(f"/{name}", name=name, description=text, response_model=kind.reply)
            route(endpoint_of(kind))
    sql_route.add_to(router, catalog)

    @router.get("/check", response_model=schemas.Check)
    async def check(_: Annotated[Question, Query()]) -> Response:
        """Each watch's figures, and whether its expectations hold."""
        return await reply(quick, partial(check_catalog, catalog, watches))

    @router.get("/status", response_model=schemas.Status)
    async def status() -> Response:
        """Each partition's consumer, position and lag. It answers even without the store."""
        return await reply(quick, partial(_status, catalog, watches))

    return router


async def _refuse_repeats(request: Request) -> None:
    """Only a parameter that is a list may be given twice. Of others, the last would win."""
    kind = QUESTIONS.get(request.scope["path"].removeprefix("/v1/"), Question)
    lists = {
        name for name, each in kind.model_fields.items() if get_origin(each.annotation) is list
    }
    for name in request.query_params.keys() - lists:
        if len(request.query_params.getlist(name)) > 1:
            raise UsageError(f"the parameter {name[:80]!r} is given twice; give it once")


def _status(catalog: Catalog, watches: Sequence[Watch]) -> dict[str, Any]:
    listing, failure = catalog.listing, catalog.failure
    unread = {"partitions": [], "sources": [], "freshness": _UNREAD}
    return {
        "version": _VERSION,
        "columns": len(listing.columns) if listing else 0,
        "store_reachable": listing is not None and failure is None,
        "refreshed": format_instant(listing.read_ms) if listing else None,
        "age_seconds": max(catalog.now_ms() - listing.read_ms, 0) / 1000 if listing else None,
        "damaged_snapshots": catalog.reader.damaged,
        "watches": [
            {"name": each.label, "left": each.left, "right": each.right, "last": each.last}
            for each in watches
        ],
        **(
            catalog.ask(answer_status)
            if listing
            else unread | {"warnings": [failure or "starting"]}
        ),
    }
