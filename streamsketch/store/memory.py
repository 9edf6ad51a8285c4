"""A store in memory, for work whose snapshots nobody keeps."""

from collections.abc import Sequence


class Memory:
    """`Objects` in a dict."""

    url = "memory"

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def create(self, path: str, data: bytes) -> bool:
        if path in self.files:
            return False
        self.files[path] = bytes(data)
        return True

    def get(self, path: str, start: int = 0, stop: int | None = None) -> bytes | None:
        return self.files[path][start:stop] if path in self.files else None

    def list(self, folder: str) -> dict[str, int]:
        return {p: len(data) for p, data in self.files.items() if p.startswith(f"{folder}/")}

    def delete(self, paths: Sequence[str]) -> None:
        for path in paths:
            self.files.pop(path, None)
