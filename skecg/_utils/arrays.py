"""What is kept of an array's type."""

import numpy as np

from skecg._utils.typing import Array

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


def exact_floats(values: Array) -> Array:
    """`values` as float64, which must hold them exactly."""
    floats = np.array(values, dtype=np.float64)
    if values.dtype.kind in "iu" and values.dtype.itemsize > 4 and (np.abs(floats) >= 2**53).any():
        raise ValueError("Integers must be smaller than 2**53 in magnitude.")
    return floats
