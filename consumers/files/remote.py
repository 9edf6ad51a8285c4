"""Files in object stores: one object, a folder or a glob."""

import contextlib
import fnmatch
import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO, cast

import obstore
from obstore import exceptions

from consumers.files.locations import WILDCARD, Location, data_files, is_bookkeeping
from streamsketch.errors import InputError, UnavailableError
from streamsketch.store.remote import cause_of, open_remote


def remote_files(url: str) -> Iterator[Location]:
    scheme, _, rest = url.partition("://")
    bucket, _, path = rest.partition("/")
    root = f"{scheme}://{bucket}"
    store = open_remote(root)
    with _failing(url):
        entries = _entries(store, path.strip("/"), url)
    for entry in entries:
        name = f"{root}/{entry['path']}"
        opener = partial(_open_object, store, entry, name)
        yield Location(name, name, entry["size"], opener, entry["e_tag"])


def _entries(store: Any, path: str, url: str) -> list[Any]:
    if path:
        with contextlib.suppress(FileNotFoundError):
            if (entry := obstore.head(store, path))["size"]:  # an empty one may mark a folder
                return [entry]
    wildcard = WILDCARD.search(path)
    folder = path[: wildcard.start()].rpartition("/")[0] if wildcard else path
    listed = {
        entry["path"][len(folder) :].lstrip("/"): entry
        for page in obstore.list(store, folder or None)
        for entry in page
        if entry["size"]
    }
    if not wildcard:
        return [listed[name] for name in data_files(listed, url)]
    pattern = path[len(folder) :].lstrip("/").split("/")
    names = (name for name in sorted(listed) if not is_bookkeeping(name))
    return [listed[name] for name in names if _fits(name.split("/"), pattern)]


def _fits(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether the pattern matches this path or a folder above it. `**` spans folders."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return any(_fits(parts[skipped:], pattern[1:]) for skipped in range(len(parts)))
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:])


def _open_object(store: Any, entry: Any, url: str) -> BinaryIO:
    return cast(BinaryIO, io.BufferedReader(_Object(store, entry, url), 64 * 1024))


class _Object(io.RawIOBase):
    """Every range comes from the version that was listed, or the read fails."""

    def __init__(self, store: Any, entry: Any, url: str) -> None:
        self._store, self._entry, self._url = store, entry, url
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(0, offset + (0, self._at, self._entry["size"])[whence])
        return self._at

    def readinto(self, buffer: Any) -> int:
        end = min(self._at + len(buffer), self._entry["size"])
        if end <= self._at:
            return 0
        options: Any = {"range": (self._at, end), "if_match": self._entry["e_tag"]}
        with _failing(self._url):
            data = obstore.get(self._store, self._entry["path"], options=options).bytes()
        buffer[: len(data)] = memoryview(data)
        self._at += len(data)
        return len(data)


@contextlib.contextmanager
def _failing(url: str) -> Iterator[None]:
    try:
        yield
    except exceptions.PreconditionError:
        raise InputError(f"{url} was overwritten while it was read; run this again") from None
    except (exceptions.BaseError, OSError) as error:
        raise UnavailableError(
            f"cannot read {url}: {cause_of(error)}; check the bucket, and the endpoint, region "
            "and credentials in the environment"
        ) from None  # the original may hold a token
