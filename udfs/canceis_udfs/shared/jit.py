"""How the kernels are compiled.

They never allocate: the caller passes their work space. That lets them drop numba's reference counting, which would
otherwise cost two atomic operations for each array at each call.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import codegen, compiler, event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _digest(module: str) -> str:
    """Of a module, those that it imports, and the bounds checks: numba's cache notices a change only in the first."""
    modules, digest = [module], hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for name in modules:
        source = Path(sys.modules[name].__file__ or "").read_bytes()
        digest.update(source)
        imported = {found.decode() for found in re.findall(rb"from (canceis_udfs[\w.]*) import", source)}
        modules += sorted(imported - set(modules))
    return digest.hexdigest()[:12]


def kernel(function: Function) -> Function:
    """An entry point: cached on disk, and free of the GIL so that threads can share the work."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """Called only by other compiled code."""
    return _internal(function, forceinline=False)


def inline(function: Function) -> Function:
    """A routine so small or so hot that passing its arguments would cost more than its work."""
    return _internal(function, forceinline=True)


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel, and optimised there. numba would do it again for every caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _NoMachineCode:
    """A code generator with no address for such code's environment, which kernels do not use."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._inner, name)


class _LinkOnly(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(_NoMachineCode(self.state.targetctx.codegen()), function.__qualname__)
        return super().compile_extra(function)


def _internal(function: Function, forceinline: bool) -> Function:
    compiled = numba.njit(pipeline_class=_LinkOnly, no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)(
        function
    )
    # numba would otherwise compile it again for each constant that a caller passes.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda types, keywords: typed([numba.types.unliteral(t) for t in types], keywords)
    return compiled


@contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel used inside has to be compiled, and not if it comes from the cache."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
