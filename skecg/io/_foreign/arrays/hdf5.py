"""HDF5, and the variables of MATLAB 7.3 in it.

Texts of any length lie in "global heap collections". In one of those, the library goes from each
object to the next by its size, and never returns if that is 0. So `check_heaps` looks first.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from skecg._utils.arrays import Array
from skecg.io._byte_sources import NamedFile
from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.variables import (
    BYTES_A_VARIABLE,
    DEEPEST,
    Index,
    Kind,
    Place,
    Variable,
    held,
    opaque,
)
from skecg.io._foreign.base import (
    Allowance,
    MultiRecordFormat,
    Part,
    ReadOptions,
    Refusal,
    UnknownFile,
    parsing,
)

_HEAP_SIGNATURE = b"GCOL\x01"  # With the version.
_BEFORE_SIZE = 8  # Bytes, in the header of a collection and in that of an object.
_ALIGNMENT = 8
_PIECE_BYTES = 2**22

HDF5_PACKAGE = "h5py"
_SIGNATURE = rb"\x89HDF\r\n\x1a\n"
_METADATA_CACHE_BYTES = 2**21  # Where it starts. In memory it takes many times as much.
_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def check_heaps(path: Path, size_bytes: int) -> None:
    """Raise if an object leads to no next one. The file states each size in `size_bytes`."""
    header_bytes = _aligned(_BEFORE_SIZE + size_bytes)

    def size_in(header: bytes) -> int:
        return int.from_bytes(header[_BEFORE_SIZE:][:size_bytes], "little")

    file_size = path.stat().st_size
    with path.open("rb") as file:
        for start in list(_collections(file)):
            file.seek(start)
            end = start + size_in(file.read(header_bytes))
            if end > file_size:  # These are samples, or the library refuses it itself.
                continue
            place = start + header_bytes
            while place + header_bytes <= end:
                file.seek(place)
                header = file.read(header_bytes)
                size = size_in(header)
                is_free_space = header[:2] == bytes(2)  # Its size includes its header.
                step = size if is_free_space else header_bytes + _aligned(size)
                if not 0 < step <= file_size:
                    raise ValueError("the heap that holds its texts is damaged")
                place += step


def _aligned(n_bytes: int) -> int:
    return n_bytes + -n_bytes % _ALIGNMENT


def _collections(file: IO[bytes]) -> Iterator[int]:
    """Yield each place where the signature stands. Nothing lists them."""
    start = 0
    while piece := file.read(_PIECE_BYTES + len(_HEAP_SIGNATURE) - 1):
        yield from (start + found.start() for found in re.finditer(_HEAP_SIGNATURE, piece))
        start += _PIECE_BYTES
        file.seek(start)


class Hdf5(MultiRecordFormat):
    name = "hdf5"
    shared_suffixes = (".h5", ".hdf5")
    stand_in = ".npy"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(_SIGNATURE)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        with parsing(path, "HDF5", HDF5_PACKAGE):
            variables = _Lister(path).variables()
            return NamedArrays(path, variables, options, self.name, "HDF5").parts()


def matlab_variables(path: Path) -> list[Variable]:
    return _MatlabLister(path).variables()


class _Lister:
    """Lists what a file has itself. It is open only for that, and then for each read."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._h5py = h5py
        self._source = NamedFile(path)
        self._allowance = Allowance(path)
        self._seen: set[int] = set()
        self._path = path
        self._are_heaps_checked = False

    def variables(self) -> list[Variable]:
        with self._h5py.File(self._path, "r") as file:
            cache = file.id.get_mdc_config()
            cache.max_size = _METADATA_CACHE_BYTES
            file.id.set_mdc_config(cache)
            return list(self._of_object(file, (), "/"))

    def _of_object(self, item: Any, place: Place, key: Any) -> Iterator[Variable]:
        """Yield the variables of a group or a dataset, which `key` opens again."""
        self._allowance.spend(BYTES_A_VARIABLE)
        if len(place) > DEEPEST:
            raise Refusal(f"its groups lie more than {DEEPEST} deep.")
        address = self._h5py.h5o.get_info(item.id).addr
        if address in self._seen:  # It may have several names, and even lie in itself.
            return
        self._seen.add(address)
        if isinstance(item, self._h5py.Group):
            yield from self._of_group(item, place)
        elif isinstance(item, self._h5py.Dataset):
            self._check(item, place)
            if item.shape is not None:
                yield from self._of_dataset(item, place, key)

    def _check(self, dataset: Any, place: Place) -> None:
        if dataset.is_virtual or dataset.external:
            raise _leading_out(place)
        self._allowance.spend(math.prod(dataset.shape or ()) * dataset.dtype.itemsize)
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        if chunk_bytes > self._allowance.limit:
            raise self._allowance.refusal()

    def _members(self, group: Any, place: Place) -> Iterator[tuple[str, Any]]:
        """Yield what lies in a group. A soft link is only another name for one of those."""
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, self._h5py.HardLink):
                yield name, group[name]
            elif not isinstance(link, self._h5py.SoftLink):
                raise _leading_out((*place, name))

    def _of_group(self, group: Any, place: Place) -> Iterator[Variable]:
        yield from self._attributes(group, place)
        for name, item in self._members(group, place):
            yield from self._of_object(item, (*place, name), item.ref)

    def _attributes(self, item: Any, place: Place) -> Iterator[Variable]:
        for name in item.attrs:
            attribute = item.attrs.get_id(name)
            try:
                kind = self._kind(attribute.dtype)
            except TypeError:  # NumPy has no such type.
                continue
            if kind != Kind.OTHER and attribute.shape is not None:
                values = np.asarray(self._attribute(item, name))
                self._allowance.spend(BYTES_A_VARIABLE + values.nbytes)
                own = (*place, name)
                yield Variable(own, values.shape, kind, values.__getitem__, is_attribute=True)

    def _attribute(self, item: Any, name: str) -> Any:
        self._prepare_for(item, item.attrs.get_id(name).dtype)
        return item.attrs[name]

    def _prepare_for(self, item: Any, dtype: np.dtype) -> None:
        """Check the heaps if values of this type lie in them. That takes a pass over the file."""
        if dtype.hasobject and not self._are_heaps_checked:
            check_heaps(self._path, item.file.id.get_create_plist().get_sizes()[1])
            self._are_heaps_checked = True

    def _kind(self, dtype: np.dtype) -> Kind:
        return Kind.TEXT if self._h5py.check_string_dtype(dtype) else Kind.of(dtype)

    def _of_dataset(self, dataset: Any, place: Place, key: Any) -> Iterator[Variable]:
        fields = dataset.dtype.names or ()
        if not fields:
            kind = self._kind(dataset.dtype)
            read = partial(self._read, key, None)
            yield Variable(place, dataset.shape, kind, read, chunks=dataset.chunks)
        for name in fields:
            field = dataset.dtype[name]
            shape = dataset.shape + field.shape
            read = partial(self._read, key, name)
            yield Variable((*place, name), shape, self._kind(field.base), read)
        yield from self._attributes(dataset, place)

    def _read(self, key: Any, field: str | None, index: Index) -> Array:
        if self._source.has_changed():
            raise Refusal("it has changed since it was opened; read it again.")
        with self._h5py.File(self._path, "r") as file:
            dataset = file[key]
            self._prepare_for(dataset, dataset.dtype)
            if field is None:
                return np.asarray(dataset[index])
            n_axes = len(dataset.shape)
            rest = (slice(None),) * n_axes + index[n_axes:]
            return np.asarray(dataset.fields(field)[index[:n_axes]])[rest]


