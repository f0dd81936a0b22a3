"""MATLAB files, up to version 7."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skecg._io.base import Format, ReadOptions, UnknownFile
from skecg._io.interleaving import Source, find_interleaving
from skecg._records import MOST_LEADS, Record, lead_from_values
from skecg._utils.arrays import exact_floats
from skecg._utils.typing import Array

_RATE_NAME = re.compile(r"(?i)f_?s|s_?rate|freq\w*|sampl\w*(rate|freq\w*)")
_SIGNATURE = rb"MATLAB \d\.\d MAT"
# Version 4 has no signature, but its first variable starts in one way.
_START_OF_VERSION_4 = rb"[\0\n\x14\x1e(2]\0{3}.{8}\0{4}[\x02-\x40]\0\0\0[A-Za-z]\w*\0"

Variables = list[tuple[str, Any]]


class Matlab(Format):
    """The longest arrays are the leads. The rate, unit and names are found by their variables."""

    name = "matlab"
    shared_suffixes = (".mat",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(_SIGNATURE) or file.starts_with(_START_OF_VERSION_4)

    def may_hold_anything(self, file: UnknownFile) -> bool:
        return True

    def read(self, path: Path, options: ReadOptions) -> Source:
        variables = _load(path)
        numeric = list(_numeric(variables))
        rows = _signals(path, numeric)
        fs = _rate(path, numeric, options.fs)
        texts = {
            key.lower(): np.ravel(x) for key, x in variables if isinstance(x, str | np.ndarray)
        }
        names = _each(texts, ("labels", "leads", "lead_names"), len(rows)) or [n for n, _ in rows]
        units = _each(texts, ("unit", "units"), len(rows), shared=True) or [None] * len(rows)
        try:
            leads = [
                lead_from_values(name, exact_floats(row), unit, fs)
                for name, (_, row), unit in zip(names, rows, units, strict=True)
            ]
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        record = Record(leads, path.stem, source_format=self.name)
        return Source(record, find_interleaving(path, leads))


def _load(path: Path) -> Variables:
    """Return the file's variables with their names, and the fields of structs as variables."""
    from scipy.io import loadmat

    try:
        return list(_flattened(loadmat(path, simplify_cells=True, appendmat=False)))
    except NotImplementedError:
        raise ValueError(f"{path} is of MATLAB's version 7.3; save it with -v7.") from None
    except Exception as error:
        raise ValueError(f"{path}: not a valid MATLAB file ({error}).") from error


def _flattened(content: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(content, dict):
        yield name, content
        return
    for key, value in content.items():
        if not key.startswith("__"):
            yield from _flattened(value, key)


def _numeric(variables: Variables) -> Iterator[tuple[str, Array]]:
    """Yield the variables that hold real numbers, as arrays. Cell arrays are none of them."""
    for name, value in variables:
        if not isinstance(value, list) and np.asarray(value).dtype.kind in "iuf":
            yield name, np.asarray(value)


def _signals(path: Path, numeric: Variables) -> Variables:
    """Return the rows of the longest arrays, with names. One that only rises is a time axis."""
    arrays = [(name, x) for name, x in numeric if x.ndim in (1, 2) and x.size > 1]
    longest = max((max(x.shape) for _, x in arrays), default=0)
    rows = []
    for name, array in arrays:
        if max(array.shape) == longest:
            table = np.atleast_2d(array if array.shape[-1] == longest else array.T)
            names = [f"{name}{i + 1}" for i in range(len(table))] if len(table) > 1 else [name]
            rows += [(n, x) for n, x in zip(names, table, strict=True) if (x[1:] <= x[:-1]).any()]
    if not 0 < len(rows) <= min(MOST_LEADS, longest):
        raise ValueError(f"{path} holds no array that is clearly one recording's leads.")
    return rows


def _rate(path: Path, numeric: Variables, given: float | None) -> float:
    """Return the one sampling rate that the file states, or else the one that is given."""
    rates = {float(x) for name, x in numeric if not x.ndim and _RATE_NAME.fullmatch(name)}
    if len(rates) == 1:
        return rates.pop()
    if given is None:
        raise ValueError(f"{path} does not state one sampling rate; give fs (--fs).")
    return given


def _each(texts: dict[str, Any], keys: tuple[str, ...], n: int, shared: bool = False) -> list[Any]:
    """Return a text for each of `n` leads, from the first of these variables that has that."""
    for values in (texts[key] for key in keys if key in texts):
        if all(isinstance(v, str) for v in values) and len(values) in (n, 1 if shared else n):
            return [str(value).strip() for value in values] * (n // len(values))
    return []
