"""Physical units, and those of voltage among them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

#: One unit for all leads, or one for each. None is a unit that is not known.
Units = str | Sequence[str | None] | None

_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_ARBITRARY = re.compile(
    r"(?i)(?:adc[ _]?)?(?:counts?|units?)|ad[cu]|lsb|raw|a\.?u\.?|arb.*|n/?a|none|unknown|[-?]*"
)


@lru_cache(maxsize=64)
def microvolts(unit: str | None) -> float | None:
    """Return the microvolts in `unit`, in any letter case; None if it is no unit of voltage."""
    match = re.fullmatch(r"([a-z]*?) ?v(?:olts?)?", (unit or "").strip().lower())
    return _MICROVOLTS.get(match[1]) if match else None


def unit_factor(unit: str | None, wanted: str | None) -> float:
    """Return what turns values in `unit` into the `wanted` one; 1 if either is not stated."""
    if not (unit and wanted) or unit.casefold() == wanted.casefold():
        return 1.0
    size = microvolts(unit)
    wanted_size = microvolts(wanted)
    if not (size and wanted_size):
        raise ValueError(
            f"A lead is in {unit}, but the first record has it in {wanted}. Only units of voltage "
            "are converted."
        )
    return size / wanted_size


def is_unknown(unit: str | None) -> bool:
    """Return whether a lead may be a voltage of any scale: it has no unit, or one like "counts"."""
    return _ARBITRARY.fullmatch(unit or "") is not None


def split_quantity(name: str, value: Any) -> tuple[Any, str | None]:
    """Return the number and the unit of an argument, which may be a text such as "50uV"."""
    if not isinstance(value, str):
        return value, None
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*([^\d.,]*)", value.strip())
    if not match:
        raise ValueError(
            f'{name} must be a number, or one with a unit as in "50uV"; got {value!r}.'
        )
    return float(match[1] + (match[2] or "")), plain_unit(match[3])


def plain_unit(unit: str | None) -> str | None:
    """Return `unit` with "u" for micro; None if it is empty."""
    return (unit or "").replace("\u00b5", "u").replace("\u03bc", "u") or None


def listed_units(units: Any) -> list[str | None]:
    """Return all that a `units` argument names, having checked it."""
    is_list = isinstance(units, Sequence | np.ndarray) and not isinstance(units, str | bytes)
    listed = list(units) if is_list else [units]
    if not all(isinstance(unit, str | None) for unit in listed):
        raise ValueError(f'units must be a text such as "mV", or one for each lead; got {units!r}.')
    return list(map(plain_unit, listed))


def unit_of_each(units: Units, n_leads: int) -> list[str | None]:
    """Return a unit for each of so many leads."""
    listed = listed_units(units)
    if isinstance(units, str | None):
        return listed * n_leads
    if len(listed) != n_leads:
        raise ValueError(
            f"There are {n_leads} leads, but {len(listed)} units; give one for each lead, or one "
            "text for all."
        )
    return listed