class _MatlabLister(_Lister):
    """MATLAB reverses the axes. A struct is a group, and a cell holds references."""

    def _of_group(self, group: Any, place: Place) -> Iterator[Variable]:
        if place and self._class_of(group) != "struct":
            yield opaque(place)
            return
        for name, item in self._members(group, place):
            if not name.startswith("#"):
                yield from self._of_object(item, (*place, name), item.ref)

    def _of_dataset(self, dataset: Any, place: Place, key: Any) -> Iterator[Variable]:
        kind = self._class_of(dataset)
        if "MATLAB_empty" in dataset.attrs:  # Its values are its shape.
            yield held(place, np.array([""] if kind == "char" else []))
        elif kind == "char":
            rows = np.atleast_2d(dataset[()]).T.astype("<u2")
            texts = [row.tobytes().decode("utf-16-le", "replace") for row in rows]
            yield held(place, np.array(texts, str))
        elif self._h5py.check_ref_dtype(dataset.dtype):
            for number, reference in enumerate(dataset[()].ravel(), 1):
                # Without a class, it is one field of all the structs in an array.
                own = (*place, str(number)) if kind else (*place[:-1], str(number), place[-1])
                for variable in self._of_object(dataset.file[reference], own, reference):
                    variable.is_item |= bool(kind) and variable.place == own
                    yield variable
        elif kind.startswith(_NUMERIC_CLASSES) and Kind.of(dataset.dtype) == Kind.NUMBERS:
            yield self._reversed(dataset, place, key)
        else:
            yield opaque(place)

    def _class_of(self, item: Any) -> str:
        name = self._attribute(item, "MATLAB_class") if "MATLAB_class" in item.attrs else ""
        return name.decode() if isinstance(name, bytes) else str(name)

    def _reversed(self, dataset: Any, place: Place, key: Any) -> Variable:
        n_axes = len(dataset.shape)

        def read(index: Index) -> Array:
            whole = index + (slice(None),) * (n_axes - len(index))
            return self._read(key, None, whole[::-1]).T

        chunks = dataset.chunks and dataset.chunks[::-1]
        shape = dataset.shape[::-1]
        return Variable(place, shape, Kind.NUMBERS, read, is_column_major=True, chunks=chunks)


def _leading_out(place: Place) -> Refusal:
    return Refusal(
        f"{'/'.join(place)} is a link to another file, which is not followed. Read that file "
        "itself, or copy the data into this one."
    )
