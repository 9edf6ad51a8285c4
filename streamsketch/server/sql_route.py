"""`/v1/sql`: a query in the URL or in the body, and its result as JSON or as an Arrow stream."""

from http import HTTPStatus
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

import anyio.to_thread
import msgspec
import pyarrow as pa
from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field, ValidationError
from starlette.exceptions import HTTPException

from streamsketch.errors import UsageError
from streamsketch.limits import MAX_SQL_CHARS
from streamsketch.query.catalog import Catalog
from streamsketch.server.questions import Sql
from streamsketch.sql.arrow import to_arrow

ARROW_STREAM = "application/vnd.apache.arrow.stream"
MAX_BODY_BYTES = 16 * MAX_SQL_CHARS  # JSON or a form can spell a character in twelve bytes

# Queries run in processes of their own. These threads only wait, apart from all other questions.
_THREADS = 4
_JSON, _FORM = "application/json", "application/x-www-form-urlencoded"


class SqlRequest(Sql):
    format: Literal["json", "arrow"] = Field("json", description="JSON, or an Arrow IPC stream.")


def add_to(router: APIRouter, catalog: Catalog) -> None:
    """Add `GET` and `POST /sql` to the router."""
    threads = anyio.CapacityLimiter(_THREADS)
    declared: dict[str, Any] = {
        "response_model": Sql.reply,
        "responses": {200: {"content": {ARROW_STREAM: {}}}},
    }
    fields = {"schema": SqlRequest.model_json_schema()}
    bodies = {_JSON: fields, _FORM: fields, "text/plain": {"schema": {"type": "string"}}}

    async def reply(asked: SqlRequest) -> Response:
        arrow = asked.format == "arrow"
        encode = _arrow_stream if arrow else msgspec.json.encode
        body = await anyio.to_thread.run_sync(
            lambda: encode(catalog.ask(asked.answer)), limiter=threads
        )
        return Response(body, media_type=ARROW_STREAM if arrow else _JSON)

    @router.get("/sql", description=Sql.__doc__, **declared)
    async def sql(asked: Annotated[SqlRequest, Query()]) -> Response:
        return await reply(asked)

    @router.post("/sql", openapi_extra={"requestBody": {"content": bodies}}, **declared)
    async def sql_in_body(request: Request) -> Response:
        """The same, for a long query. The body is the query alone, or the parameters."""
        in_body = _parameters(await _body(request), request.headers.get("content-type", ""))
        if twice := in_body.keys() & request.query_params.keys():
            raise UsageError(f"the parameter {min(twice)[:80]!r} is given twice; give it once")
        try:
            asked = SqlRequest.model_validate({**request.query_params, **in_body})
        except ValidationError as error:
            faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None
        return await reply(asked)


async def _body(request: Request) -> str:
    """Read the body up to its limit. One that is sent in chunks has no length to check before."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise UsageError("the body is not UTF-8 text; send the query as UTF-8") from None


def _parameters(body: str, content_type: str) -> dict[str, Any]:
    """Parse a body that is JSON, a form or the bare query.

    Its content decides which, because `curl -d` labels all three as a form.
    """
    if body.lstrip().startswith("{") or content_type.startswith(_JSON):
        try:
            return msgspec.json.decode(body, type=dict[str, Any])
        except (msgspec.MsgspecError, RecursionError) as error:
            raise UsageError(f'expected a body such as {{"q": "SELECT ..."}}: {error}') from None
    if body.partition("=")[0] in SqlRequest.model_fields:
        pairs = parse_qsl(body, keep_blank_values=True)
        if len(dict(pairs)) < len(pairs):
            raise UsageError("a parameter of the form is given twice; give each once")
        return dict(pairs)
    return {"q": body} if body.strip() else {}


def _arrow_stream(answer: dict[str, Any]) -> bytes:
    table, sink = to_arrow(answer), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
