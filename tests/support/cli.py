"""The command line, run in this process."""

import contextlib
import io
import json
from typing import NamedTuple

from streamsketch.cli.main import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            # Whichever test runs first on a cold cache would get this line.
            said = err.getvalue().replace("Compiling kernels; later runs reuse them.\n", "")
            return Outcome(stop.code or 0, out.getvalue(), said)
    raise AssertionError("the command line always ends in SystemExit")
