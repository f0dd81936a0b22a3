"""The decorators of all numba kernels.

Kernels take arrays and scalars, allocate nothing and release the GIL. They are compiled
without numba's reference counting, which would otherwise cost more than coding a bit.

A *compilable* function may allocate. It is plain Python when Python calls it, which costs no
compiling, and a `compiled_whole` function has it compiled, which costs no time in Python.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numba import njit, types, version_info
from numba.core import event
from numba.extending import register_jitable

from skecg._utils.compile_notice import notice
from skecg._utils.kernel_cache import KernelCache

#: The first and the last release of numba with which the tests have passed on `compilers.py`.
#: Any other compiles in its own way, which takes longer.
_QUICK_RELEASES = (0, 63), (0, 68)

if _QUICK_RELEASES[0] <= version_info.short <= _QUICK_RELEASES[1]:
    from skecg._utils.compilers import KernelCompiler, PartCompiler
else:
    from numba.core.compiler import Compiler

    KernelCompiler = PartCompiler = Compiler  # type: ignore[misc, assignment]

event.register("numba:compile", notice)

Function = TypeVar("Function", bound=Callable[..., Any])

#: Casts within kernels. An unsigned index spares numba its test for a negative one.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
narrow: Callable[[Any], int] = np.int32  # type: ignore[assignment]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_REORDERED_SUMS = {"reassoc", "contract", "nsz"}


def _dispatcher(function: Function, **options: Any) -> Any:
    """Return what compiles `function`. numba would do so anew for each constant argument."""
    dispatcher: Any = njit(**_OPTIONS | options)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template_for(
        tuple(map(types.unliteral, args)), keywords
    )
    return dispatcher


def _cached(function: Function, **options: Any) -> Any:
    dispatcher = _dispatcher(function, pipeline_class=KernelCompiler, **options)
    # With nowhere to write a cache, or no source to check it against, each process compiles.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function)  # noqa: SLF001
    return dispatcher


def _part(function: Function, **options: Any) -> Any:
    return _dispatcher(function, pipeline_class=PartCompiler, no_cpython_wrapper=True, **options)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache it on disk where that is possible."""
    return _cached(function)


def brief_kernel(function: Function) -> Function:
    """Compile as `kernel` does, but keep the GIL. Getting it back would take longer than this."""
    return _cached(function, nogil=False)


def vector_kernel(function: Function) -> Function:
    """Compile as `kernel` does, but let float sums be reordered. Never steer a decoder by one."""
    return _cached(function, fastmath=_REORDERED_SUMS)


def compilable(function: Function) -> Function:
    """Leave `function` as it is, but let a `compiled_whole` function call it."""
    return register_jitable(
        error_model="numpy", no_cfunc_wrapper=True, pipeline_class=PartCompiler
    )(function)


def compiled_whole(function: Function) -> Function:
    """Compile as `kernel` does, together with the compilable functions that it calls."""
    return _cached(function, _nrt=True)


def subroutine(function: Function) -> Function:
    """Compile a function as a part of the kernels that call it. Python must not call it."""
    return _part(function)


def vector_subroutine(function: Function) -> Function:
    """Compile as `subroutine` does, but let float sums be reordered."""
    return _part(function, fastmath=_REORDERED_SUMS)


def inline(function: Function) -> Function:
    """Compile as `subroutine` does, but into each place that calls it."""
    return _part(function, forceinline=True)


@inline
def fill(values: Any, value: float) -> None:
    """Set all of a 1-D array. Assigning to a slice is slower to compile, and to run."""
    for i in range(len(values)):
        values[i] = value


@inline
def is_zero(values: Any) -> bool:
    """Return whether a 1-D array has only zeros. It looks at all, unless the first settles it."""
    if len(values) and values[0] != 0:
        return False
    n_others = 0
    for i in range(len(values)):
        n_others += values[i] != 0
    return n_others == 0
