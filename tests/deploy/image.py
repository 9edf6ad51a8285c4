"""The Dockerfile's steps without a container engine: a wheel, installed and made read-only.

The libraries are the test environment's, so nothing is downloaded. To save minutes, kernels are
built for this processor, and those that the checkout has cached are not compiled again.
"""

import os
import re
import shutil
import subprocess
import sys

from tests.support.needs import ROOT, program


class Image:
    def __init__(self, folder):
        self.folder = folder
        self.site = folder / "site"
        self.command = [sys.executable, self.site / "bin/streamsketch"]
        self.variables = {
            "PYTHONUNBUFFERED": "1",
            "PATH": os.environ["PATH"],
            "PYTHONPATH": str(self.site),
            "HOME": str(folder / "no-home"),
        }

    def build(self):
        source = _build_context(self.folder / "source")
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
        offline = ["--no-deps", "--no-index", "--no-build-isolation"]
        subprocess.run([*pip, "wheel", *offline, "-w", self.folder, source], check=True)
        (wheel,) = self.folder.glob("*.whl")
        subprocess.run([*pip, "install", *offline, "--target", self.site, wheel], check=True)
        self._compile_kernels(source / "deploy/container/compile_kernels.py")
        shutil.rmtree(source)
        self.allow_writes(False)

    def _compile_kernels(self, script):
        """Leaves only the kernels that the script itself called for."""
        for package in ("streamsketch", "consumers"):
            for cached in (ROOT / package).rglob("*.nb[ic]"):
                copy = self.site / cached.relative_to(ROOT)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(cached, copy)
        variables = self.variables | {"NUMBA_DEBUG_CACHE": "1"}
        command = [sys.executable, script]
        log = subprocess.check_output(command, env=variables, cwd=self.folder, text=True)
        used = set(re.findall(r"data (?:loaded from|saved to) '(.*)'", log))
        for cached in self.site.rglob("*.nbc"):
            if str(cached) not in used:
                cached.unlink()

    def allow_writes(self, allowed):
        for path in [self.folder, *self.folder.rglob("*")]:
            mode = path.stat().st_mode
            path.chmod(mode | 0o200 if allowed else mode & ~0o222)

    def start(self, command, variables=None, **options):
        # Root writes through any permission, unless it gives that power up.
        confined = [program("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        environment = self.variables | (variables or {})
        return subprocess.Popen([*confined, *command], env=environment, cwd=self.folder, **options)

    def run(self, command):
        process = self.start(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        out, err = process.communicate(timeout=300)
        return subprocess.CompletedProcess(command, process.returncode, out, err)


def _build_context(source):
    """Only what .dockerignore lets through."""
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if line.startswith("!"):
            origin, copy = ROOT / line[1:], source / line[1:]
            copy.parent.mkdir(parents=True, exist_ok=True)
            if origin.is_dir():
                shutil.copytree(origin, copy, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(origin, copy)
    return source
