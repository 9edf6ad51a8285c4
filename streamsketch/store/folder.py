"""A store in a local folder.

An object is written under a scratch name, synced, linked to its real name, and then its folder is
synced. So a crash leaves the whole object or none of it, and a link never replaces another's file.
"""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamsketch.errors import NotFoundError, UnavailableError, UsageError

_SCRATCH = ".writing-"
_ABANDONED_AFTER_SECONDS = 3600
_NO_HARD_LINKS = {errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL}


class Folder:
    """`Objects` as files below `root`."""

    def __init__(self, root: Path, create: bool) -> None:
        self.url = str(root)
        self._root = os.path.abspath(root)
        self._swept: set[str] = set()
        self._must_exist = os.path.isdir(root)
        if os.path.exists(root) and not self._must_exist:
            raise UsageError(f"the store {root} is a file; give a folder or an object-store URL")
        if not create and not self._must_exist:
            raise NotFoundError(
                f"there is no store at {root}; check --store, or run `ingest` or `consume`",
                code="store_not_found",
            )

    def create(self, path: str, data: bytes) -> bool:
        target = self._place(path)
        folder = os.path.dirname(target)
        scratch = os.path.join(folder, _SCRATCH + uuid.uuid4().hex)
        with self._failing_to("write"):
            _make_folder(folder)
            self._sweep(folder)
            try:
                with open(scratch, "xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                created = _publish(scratch, target)
            finally:
                with contextlib.suppress(OSError):
                    os.unlink(scratch)
            _sync_folder(folder)
        return created

    def get(self, path: str, start: int = 0, stop: int | None = None) -> bytes | None:
        with self._failing_to("read"):
            try:
                with open(self._place(path), "rb") as file:
                    length = os.fstat(file.fileno()).st_size
                    end = length if stop is None else min(stop, length)
                    file.seek(min(start, length))
                    return file.read(max(end - start, 0))
            except FileNotFoundError:
                return None

    def list(self, folder: str) -> dict[str, int]:
        with self._failing_to("list"):
            found = dict(_walk(self._place(folder), folder))
            if not found and self._must_exist:
                os.stat(self._root)  # a lost mount must not look like an empty store
            return found

    def delete(self, paths: Sequence[str]) -> None:
        with self._failing_to("delete from"):
            for path in paths:
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(self._place(path))
            for folder in {os.path.dirname(path) for path in paths}:
                self._remove_if_empty(folder)

    def _remove_if_empty(self, folder: str) -> None:
        with contextlib.suppress(OSError):
            while "/" in folder:
                os.rmdir(self._place(folder))
                folder = os.path.dirname(folder)

    def _place(self, path: str) -> str:
        return os.path.join(self._root, path)

    def _sweep(self, folder: str) -> None:
        """Remove the scratch files that killed writers left, once per folder."""
        if folder in self._swept:
            return
        self._swept.add(folder)
        for scratch in Path(folder).glob(_SCRATCH + "*"):
            with contextlib.suppress(OSError):
                if time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    scratch.unlink()

    @contextlib.contextmanager
    def _failing_to(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(
                f"cannot {verb} the store {self.url}: {error.strerror or error}; "
                "check the folder, its permissions and its free space",
            ) from error


def _walk(place: str, folder: str) -> Iterator[tuple[str, int]]:
    try:
        with os.scandir(place) as scan:
            entries = [entry for entry in scan if not entry.name.startswith(".")]
    except FileNotFoundError:
        return
    files = {}
    for entry in entries:
        if entry.is_dir():
            yield from _walk(entry.path, f"{folder}/{entry.name}")
            continue
        try:
            files[f"{folder}/{entry.name}"] = entry.stat().st_size
        except FileNotFoundError:
            if not entry.is_symlink():
                # It was pruned, so a successor exists that the scan may have come too early for.
                yield from _walk(place, folder)
                return
    yield from files.items()


def _publish(scratch: str, target: str) -> bool:
    try:
        os.link(scratch, target)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        # FAT and some network mounts: still atomic, but two writers can race for one name.
        if os.path.exists(target):
            return False
        os.rename(scratch, target)
    return True


def _make_folder(folder: str) -> None:
    if os.path.isdir(folder):
        return
    parent = os.path.dirname(folder)
    if not os.path.exists(parent):
        _make_folder(parent)
    with contextlib.suppress(FileExistsError):
        os.mkdir(folder)
    _sync_folder(parent)


def _sync_folder(folder: str) -> None:
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
