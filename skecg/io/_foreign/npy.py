"""NumPy files, with a JSON file beside them for what they cannot hold."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.lazy import LazySamples, iter_pieces
from skecg._core.lead import Lead
from skecg._core.record import MOST_LEADS, Record
from skecg._utils.arrays import DTYPES, Array, exact_floats
from skecg.io._foreign.arrays.axes import split_axes
from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.npz import stream_variables
from skecg.io._foreign.base import (
    MultiRecordFormat,
    Part,
    ReadOptions,
    Refusal,
    UnknownFile,
    is_gzip,
    open_plain,
    parsing,
    plain_size,
    stem_of,
)
from skecg.io._foreign.counts import common_length, physical_rows
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.sidecar import apply_sidecar, read_sidecar, sidecars_of, write_sidecar

_ROWS_AT_ONCE = 2**18  # To bound the memory.


class Npy(MultiRecordFormat):
    name = "npy"
    suffixes = (".npy",)
    is_writable = True
    is_table = True
    has_variables = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.suffix in self.suffixes

    def files(self, path: Path) -> list[Path]:
        return sidecars_of(path)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        load = _loader(path)
        array = load()
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2, 3) or not array.size:
            raise ValueError(
                f"{path}: expected real numbers along one, two or three axes; got {array.dtype} of "
                f"shape {array.shape}."
            )
        with parsing(path, "NumPy"):
            _, axes = split_axes(options.variable)
            if array.ndim < 3 and not axes:
                return [Part("", lambda: OpenRecord(_open_npy(path, load, options.fs), {}))]
            variables = stream_variables(("",), partial(open_plain, path), plain_size(path))
            options = options._replace(variable=options.variable if axes else None)
            parts = NamedArrays(path, variables, options, self.name, "NumPy").parts()
        return [part._replace(read=partial(_of_stack, part, array.dtype)) for part in parts]

    def write(self, record: Record, path: Path) -> None:
        _write_npy(record, path)


def _loader(path: Path) -> Callable[[], Array]:
    """Return a function for the array, which maps it anew so that little of it stays in memory."""
    try:
        if not is_gzip(path):
            load = partial(np.lib.format.open_memmap, path, mode="r")
            load()
            return load
        (variable,) = stream_variables(("",), partial(open_plain, path), plain_size(path))
        array = variable.values
    except OSError:
        raise
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # A bad header raises whatever parsing it as Python does.
        raise ValueError(
            f"{path}: not a NumPy file of numbers, or one cut short ({error})."
        ) from error
    return lambda: array


def _of_stack(part: Part, dtype: np.dtype) -> OpenRecord:
    source = part.read()
    if dtype.name in DTYPES:
        source.record.source_dtype = dtype.name
        source.record.source_layout = "rows"
    return source


def _open_npy(path: Path, load: Callable[[], Array], fs: float | None) -> Record:
    """Return the record in an array of one lead, or of several whose longer axis is time."""
    array = load()
    shape = array.shape
    dtype = array.dtype
    sidecar = read_sidecar(path)
    if sidecar and fs is None:
        fs = sidecar["leads"][0]["fs"]
    if fs is None:
        raise ValueError(f"{path}: a NumPy file holds no sampling rate; give fs (--fs).")
    order = _find_layout(path, shape, sidecar)

    def as_rows(values: Array) -> Array:
        return values.T if order == "columns" else np.atleast_2d(values)

    def read(i: int, start: int, stop: int) -> Array:
        return exact_floats(as_rows(load())[i, start:stop])

    n_leads, n_times = as_rows(array).shape
    leads = [
        Lead(f"lead{i + 1}", LazySamples(n_times, partial(read, i)), fs) for i in range(n_leads)
    ]
    record = Record(leads, stem_of(path), source_format="npy")
    if dtype.name in DTYPES:
        record.source_dtype = dtype.name
        record.source_layout = order
    return apply_sidecar(record, path, sidecar) if sidecar else record


def _find_layout(path: Path, shape: tuple[int, ...], sidecar: dict[str, Any] | None) -> str:
    """Return "flat" for an array of one axis, or whether the leads are "rows" or "columns"."""
    if len(shape) == 1:
        return "flat"
    if sidecar:
        is_square_by_columns = shape[0] == shape[1] and sidecar.get("order") == "columns"
        is_by_rows = shape[0] == len(sidecar["leads"]) and not is_square_by_columns
        return "rows" if is_by_rows else "columns"
    if shape[0] <= shape[1]:
        return "rows"
    if shape[1] > MOST_LEADS:
        raise ValueError(
            f"{path}: in shape {shape} it is not clear which axis is time; name the axes, as in "
            'variable="(times, leads)" or variable="(records, times)" (--variable).'
        )
    return "columns"


def _write_npy(record: Record, path: Path) -> None:
    """Write physical values of shape (n_leads, n_times), or laid out as the array that was read."""
    n_leads = len(record.leads)
    n_times = common_length(record)
    dtype = np.dtype(record.source_dtype or np.float64)
    if not _fits(record, dtype):
        dtype = np.dtype(np.float64)
    order = record.source_layout or "rows"
    if order == "flat" and n_leads > 1:
        order = "rows"
    shape = {"flat": (n_times,), "rows": (n_leads, n_times), "columns": (n_times, n_leads)}[order]
    # Not through a memory map, with which a full disk ends the process.
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        first_byte = file.tell()
        for start in range(0, n_times, _ROWS_AT_ONCE):
            piece = physical_rows(record, start, min(start + _ROWS_AT_ONCE, n_times)).astype(dtype)
            if order == "columns":
                file.write(piece.T.tobytes())
                continue
            for i, row in enumerate(piece):
                file.seek(first_byte + (i * n_times + start) * dtype.itemsize)
                file.write(row.tobytes())
    write_sidecar(record, path, n_times, order=order)


def _fits(record: Record, dtype: np.dtype) -> bool:
    if dtype == np.float64:
        return True
    if dtype.kind != "f" and len({len(lead.samples) for lead in record.leads}) > 1:
        return False  # The shorter leads end in a gap.
    with np.errstate(invalid="ignore", over="ignore"):
        return all(
            np.array_equal(values.astype(dtype), values, equal_nan=True)
            for piece in iter_pieces(record)
            for values in map(Lead.physical, record.leads, piece)
        )
