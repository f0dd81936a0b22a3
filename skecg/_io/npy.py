"""NumPy files, with a JSON file beside them for what they cannot hold."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._io.base import Format, ReadOptions, UnknownFile
from skecg._io.interleaving import Source
from skecg._io.rows import common_length, physical_block
from skecg._io.sidecar import apply_sidecar, read_sidecar, sidecars_of, write_sidecar
from skecg._records import MOST_LEADS, LazySamples, Lead, Record, iter_blocks
from skecg._utils.arrays import DTYPES, exact_floats
from skecg._utils.typing import Array

_ROWS_AT_ONCE = 2**18  # Chosen, to bound the memory.


class Npy(Format):
    name = "npy"
    suffixes = (".npy",)
    is_writable = True
    is_table = True

    def recognises(self, file: UnknownFile) -> bool:
        return file.suffix in self.suffixes

    def files(self, path: Path) -> list[Path]:
        return sidecars_of(path)

    def read(self, path: Path, options: ReadOptions) -> Source:
        return Source(_open_npy(path, options.fs), {})

    def write(self, record: Record, path: Path) -> None:
        _write_npy(record, path)


def _open_npy(path: Path, fs: float | None) -> Record:
    """Return the record in an array of one lead, or of several whose longer axis is time."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        shape = array.shape
        dtype = array.dtype
    except OSError:
        raise
    except Exception as error:  # A bad header raises whatever parsing it as Python does.
        raise ValueError(
            f"{path}: not a NumPy file of numbers, or one cut short ({error})."
        ) from error
    if dtype.kind not in "iuf" or len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"{path}: expected a 1-D or 2-D array of real numbers; got {dtype} of shape {shape}."
        )
    sidecar = read_sidecar(path)
    if sidecar and fs is None:
        fs = sidecar["leads"][0]["fs"]
    if fs is None:
        raise ValueError(f"{path}: a NumPy file holds no sampling rate; give fs (--fs).")
    order = _find_layout(path, shape, sidecar)

    def as_rows(values: Array) -> Array:
        return values.T if order == "columns" else np.atleast_2d(values)

    def read(i: int, start: int, stop: int) -> Array:
        # Mapped anew each time, so that what has been read does not stay in memory.
        return exact_floats(as_rows(np.load(path, mmap_mode="r"))[i, start:stop])

    n_leads, n_times = as_rows(array).shape
    leads = [
        Lead(f"lead{i + 1}", LazySamples(n_times, partial(read, i)), fs) for i in range(n_leads)
    ]
    record = Record(leads, path.stem, source_format="npy")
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
            f"{path}: in shape {shape} it is not clear which axis is time; save it as (n_leads, "
            "n_times)."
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
            block = physical_block(record, start, min(start + _ROWS_AT_ONCE, n_times)).astype(dtype)
            if order == "columns":
                file.write(block.T.tobytes())
                continue
            for i, row in enumerate(block):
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
            for block in iter_blocks(record)
            for values in map(Lead.physical, record.leads, block)
        )
