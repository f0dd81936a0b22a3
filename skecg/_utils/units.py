"""Physical units, and those of voltage among them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

#: One unit for all leads, or one for each. None is a unit that is not known.
Units = str | Sequence[str | None] | None

_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}


def microvolts(unit: str | None) -> float | None:
    """Return the microvolts in `unit`, in any letter case; None if it is no unit of voltage."""
    match = re.fullmatch(r"([a-z]*?) ?v(?:olts?)?", (unit or "").strip().lower())
    return _MICROVOLTS.get(match[1]) if match else None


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
