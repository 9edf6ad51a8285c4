"""A kernel: a Numba function that is compiled one way for Python, and another for other kernels.

Numba turns every function into machine code with wrappers for Python, even one that only other
kernels call, and does so again for each constant that it is called with. Here a call from a kernel
gets unoptimised LLVM code, once for each list of types. Only a call from Python makes machine code.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from streamsketch.compile_notice import compiling
from streamsketch.compiled import cache, compiler

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False}


class Kernel(CPUDispatcher):
    overloads: Any
    _compiler: Any

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options)
        self._subroutines: dict[tuple[Any, ...], Any] = {}

    @global_compiler_lock
    def compile(self, arguments: tuple[Any, ...]) -> Any:
        """Load or compile the machine code for a call from Python with arguments of these types."""
        if arguments not in self.overloads:
            stored = cache.KernelCache(self.py_func)
            if (compiled := stored.load_overload(arguments, self.targetctx)) is None:
                compiling()
                compiled = compiler.entry_point(self, arguments)
                stored.save_overload(arguments, compiled)
            self.add_overload(compiled)
        return self.overloads[arguments].entry_point

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba asks this when it infers the type of a call from another kernel."""
        declared, arguments = self._compiler.fold_argument_types(arguments, keywords)
        general = tuple(types.unliteral(argument) for argument in arguments)
        if general not in self._subroutines:
            compiled = self._subroutines[general] = compiler.subroutine(self, general)
            self.targetctx.insert_user_function(
                compiled.fndesc, compiled.fndesc, [compiled.library]
            )
        signatures = [self._subroutines[general].signature]
        name = self.py_func.__name__
        template = typing.make_concrete_template(name, name, signatures)
        return template, declared, arguments, {}

    def get_overload(self, arguments: Any) -> Any:
        """The key under which that call's code is registered."""
        return self._subroutines[tuple(arguments)].fndesc
