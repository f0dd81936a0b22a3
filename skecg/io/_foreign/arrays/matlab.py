"""MATLAB files, and LabChart's export. SciPy reads up to version 7, and 7.3 is HDF5.

SciPy trusts the type and the size of each element: a wrong type ends the process, and a wrong size
takes all memory. So `check_elements` walks the file first, by MathWorks' "MAT-File Format".

In LabChart's export, `data` has every channel of every block, one after another. The other
variables have a row for each channel and a column for each block. A block starts whenever recording
does, so each is a recording.
"""

import datetime
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import Record
from skecg._utils.arrays import Array, exact_floats
from skecg._utils.display import listed
from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.hdf5 import HDF5_PACKAGE, matlab_variables
from skecg.io._foreign.arrays.variables import DEEPEST, Kind, Place, Variable, held, opaque
from skecg.io._foreign.base import (
    Allowance,
    MultiRecordFormat,
    Part,
    ReadOptions,
    Refusal,
    UnknownFile,
    parsing,
)
from skecg.io._foreign.interleaving import OpenRecord, find_interleaving
from skecg.io._foreign.scales import scaled_lead
from skecg.io._foreign.text.headings import spelt_unit
from skecg.io._times import moment_of_days

_HEADER_BYTES = 128
_TAG_BYTES = 8
_POINTER_BYTES = 8

# The types of elements.
_MATRIX = 14
_COMPRESSED = 15
_OF_VALUES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)

# The classes of matrices.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE = range(1, 6)
_FUNCTION, _OPAQUE = 16, 17
_COMPLEX_FLAG = 0x800

_NEEDED = ("data", "datastart", "dataend", "samplerate")
_EXCEL_EPOCH = 693_960  # As MATLAB's datenum, which counts days.
_COMMENT_FIELDS = 5  # The channel, the block, the tick, the kind, and the row of `comtext`.

_TITLE = "MATLAB"
_SIGNATURE = rb"MATLAB \d\.\d MAT"
_VERSION_7_3 = rb".{124}(\0\x02IM|\x02\0MI)"
# Version 4 has no signature, but its first variable starts in one way.
_START_OF_VERSION_4 = rb"[\0\n\x14\x1e(2]\0{3}.{8}\0{4}[\x02-\x40]\0\0\0[A-Za-z]\w*\0"


def check_elements(path: Path) -> None:
    """Raise unless each variable has the elements that its class asks for, within the allowance."""
    allowance = Allowance(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:  # Version 4, which has no elements.
            return
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(_TAG_BYTES):
            kind, n_bytes = struct.unpack(f"{order}II", tag)
            body = file.read(min(n_bytes, size))
            if kind == _COMPRESSED:
                data = zlib.decompressobj().decompress(body, allowance.limit + 1)
                allowance.spend(len(data))
            else:
                data = tag + body
            _Walk(data, order, allowance).matrix()


class _Walk:
    def __init__(self, data: bytes, order: str, allowance: Allowance) -> None:
        self._data = memoryview(data)
        self._order = order
        self._allowance = allowance
        self._place = 0

    def _take(self, n_bytes: int) -> memoryview:
        part = self._data[self._place : self._place + n_bytes]
        if len(part) < n_bytes:
            raise ValueError("a variable is cut short")
        self._place += n_bytes
        return part

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data)

    def _values(self) -> memoryview:
        """Return the bytes of the next element, which must hold numbers or text."""
        tag = self._take(_TAG_BYTES)
        kind, n_bytes = self._integers(tag)
        n_small, kind = divmod(kind, 2**16)  # Up to four bytes may lie in the tag itself.
        if kind not in _OF_VALUES:
            raise ValueError(f"an element has the type {kind}, where values belong")
        if n_small:
            return tag[4 : 4 + n_small]
        values = self._take(n_bytes)
        self._place += -n_bytes % _TAG_BYTES
        return values

    def matrix(self, depth: int = 0) -> None:
        if depth > DEEPEST:
            raise Refusal(f"its structs and cells lie more than {DEEPEST} deep.")
        kind, n_bytes = self._integers(self._take(_TAG_BYTES))
        if kind != _MATRIX:
            raise ValueError(f"an element has the type {kind}, where a matrix belongs")
        if n_bytes:
            for _ in range(self._own_elements()):
                self.matrix(depth + 1)

    def _own_elements(self) -> int:
        """Pass the elements of a matrix, and return the number of the matrices that lie in it."""
        _, _, flags, _ = self._integers(self._take(2 * _TAG_BYTES))
        matrix_class = flags & 0xFF
        if matrix_class == _OPAQUE:
            self._skip(3)
            return 1
        count = math.prod(self._integers(self._values()))
        self._skip(2 if matrix_class == _OBJECT else 1)  # Its name, and that of its class.
        if matrix_class == _FUNCTION:
            return 1
        if matrix_class == _CELL:
            return count
        if matrix_class in (_STRUCT, _OBJECT):
            (name_bytes,) = self._integers(self._values())
            n_fields = len(self._values()) // max(name_bytes, 1)
            self._allowance.spend(0 if n_fields else count * _POINTER_BYTES)
            return count * n_fields
        if matrix_class == _CHAR:
            self._allowance.spend(0 if len(self._values()) else count)  # SciPy fills in spaces.
            return 0
        self._skip(3 if matrix_class == _SPARSE else 1)
        if flags & _COMPLEX_FLAG:
            self._skip(1)
        return 0

    def _skip(self, n_elements: int) -> None:
        for _ in range(n_elements):
            self._values()


