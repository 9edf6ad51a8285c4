"""A store in S3, Google Cloud Storage or Azure, through obstore."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

import obstore
from obstore import exceptions

from streamsketch.errors import NotFoundError, StreamsketchError, UnavailableError, UsageError

_S3 = ("s3", "s3a")
_SCHEMES = (*_S3, "gs", "az", "adl", "azure", "abfs", "abfss")
# Short, because callers retry too, and a consumer has to get back to its group.
_RETRIES = {
    "max_retries": 4,
    "retry_timeout": timedelta(seconds=15),
    "backoff": {
        "init_backoff": timedelta(milliseconds=100),
        "max_backoff": timedelta(seconds=2),
        "base": 2,
    },
}
_PAGE = 1000


def open_remote(url: str) -> Any:
    """An obstore client for a URL. Credentials and the endpoint come from the environment."""
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise UsageError("the object-store URL is malformed; write s3://bucket/path") from error
    scheme = parts.scheme.lower()
    if scheme not in _SCHEMES:
        raise UsageError(f"{scheme}:// is not an object store; use s3://, gs://, az:// or a folder")
    if ":" in parts.netloc or parts.query or (scheme in _S3 and "@" in parts.netloc):
        raise UsageError(
            f"an object-store URL is {scheme}://bucket/path and no more; put credentials and the "
            "endpoint in the environment, as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and "
            "AWS_ENDPOINT_URL"
        )
    options: dict[str, Any] = {"retry_config": _RETRIES}
    if scheme in _S3 and "AWS_ALLOW_HTTP" not in os.environ and _endpoint().startswith("http://"):
        options["client_options"] = {"allow_http": True}
    try:
        return obstore.store.from_url(url, **options)
    except (exceptions.BaseError, ValueError) as error:
        raise UsageError(f"cannot open {url}: {cause_of(error)}") from None


class Remote:
    """`Objects` in a bucket. The service must honour conditional creates (If-None-Match)."""

    def __init__(self, url: str) -> None:
        self._store = open_remote(url)
        self.url = url

    def create(self, path: str, data: bytes) -> bool:
        with self._failing_to("write"):
            try:
                obstore.put(self._store, path, data, mode="create", use_multipart=False)
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                return False
        return True

    def get(self, path: str, start: int = 0, stop: int | None = None) -> bytes | None:
        with self._failing_to("read"):
            try:
                return self._range(path, start, stop)
            except FileNotFoundError:
                return None

    def list(self, folder: str) -> dict[str, int]:
        with self._failing_to("list"):
            pages = obstore.list(self._store, folder, chunk_size=_PAGE)
            return {entry["path"]: entry["size"] for page in pages for entry in page}

    def delete(self, paths: Sequence[str]) -> None:
        if not paths:
            return
        with self._failing_to("delete from"):
            try:
                obstore.delete(self._store, paths)
            except FileNotFoundError:  # some services stop at the first that is already gone
                for path in paths:
                    with contextlib.suppress(FileNotFoundError):
                        obstore.delete(self._store, path)

    def _range(self, path: str, start: int, stop: int | None) -> bytes:
        if stop is None:
            stop = obstore.head(self._store, path)["size"]
        if stop <= start:
            obstore.head(self._store, path)
            return b""
        try:
            return bytes(obstore.get_range(self._store, path, start=start, end=stop))
        except exceptions.GenericError as error:
            if "416 Range" not in str(error):  # the object ends before the range begins
                raise
            return b""

    @contextlib.contextmanager
    def _failing_to(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (exceptions.BaseError, OSError) as error:
            raise self._refusal(verb, cause_of(error)) from None  # the original may hold a token

    def _refusal(self, verb: str, cause: str) -> StreamsketchError:
        if "NoSuchBucket" in cause or "ContainerNotFound" in cause:
            return NotFoundError(
                f"there is no bucket for the store {self.url}; create it, or check --store",
                code="store_not_found",
            )
        return UnavailableError(
            f"cannot {verb} the store {self.url}: {cause}; "
            "check the endpoint, the region and the credentials in the environment",
        )


def _endpoint() -> str:
    names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
    return next((os.environ[name] for name in names if name in os.environ), "")


def cause_of(error: Exception) -> str:
    """A failure in a few words. A service's reply can echo the signed request, so leave it out."""
    text = str(error)
    if status := re.search(r"status code: (\d{3}[A-Za-z ]*)", text):
        code = re.search(r"<Code>(\w+)</Code>", text)
        return status[1].strip() + (f" ({code[1]})" if code else "")
    if "169.254.169.254" in text:
        return "no credentials were found"
    summary = text.split("\n")[0].rpartition(" - ")[2]
    detail = re.search(r'message: "([\w ]+)"', text)
    return re.sub(r"\w+://\S+", "the endpoint", summary) + (f" ({detail[1]})" if detail else "")
