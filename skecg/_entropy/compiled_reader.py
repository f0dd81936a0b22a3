"""`Reader` for compiled code. Its methods are those of the Python class, compiled as they stand."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numba.core import types
from numba.experimental import structref
from numba.extending import overload, overload_method

from skecg._entropy.fields import Reader, as_float
from skecg._entropy.stream import byte_array
from skecg._utils.errors import CorruptFileError, refuse, require
from skecg._utils.jit import compilable
from skecg._utils.typing import Array

_METHODS = ("check_size", "check_end", "raw", "uint", "sint", "real", "blob", "ints")


@structref.register
class _ReaderType(types.StructRef):
    pass


_FIELDS = [("data", types.uint8[::1]), ("position", types.int64), ("max_values", types.int64)]
_READER = _ReaderType(_FIELDS)


@compilable
def compiled_reader(data: Array, max_values: int) -> Any:
    """Return a reader of these bytes. Only compiled code can call this."""
    source: Any = structref.new(_READER)  # type: ignore[call-arg]
    source.data = data
    source.position = 0
    source.max_values = max_values
    return source


def _always(implementation: Callable[..., Any]) -> Callable[..., Any]:
    """Return what tells numba to compile `implementation`, whatever the types of its arguments."""
    return wraps(implementation)(lambda *_, **__: implementation)


def _refuse(problem: str, *values: float) -> None:
    raise CorruptFileError  # Building a message would take longer to compile than all the rest.


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise CorruptFileError


def _byte_array(data: Array) -> Array:
    return data


def _as_float(data: Array) -> float:
    return data.copy().view(np.float64)[0]


for _name in _METHODS:
    overload_method(_ReaderType, _name)(_always(getattr(Reader, _name)))
overload(refuse)(_always(_refuse))
overload(require)(_always(_require))
overload(byte_array)(_always(_byte_array))
overload(as_float)(_always(_as_float))
