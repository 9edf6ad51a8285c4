"""Another version of streamsketch, to run beside this one with the same Python and libraries."""

import compileall
import http.client
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "94e3f0d"

# A child's peak memory starts at its parent's size, so a small parent is put in between.
_MEASURE = """
import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen([sys.executable, *sys.argv[1:]]).pid, 0)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss * 1024 / 1e6}")
sys.exit(os.waitstatus_to_exitcode(status) not in (0, 3))  # 3 is an answer: they differ
"""


class Usage(NamedTuple):
    output: str
    cpu_seconds: float
    peak_mb: float


@dataclass(frozen=True)
class Checkout:
    folder: Path
    label: str

    def __post_init__(self) -> None:
        """Write its bytecode, as pip does when it installs a package."""
        for package in ("streamsketch", "consumers"):
            compileall.compile_dir(self.folder / package, quiet=1)

    @classmethod
    def of(cls, name: str) -> "Checkout":
        """A folder, or a git revision. That is unpacked once, and so keeps its compiled kernels."""
        if (Path(name) / "streamsketch").is_dir():
            return cls(Path(name).resolve(), f"`{Path(name).resolve().name}`")
        commit = _git("rev-parse", "--verify", f"{name}^{{commit}}").decode().strip()
        folder = Path.home() / ".cache" / "streamsketch" / "revisions" / commit
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
            subprocess.run(["tar", "-x"], input=_git("archive", commit), cwd=unpacked, check=True)
            unpacked.rename(folder)
        return cls(folder, "First release" if commit.startswith(FIRST_RELEASE) else f"`{name}`")

    def start(self, *arguments: object, python: str = sys.executable, **environment: str):
        """Start Python so that it imports this checkout, and not the one that is installed."""
        return subprocess.Popen(
            [python, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.folder)} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *arguments: object, **environment: str) -> str:
        """Run Python to its end, and return what it printed."""
        return output_of(self.start(*arguments, **environment))

    def command(self, *arguments: object, **environment: str) -> str:
        """Run this checkout's `streamsketch`, and return what it printed."""
        return self.run("-m", "streamsketch", *arguments, **environment)

    def measured(self, *arguments: object) -> Usage:
        """Run this checkout's `streamsketch`, and return what it printed and used."""
        printed = self.run("-c", _MEASURE, "-m", "streamsketch", *arguments)
        output, _, figures = printed.rstrip().rpartition("\n")
        return Usage(output, *map(float, figures.split()))

    @contextmanager
    def worker(self, store: Path, *options: object) -> Iterator[int]:
        """Start this checkout's worker, and give its port once it is ready."""
        arguments = ("serve", "--store", store, "--port", 0, *options)
        with self.start("-m", "streamsketch", *arguments) as worker:
            try:
                port = int(next(m[1] for at in worker.stderr if (m := re.search(r"1:(\d+)", at))))
                while get(port, "/readyz", check=False) is None:
                    time.sleep(0.02)
                yield port
            finally:
                worker.terminate()


HERE = Checkout(ROOT, "This checkout")


def output_of(process: subprocess.Popen) -> str:
    out, err = process.communicate()
    if process.returncode:
        raise SystemExit(f"{' '.join(process.args)[:200]} failed: {err}")
    return out


def get(port: int, route: str, *, check: bool = True) -> bytes | None:
    """The body of a worker's reply. If it is an error: None, or with `check` the run ends."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=600)) as connection:
        connection.request("GET", route)
        reply = connection.getresponse()
        body = reply.read()
    if reply.status != 200 and check:
        raise SystemExit(f"{route} failed: {body[:500]!r}")
    return body if reply.status == 200 else None


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"--against takes a folder or a git revision: {done.stderr.decode()}")
    return done.stdout
