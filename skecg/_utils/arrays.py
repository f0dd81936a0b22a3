"""What is kept of an array's type, so that it can come back as it was."""

import re

import numpy as np

from skecg._utils.floats import EXACT_INTEGERS
from skecg._utils.typing import Array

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
