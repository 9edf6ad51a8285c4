"""Compiles kernels with less work than Numba does by default, since users wait for it once.

A kernel and all that it calls are linked first and then optimised together, in one pass. This
builds on Numba's internals, which is why `pyproject.toml` allows one minor version of it.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager

# Numba's own list, less the passes for what kernels do not use, such as closures and `with`.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_WRAPPER_PREFIX = "_ZN7cpython"


def entry_point(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Machine code that Python can call."""
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects, and looking for cycles is slow
    try:
        return _compile(kernel, arguments, _Program, forceinline=False)
    finally:
        if was_collecting:
            gc.enable()


def subroutine(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """LLVM code to link into the kernels that call this one."""
    return _compile(kernel, arguments, _Subroutine, no_cpython_wrapper=True, no_compile=True)


def _compile(kernel: Any, arguments: tuple[Any, ...], library_class: Any, **changed: bool) -> Any:
    flags = compiler.Flags()
    kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
    for name, value in (changed | {"no_cfunc_wrapper": True}).items():
        setattr(flags, name, value)
    library = library_class(kernel.targetctx.codegen(), kernel.__qualname__)
    library.enable_object_caching()
    pipeline = _Pipeline(kernel.typingctx, kernel.targetctx, library, arguments, None, flags, {})
    return pipeline.compile_extra(kernel.py_func)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Subroutine(JITCodeLibrary):
    """One function's LLVM code, as it was generated."""

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True


class _Program(_Subroutine):
    """A kernel, its wrapper for Python, and everything that it calls."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        self._link_callees()
        for function in module.functions:
            if function.name.startswith(_WRAPPER_PREFIX) and function.name in own:
                self._wrapper = function.name
                function.add_function_attribute("optnone")  # long, and run once for each call
                function.add_function_attribute("noinline")
            elif function.name in own and function.linkage == llvm.Linkage.external:
                function.add_function_attribute("noinline")
            elif not function.is_declaration:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        module.verify()
        self._finalize_final_module()

    def _link_callees(self) -> None:
        callees = list(dict.fromkeys(self._linking_libraries))
        for library in callees:  # grows while it is read
            if isinstance(library, _Subroutine):
                callees += dict.fromkeys(c for c in library._linking_libraries if c not in callees)
                self._final_module.link_in(library._final_module, preserve=True)
        for library in callees:  # last, since the linker takes from these only what is called
            if not isinstance(library, _Subroutine):
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)

    def _get_module_for_linking(self) -> Any:
        """Nothing links to a program. The cache stores this, and reads only its names."""
        return llvm.parse_assembly(f'define void @"{self._wrapper}"() {{ ret void }}')
