"""MATLAB files, up to version 7."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skecg._io.interleaving import Source, find_interleaving
from skecg._records.lead import lead_from_values
from skecg._records.record import MOST_LEADS, Record
from skecg._utils.arrays import exact_floats

_RATE_NAME = re.compile(r"(?i)f_?s|s_?rate|freq\w*|sampl\w*(rate|freq\w*)")


def _variables(content: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _variables(value, key) if not key.startswith("__") else ()
    else:
        yield name, content


def open_matlab(path: Path, fs: float | None) -> Source:
    """The longest arrays are the leads. The rate, unit and names are found by their variables."""
    from scipy.io import loadmat

    try:
        variables = list(_variables(loadmat(path, simplify_cells=True, appendmat=False)))
    except NotImplementedError:
        raise ValueError(f"{path} is of MATLAB's version 7.3; save it with -v7.") from None
    except Exception as error:
        raise ValueError(f"{path}: not a valid MATLAB file ({error}).") from error
    numeric = [
        (k, v)
        for k, x in variables
        if (v := np.asarray(x, object if isinstance(x, list) else None)).dtype.kind in "iuf"
    ]
    rates = {float(v) for name, v in numeric if not v.ndim and _RATE_NAME.fullmatch(name)}
    arrays = [(name, v) for name, v in numeric if v.ndim in (1, 2) and v.size > 1]
    longest = max((max(v.shape) for _, v in arrays), default=0)
    rows = []
    for name, array in arrays:
        if max(array.shape) == longest:
            table = np.atleast_2d(array if array.shape[-1] == longest else array.T)
            names = [f"{name}{i + 1}" for i in range(len(table))] if len(table) > 1 else [name]
            rows += [(n, x) for n, x in zip(names, table, strict=True) if (x[1:] <= x[:-1]).any()]
    if not 0 < len(rows) <= min(MOST_LEADS, longest):
        raise ValueError(f"{path} holds no array that is clearly one recording's leads.")
    if len(rates) != 1 and fs is None:
        raise ValueError(f"{path} does not state one sampling rate; give fs (--fs).")
    texts = {key.lower(): np.ravel(x) for key, x in variables if isinstance(x, str | np.ndarray)}
    names = _each(texts, ("labels", "leads", "lead_names"), len(rows)) or [n for n, _ in rows]
    units = _each(texts, ("unit", "units"), len(rows), shared=True) or [None] * len(rows)
    rate = rates.pop() if len(rates) == 1 else fs or 0
    try:
        leads = [
            lead_from_values(name, exact_floats(row), unit, rate)
            for name, (_, row), unit in zip(names, rows, units, strict=True)
        ]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return Source(Record(leads, path.stem, source_format="matlab"), find_interleaving(path, leads))


def _each(texts: dict[str, Any], keys: tuple[str, ...], n: int, shared: bool = False) -> list[Any]:
    """A text for each of `n` leads, from the first of these variables that has that."""
    for values in (texts[key] for key in keys if key in texts):
        if all(isinstance(v, str) for v in values) and len(values) in (n, 1 if shared else n):
            return [str(value).strip() for value in values] * (n // len(values))
    return []
