"""The decorator for compiled kernels, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from traffic.compiling import announce
from traffic.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Compilations(event.Listener):  # type: ignore[misc]
    kept = True

    def on_start(self, event: Any) -> None:
        announce(self.kept)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Compilations())


def _compile(function: _Function, **options: bool) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    try:
        compiled._cache = KernelCache(function, compiled.targetoptions)
    except RuntimeError:  # no folder is writable
        _Compilations.kept = False
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call, and keep the machine code on disk where a folder is writable."""
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes and returns no array. It counts no references, which helpers in a loop make costly."""
    return _compile(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """A lean kernel that only other kernels call. With no way in from Python, it compiles much faster."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def folded(function: _Function) -> _Function:
    """A subroutine that LLVM merges into its callers. It compiles faster than `inlined` where it has many."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def inlined(function: _Function) -> _Function:
    """A kernel's helper on a per-packet path."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
