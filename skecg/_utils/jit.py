"""The decorators of all numba kernels.

Kernels take arrays and scalars, allocate nothing and release the GIL.

A *compilable* function may allocate. It is plain Python when Python calls it, which costs no
compiling, and a `compiled_whole` function has it compiled, which costs no time in Python.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import config, njit, version_info
from numba.core import event
from numba.extending import register_jitable

from skecg._utils.display import is_watched
from skecg._utils.kernel_cache import keep_on_disk

#: The first and the last release of numba with which the tests have passed on `numba_patch.py`.
_PATCHED_RELEASES = (0, 63), (0, 68)
_IS_PATCHED = _PATCHED_RELEASES[0] <= version_info.short <= _PATCHED_RELEASES[1]
if _IS_PATCHED:
    from skecg._utils import numba_patch

Function = TypeVar("Function", bound=Callable[..., Any])

#: Casts within kernels. An unsigned index spares numba its test for a negative one.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
narrow: Callable[[Any], int] = np.int32  # type: ignore[assignment]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_REORDERED_SUMS = {"reassoc", "contract", "nsz"}


def _compiled(function: Function, *, allocates: bool = False, **options: Any) -> Any:
    options = _OPTIONS | {"nogil": True} | options
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    if _IS_PATCHED:
        dispatcher = numba_patch.quick_njit(function, allocates=allocates, **options)
    else:
        dispatcher = njit(function, **options)
    if not options.get("no_cpython_wrapper"):
        keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache it on disk where that is possible."""
    return _compiled(function)


def brief_kernel(function: Function) -> Function:
    """Compile as `kernel` does, but keep the GIL. Getting it back would take longer than this."""
    return _compiled(function, nogil=False)


def vector_kernel(function: Function) -> Function:
    """Compile as `kernel` does, but let float sums be reordered. Never steer a decoder by one."""
    return _compiled(function, fastmath=_REORDERED_SUMS)


def compilable(function: Function) -> Function:
    """Leave `function` as it is, but let a `compiled_whole` function call it."""
    patch = {"pipeline_class": numba_patch.PartCompiler} if _IS_PATCHED else {}
    return register_jitable(**_OPTIONS, **patch)(function)


def compiled_whole(function: Function) -> Function:
    """Compile as `kernel` does, together with the compilable functions that it calls."""
    return _compiled(function, allocates=True)


def subroutine(function: Function) -> Function:
    """Compile a function as a part of the kernels that call it. Python must not call it."""
    return _compiled(function, no_cpython_wrapper=True)


def vector_subroutine(function: Function) -> Function:
    """Compile as `subroutine` does, but let float sums be reordered."""
    return _compiled(function, no_cpython_wrapper=True, fastmath=_REORDERED_SUMS)


def inline(function: Function) -> Function:
    """Compile as `subroutine` does, but into each place that calls it."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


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


class _Notice(event.Listener):
    """Tells a person, once in a process, why a first call takes so long."""

    #: Whether to say it even if nobody seems to be watching, as the command does.
    is_unconditional = False
    _is_said = False

    def on_start(self, compiling: Any) -> None:
        dispatcher = compiling.data["dispatcher"]
        is_ours = (dispatcher.py_func.__module__ or "").startswith("skecg.")
        if self._is_said or not is_ours or not (self.is_unconditional or is_watched()):
            return
        from tqdm import tqdm  # It is slow to import, and keeps the line clear of any progress bar.

        self._is_said = True
        folder = dispatcher.stats.cache_path
        outlook = "they are kept, so later runs start at once"
        if not (folder and os.access(folder, os.W_OK)):
            outlook = "they can be kept if NUMBA_CACHE_DIR names a folder that may be written"
        tqdm.write(f"skecg: compiling kernels for this machine; {outlook}", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


notice = _Notice()
event.register("numba:compile", notice)
