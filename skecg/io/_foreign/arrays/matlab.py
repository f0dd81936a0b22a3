"""MATLAB files. SciPy reads them up to version 7, and version 7.3 is HDF5."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.hdf5 import HDF5_PACKAGE, matlab_variables
from skecg.io._foreign.arrays.labchart import is_labchart, labchart_parts
from skecg.io._foreign.arrays.matlab_check import check_elements
from skecg.io._foreign.arrays.variables import Place, Variable, held, opaque
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, UnknownFile
from skecg.io._foreign.interleaving import OpenRecord, find_interleaving
from skecg.io._foreign.libraries import parsing

_TITLE = "MATLAB"
_SIGNATURE = rb"MATLAB \d\.\d MAT"
_VERSION_7_3 = rb".{124}(\0\x02IM|\x02\0MI)"
# Version 4 has no signature, but its first variable starts in one way.
_START_OF_VERSION_4 = rb"[\0\n\x14\x1e(2]\0{3}.{8}\0{4}[\x02-\x40]\0\0\0[A-Za-z]\w*\0"


class Matlab(MultiRecordFormat):
    name = "matlab"
    shared_suffixes = (".mat",)
    has_variables = True
    is_general = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(_SIGNATURE) or file.starts_with(_START_OF_VERSION_4)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        is_hdf5 = UnknownFile(path).starts_with(_VERSION_7_3)
        with parsing(path, _TITLE, HDF5_PACKAGE):
            variables = matlab_variables(path) if is_hdf5 else _load(path)
            if is_labchart(variables):
                return labchart_parts(path, variables, options, self.name)
            parts = NamedArrays(path, variables, options, self.name, _TITLE).parts()
        if is_hdf5 or len(parts) > 1:
            return parts
        return [parts[0]._replace(read=partial(_with_interleaving, path, parts[0]))]


def _with_interleaving(path: Path, part: Part) -> OpenRecord:
    record = part.read().record
    return OpenRecord(record, find_interleaving(path, record.leads))


def _load(path: Path) -> list[Variable]:
    from scipy.io import loadmat

    check_elements(path)
    content = loadmat(path, appendmat=False)
    names = (name for name in content if not name.startswith("__"))
    return [variable for name in names for variable in _flattened((name,), content[name])]


def _flattened(place: Place, value: Any, is_item: bool = False) -> Iterator[Variable]:
    """Yield an array, or the arrays in a struct or a cell."""
    if type(value) is not np.ndarray:  # A sparse matrix, a function or an object.
        yield opaque(place)
    elif value.dtype.names:
        for number, fields in enumerate(value.ravel("F"), 1):
            own = place if value.size == 1 else (*place, str(number))
            for field in value.dtype.names:
                yield from _flattened((*own, field), fields[field])
    elif value.dtype == object:
        for number, item in enumerate(value.ravel("F"), 1):
            yield from _flattened((*place, str(number)), item, is_item=True)
    else:
        if value.dtype.kind == "U" and not value.size:
            value = np.array([""])
        values = np.atleast_2d(value.squeeze()) if value.ndim > 2 else value
        yield held(place, values, is_item=is_item, is_column_major=True)
