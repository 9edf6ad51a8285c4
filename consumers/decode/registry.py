"""A client for the read side of Confluent's schema-registry API.

Only the registry's own "no such schema" says anything about an event. Every other failure is
raised, so that an outage or a wrong address is never taken for bad data.
"""

import base64
import http.client
import ssl
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import msgspec

from streamsketch.errors import StreamsketchError, UnavailableError, UsageError
from streamsketch.limits import MAX_SCHEMA_BYTES, MAX_SCHEMA_REFERENCES

_NO_SUCH_SCHEMA = range(40400, 40500)  # a plain 404 is a route that the server does not have
_TRY_AGAIN = (408, 425, 429)


class SchemaError(Exception):
    """A registered schema that cannot be read. Events written with it are rejected."""


@dataclass(frozen=True, slots=True)
class Schema:
    """A schema's text, and that of all it refers to, each after what it depends on."""

    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: tuple[str, ...] = ()


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Reply(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class SchemaRegistry:
    """Schemas by id. They never change, so each is fetched once."""

    def __init__(
        self,
        url: str,
        *,
        user_info: str | None = None,
        token: str | None = None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
        timeout_seconds: float = 10,
    ) -> None:
        self.url, user_info_of_url = _split_credentials(url)
        self._authorization = _authorization(user_info or user_info_of_url, token)
        self._tls = _tls(ca_file, cert_file, key_file) if self.url.startswith("https") else None
        self._timeout_seconds = timeout_seconds
        self._schemas: dict[int, Schema] = {}

    def __repr__(self) -> str:
        return f"SchemaRegistry({self.url!r})"

    def schema(self, schema_id: int) -> Schema | None:
        """None if the registry has no such id. It may have it later, so that is not cached."""
        if schema_id not in self._schemas:
            reply = self._get(f"/schemas/ids/{schema_id}")
            if reply is None:
                return None
            texts: dict[_Reference, str] = {}
            self._gather(reply, texts, set())
            kind = reply.schema_type or "AVRO"
            self._schemas[schema_id] = Schema(kind, reply.schema, tuple(texts.values()))
        return self._schemas[schema_id]

    def _gather(self, reply: _Reply, texts: dict[_Reference, str], seen: set[_Reference]) -> None:
        for reference in reply.references or ():
            if reference in seen:
                continue
            seen.add(reference)
            if len(seen) > MAX_SCHEMA_REFERENCES:
                raise SchemaError(f"it refers to more than {MAX_SCHEMA_REFERENCES} other schemas")
            route = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            referred = self._get(route, "&deleted=true")
            if referred is None:
                raise SchemaError(
                    f"it refers to version {reference.version} of {reference.subject!r}, "
                    "which the registry does not have"
                )
            self._gather(referred, texts, seen)
            texts[reference] = referred.schema

    def _get(self, route: str, options: str = "") -> _Reply | None:
        # `serialized` asks for Protobuf schemas compiled; registries that cannot send the text.
        status, body = self._request(f"{route}?format=serialized{options}")
        if status in (400, 422, 501):
            status, body = self._request(route)
        if status == 200 and (reply := _parse(body, _Reply)):
            return reply
        refusal = _parse(body, _Refusal)
        if status == 404 and refusal and refusal.error_code in _NO_SUCH_SCHEMA:
            return None
        raise self._failure(status, route)

    def _request(self, target: str) -> tuple[int, bytes]:
        accept = "application/vnd.schemaregistry.v1+json, application/json"
        request = urllib.request.Request(self.url + target, headers={"Accept": accept})
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        try:
            try:
                response = urllib.request.urlopen(
                    request, timeout=self._timeout_seconds, context=self._tls
                )
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                body = response.read(MAX_SCHEMA_BYTES + 1)
                if len(body) > MAX_SCHEMA_BYTES:
                    raise SchemaError(f"it is longer than {MAX_SCHEMA_BYTES} bytes")
                if getattr(response, "length", None):  # the connection broke in mid-reply
                    raise http.client.IncompleteRead(b"")
                return response.status, body
        except (OSError, http.client.HTTPException) as error:
            raise self._unreachable(getattr(error, "reason", None) or error, error) from None

    def _unreachable(self, cause: object, error: Exception) -> StreamsketchError:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return StreamsketchError(
                f"cannot trust the schema registry at {self.url}: {cause.verify_message}; "
                "give the certificate of its authority as the registry's `ca_file`",
                code="registry_untrusted",
            )
        # An HTTPException may quote what the server sent, which can echo the request's headers.
        shown = type(error).__name__ if isinstance(error, http.client.HTTPException) else cause
        return UnavailableError(f"cannot reach the schema registry at {self.url}: {shown}")

    def _failure(self, status: int, route: str) -> StreamsketchError:
        answer = f"the schema registry at {self.url} answered GET {route} with status {status}"
        if status >= 500 or status in _TRY_AGAIN:
            return UnavailableError(answer)
        if status in (401, 403):
            sent = "refused the credentials" if self._authorization else "needs credentials"
            return StreamsketchError(
                f"{answer}: it {sent}; set STREAMSKETCH_SCHEMA_REGISTRY_USER_INFO (name:password) "
                "or STREAMSKETCH_SCHEMA_REGISTRY_TOKEN",
                code="registry_refused",
            )
        return StreamsketchError(
            f"{answer} and no schema; check that the URL is the root of a Confluent-compatible API",
            code="not_a_registry",
        )


def _parse(body: bytes, shape: type) -> Any:
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def _split_credentials(url: str) -> tuple[str, str | None]:
    """The URL as it may be shown, and the `name:password` that it held."""
    wrong = UsageError(
        "the schema registry's URL must look like https://host:8081; "
        "percent-encode any / ? or # in a password that it holds"
    )
    try:
        parts = urlsplit(url.strip())
        _ = parts.port  # raises unless it is a number
    except ValueError:
        raise wrong from None
    strays = parts.query or parts.fragment or "@" in parts.path or not parts.path.isascii()
    if parts.scheme not in ("http", "https") or not parts.hostname or strays:
        raise wrong
    credentials, _, address = parts.netloc.rpartition("@")
    return f"{parts.scheme}://{address}{parts.path.rstrip('/')}", unquote(credentials) or None


def _authorization(user_info: str | None, token: str | None) -> str | None:
    if user_info and token:
        raise UsageError("give the schema registry a name and password or a token, not both")
    if user_info:
        return "Basic " + base64.b64encode(user_info.encode()).decode()
    if token:
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise UsageError("the schema registry's token must be one line of ASCII")
        return f"Bearer {token}"
    return None


def _tls(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")  # never prompt
    except OSError as error:
        files = ", ".join(str(name) for name in (ca_file, cert_file, key_file) if name)
        raise UsageError(
            f"cannot load the schema registry's certificates ({files}): {error}; "
            "they must be PEM files, the key unencrypted"
        ) from None
    return context
