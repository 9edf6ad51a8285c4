"""Kernels give what Python gives, are compiled once, and are compiled again when they change."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from streamsketch.compiled import inline_kernel

@inline_kernel
def scaled(number, factor):
    return number * factor + {added}
"""
CALLER = """
import numpy as np
from callee import scaled
from streamsketch.compile_notice import on_first_compile
from streamsketch.compiled import kernel

@kernel
def total(numbers):
    result = 0
    for number in numbers:
        result += max(scaled(number, 2), scaled(number, 3))
    return result

on_first_compile(lambda: print("compiling"))
"""
ASK = "from caller import *; print(total(np.arange(4)), scaled(1.5, 2))"


@pytest.fixture
def run(tmp_path):
    def run(code=ASK, added=0):
        (tmp_path / "callee.py").write_text(CALLEE.format(added=added))
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    return run


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_when_one_that_it_calls_changes(run):
    ask = "from caller import *; print(total(np.arange(4)))"
    assert run(ask) == ["compiling", "18"]
    assert run(ask) == ["18"]
    assert run(ask, added=1) == ["compiling", "22"]


@pytest.mark.slow
def test_one_kernel_serves_python_and_other_kernels(run):
    assert run() == ["compiling", "18", "3.0"]


@pytest.mark.slow
def test_machine_code_that_another_process_saved_for_other_types_is_not_used(run, tmp_path):
    ask = "from caller import *; print(total(np.arange(4)), total(np.arange(4) / 4))"
    assert run(ask) == ["compiling", "18", "4.5"]
    first, second = (tmp_path / "cache").rglob("caller.total*.nbc")
    first.write_bytes(second.read_bytes())
    assert run(ask) == ["compiling", "18", "4.5"]
    assert run(ask) == ["18", "4.5"]
