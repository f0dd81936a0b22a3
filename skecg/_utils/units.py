"""Units of voltage."""

import re

_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}


def microvolts(unit: str | None) -> float | None:
    """Return the microvolts in `unit`, in any letter case; None if it is no unit of voltage."""
    match = re.fullmatch(r"([a-z]*?) ?v(?:olts?)?", (unit or "").strip().lower())
    return _MICROVOLTS.get(match[1]) if match else None
