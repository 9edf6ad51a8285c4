"""Keeps the machine code of kernels on disk, for as long as its source is unchanged."""

import contextlib
import hashlib
import os
import sys
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    InTreeCacheLocator,
)
from numba.core.dispatcher import Dispatcher
from numba.core.runtime._nrt_python import c_helpers


@cache
def _digest_of_sources(module: str) -> str:
    """Covers a module's source, its constants, and every module whose kernels it imports."""
    namespace = vars(sys.modules[module])
    digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
    numbers = [(k, v) for k, v in namespace.items() if k.isupper() and isinstance(v, Real)]
    digest.update(repr(sorted(numbers)).encode())
    homes = {v.py_func.__module__ for v in namespace.values() if isinstance(v, Dispatcher)}
    for home in sorted(homes - {module}):
        digest.update(_digest_of_sources(home).encode())
    return digest.hexdigest()


@cache
def _declare_runtime() -> None:
    """Machine code may call Numba's C runtime. Numba declares that only as it starts compiling."""
    for name, address in c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _CheckedFiles(IndexDataCacheFile):
    """Two processes that save one kernel at once can pick the same file for different keys."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None


class _ReadOnlyLocator(InTreeCacheLocator):
    """Numba's own locators pass over kernels compiled at build time if they cannot write there."""

    def ensure_cache_path(self) -> None:
        pass


class _CacheImpl(CompileResultCacheImpl):
    _locator_classes = [*CompileResultCacheImpl._locator_classes, _ReadOnlyLocator]  # noqa: RUF012


class KernelCache(FunctionCache):
    """Numba's cache watches one file, so it would keep a stale copy of an imported kernel."""

    _impl_class = _CacheImpl

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        modules = (self._py_func.__module__, "streamsketch.compiled.compiler")
        sources = tuple(map(_digest_of_sources, modules))
        return (*super()._index_key(sig, codegen), sources, os.environ.get("NUMBA_BOUNDSCHECK"))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports all of Numba's compiler, which loading does not need.
        _declare_runtime()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk costs only a recompile
            super().save_overload(sig, data)
