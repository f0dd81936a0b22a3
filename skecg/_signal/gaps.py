"""Bridging the gaps of leads."""

import numpy as np

from skecg._utils.typing import Array


def bridge_gaps(leads: Array) -> tuple[Array, Array | None]:
    """Return `leads` with straight lines across their NaNs, and where those were (or None)."""
    missing = np.isnan(leads)
    if not missing.any():
        return leads, None
    bridged = np.where(missing, 0.0, leads)
    for lead, gaps in zip(bridged, missing, strict=True):
        if gaps.any() and not gaps.all():
            lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps])
    return bridged, missing
