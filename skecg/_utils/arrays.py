"""Arrays of samples: their types, the safe range of floats, and what is assumed of them."""

import re
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
FilePath: TypeAlias = str | PathLike[str]

#: Stands in for a divisor, or for the argument of a logarithm, that may be zero.
TINY = 1e-300

#: The finest step of any quantiser. Values can be divided by it without overflow.
FINEST_STEP = 1e-250

#: A share that is far above the rounding error of float64, and far below any error that matters.
ROUNDING_MARGIN = 1e-9

#: Under this, float64 holds every integer.
EXACT_INTEGERS = 2**53

#: Two to this power, and to its negative, are still finite and not zero, whatever a file states.
SAFE_EXPONENT = 1000

#: The size of an input sample where nothing says otherwise: that of the MIT-BIH database.
BITS_PER_SAMPLE = 11

#: The sampling rate in Hz where nothing says otherwise, likewise.
FS = 360

#: A file has the number of one of these, so their order is part of the format.
DTYPES = (
    "float64",
    "float32",
    "float16",
    "int8",
    "int16",
    "int32",
    "int64",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
)
#: An array has one lead and one axis, a lead in each row, or a lead in each column.
LAYOUTS = ("flat", "rows", "columns")

_NPY_SOURCE = re.compile(rf"npy (\w+) ({'|'.join(LAYOUTS)})")


def clamp(value: float, low: float, high: float) -> float:
    """Return the number from `low` to `high` that is nearest to `value`."""
    return min(max(value, low), high)


def join_source(source_format: str | None, dtype: str | None, layout: str | None) -> str | None:
    """Return the one text in which a file stores a Record's three `source_` fields."""
    if source_format == "npy" and dtype and layout:
        return f"npy {dtype} {layout}"
    return source_format


def split_source(text: str | None) -> tuple[str | None, str | None, str | None]:
    """Return the format, the dtype and the layout that `join_source` has made `text` of."""
    match = _NPY_SOURCE.fullmatch(text or "")
    if not match:
        return text, None, None
    if match[1] not in DTYPES:
        return "npy", None, None
    return "npy", match[1], match[2]


def exact_floats(values: Array) -> Array:
    """Return `values` as float64, which must hold them exactly."""
    floats = np.array(values, dtype=np.float64)
    are_wide_integers = values.dtype.kind in "iu" and values.dtype.itemsize > 4
    if are_wide_integers and (np.abs(floats) >= EXACT_INTEGERS).any():
        raise ValueError("Integers must be smaller than 2**53 in magnitude.")
    return floats