def is_labchart(variables: list[Variable]) -> bool:
    return {x.name for x in variables if x.kind == Kind.NUMBERS} >= set(_NEEDED)


def labchart_parts(
    path: Path, variables: list[Variable], options: ReadOptions, source_format: str
) -> list[Part]:
    export = _Export(variables)
    blocks = {f"block{block + 1}": block for block in export.blocks()}
    if not blocks:
        raise ValueError("all its channels are empty")
    if options.variable not in (None, "data", *blocks):
        raise Refusal(
            f"it has no block {options.variable!r}; variable= (--variable) chooses among "
            f"{listed(blocks)}."
        )

    def read(block: int) -> OpenRecord:
        with parsing(path, "LabChart"):
            record = Record(export.leads(block), path.stem, export.start(block))
            record.annotations = export.comments(block)
        record.source_format = source_format
        return OpenRecord(record, {})

    chosen = [options.variable] if options.variable in blocks else blocks
    return [Part(name, partial(read, blocks[name]), name) for name in chosen]


class _Export:
    def __init__(self, variables: list[Variable]) -> None:
        self._variables = {variable.name: variable for variable in variables}
        self._shape = self._variables["datastart"].shape

    def _table(self, name: str) -> Array:
        """Return a variable that has a row for each channel, and a column for each block."""
        return np.broadcast_to(self._variables[name].values, self._shape).astype(np.float64)

    def _list(self, name: str) -> list:
        return self._variables[name].values.ravel().tolist() if name in self._variables else []

    def _channels(self, block: int) -> list[int]:
        """Return those that are not empty."""
        return np.flatnonzero(self._table("datastart")[:, block] > 0).tolist()

    def blocks(self) -> list[int]:
        return np.flatnonzero((self._table("datastart") > 0).any(axis=0)).tolist()

    def leads(self, block: int) -> list[Lead]:
        return [self._lead(channel, block) for channel in self._channels(block)]

    def _lead(self, channel: int, block: int) -> Lead:
        def field(name: str) -> float:
            return float(self._table(name)[channel, block])

        titles = self._list("titles")
        name = str(titles[channel] if channel < len(titles) else "") or f"lead{channel + 1}"
        data = self._variables["data"].values.ravel()
        first = int(field("datastart"))
        last = int(field("dataend"))
        if not first <= last <= len(data):
            raise ValueError(f"channel {name} does not lie within its data")
        values = exact_floats(data[first - 1 : last])
        row = int(field("unittextmap")) if "unittextmap" in self._variables else 0
        unit = spelt_unit(str(self._list("unittext")[row - 1])) if row > 0 else None
        if "scaleunits" not in self._variables:
            return lead_from_values(name, values, unit, field("samplerate"))
        step = field("scaleunits")  # An export of 16-bit integers.
        return scaled_lead(
            name, values, field("samplerate"), unit, step, step * field("scaleoffset")
        )

    def start(self, block: int) -> datetime.datetime | None:
        days = self._list("blocktimes")[block : block + 1]
        return moment_of_days(days[0] - _EXCEL_EPOCH) if days else None

    def comments(self, block: int) -> list[Annotation]:
        texts = self._list("comtext")
        rows = np.reshape(self._list("com"), (-1, _COMMENT_FIELDS))
        return [
            Annotation(float(tick) / self._list("tickrate")[block], str(texts[int(row) - 1]))
            for _, own_block, tick, _, row in rows
            if own_block == block + 1
        ]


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
