"""NumPy's archives, and its arrays as streams of a few rows at a time. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from skecg._utils.arrays import Array
from skecg._utils.process import ProcessLock, cached_property
from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.variables import Index, Kind, Place, Variable
from skecg.io._foreign.base import (
    MultiRecordFormat,
    Part,
    ReadOptions,
    UnknownFile,
    check_zip,
    open_for_long,
    parsing,
)

_TITLE = "NumPy"
_MEMBER_SUFFIX = ".npy"


def stream_variables(
    place: Place, open_stream: Callable[[], IO[bytes]], size: int
) -> list[Variable]:
    """Return the array in a stream of `size` bytes, or each of its fields if it has any."""
    array = _StreamedArray(open_stream, size)
    if not array.dtype.names or array.dtype.hasobject:
        return [Variable(place, array.shape, Kind.of(array.dtype), array.read)]
    return [
        Variable(
            (*place, name),
            array.shape + array.dtype[name].shape,
            Kind.of(array.dtype[name].base),
            partial(array.read_field, name),
        )
        for name in array.dtype.names
    ]


class _StreamedArray:
    def __init__(self, open_stream: Callable[[], IO[bytes]], size: int) -> None:
        self._open = open_stream
        self._lock = ProcessLock()
        #: Where reading has got to. A compressed stream goes back only by starting again.
        self._stream: IO[bytes] | None = None
        with open_stream() as stream:
            is_first_version = np.lib.format.read_magic(stream) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0
                if is_first_version
                else np.lib.format.read_array_header_2_0
            )
            self.shape, self._is_fortran, self.dtype = read_header(stream)
            self._offset = stream.tell()
        n_bytes = math.prod(self.shape) * max(self.dtype.itemsize, 1)
        is_whole = self.dtype.hasobject or self._offset + n_bytes <= size
        if min(self.shape, default=0) < 0 or not is_whole:
            raise ValueError(f"an array of shape {self.shape} is cut short")

    def read(self, index: Index) -> Array:
        if self._is_fortran or len(index) != 1:
            return self._whole[index] if index else self._read_whole()
        start, stop, _ = index[0].indices(self.shape[0])
        row_size = math.prod(self.shape[1:])
        with self._lock:
            self._stream = self._stream or self._open()
            values = self._values(self._stream, start * row_size, (stop - start) * row_size)
        return values.reshape(-1, *self.shape[1:])

    def read_field(self, name: str, index: Index) -> Array:
        return self._whole[name][index]

    @cached_property
    def _whole(self) -> Array:
        return self._read_whole()

    def _read_whole(self) -> Array:
        with self._open() as stream:
            values = self._values(stream, 0, math.prod(self.shape))
        return values.reshape(self.shape, order="F" if self._is_fortran else "C")

    def _values(self, stream: IO[bytes], first: int, count: int) -> Array:
        stream.seek(self._offset + first * self.dtype.itemsize)
        data = stream.read(count * self.dtype.itemsize)
        return np.frombuffer(data, self.dtype, count)


class Npz(MultiRecordFormat):
    name = "npz"
    shared_suffixes = (".npz",)
    stand_in = ".npy"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        names = [] if file.suffix == ".zip" else file.zipped_names
        return bool(names) and all(name.endswith(_MEMBER_SUFFIX) for name in names)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        with parsing(path, _TITLE):
            archive = zipfile.ZipFile(open_for_long(path))
            check_zip(archive, path)
            variables = []
            for entry in archive.infolist():
                if entry.filename.endswith(_MEMBER_SUFFIX):
                    place = tuple(entry.filename.removesuffix(_MEMBER_SUFFIX).split("/"))
                    opener = partial(archive.open, entry)
                    variables += stream_variables(place, opener, entry.file_size)
            return NamedArrays(path, variables, options, self.name, _TITLE).parts()
