"""What `RecordWriter.write` takes."""

from typing import Any

import numpy as np

from skecg._compressor.target import is_exact
from skecg._utils.arrays import DTYPES, exact_floats
from skecg._utils.typing import Array
from skecg._utils.validation import check_finite
from skecg.io._container.header import Header

_MANY_LEADS = 16  # Chosen: more than a resting ECG has.


def as_packet(samples: Any, n_leads: int | None) -> Array:
    """Return a copy of the samples as floats of shape (n_leads, n_times). None takes any leads."""
    if np.ma.is_masked(samples):
        samples = samples.astype(np.float64).filled(np.nan)
    array = np.array(samples)
    if array.dtype.name not in DTYPES:
        raise ValueError(f"samples must be real numbers of up to 64 bits; got dtype {array.dtype}.")
    if array.shape == (0,):
        return np.zeros((n_leads or 1, 0))
    packet = array[None] if array.ndim == 1 else array
    if packet.ndim != 2 or n_leads not in (None, len(packet)):
        expected = f"({n_leads or 'n_leads'}, n_times)"
        if n_leads == 1:
            expected = f"(n_times,) or {expected}"
        raise ValueError(f"samples must have shape {expected}; got {array.shape}.")
    if n_leads is None and len(packet) > max(_MANY_LEADS, packet.shape[1]):
        raise ValueError(
            f"samples must have shape (n_leads, n_times), and {array.shape} looks transposed. If "
            f"there are {len(packet)} leads, give lead_names."
        )
    packet = exact_floats(packet)
    check_finite(packet, "samples", gaps=True)
    return packet


def as_counts(packet: Array, header: Header) -> Array:
    """Return physical values as the file's leads hold them. Only `compress` gives those a gain."""
    if all(lead.gain == 1 and lead.baseline == 0 for lead in header.leads):
        return packet
    gains = np.array([[lead.gain] for lead in header.leads])
    baselines = np.array([[lead.baseline] for lead in header.leads])
    counts = packet * gains + baselines
    whole = np.rint(counts)
    counts = np.where((whole - baselines) / gains == packet, whole, counts)
    comes_back = np.array_equal((counts - baselines) / gains, packet, equal_nan=True)
    if is_exact(header.target) and not comes_back:
        raise ValueError(
            "These samples do not lie on the ADC grid of the file, so it cannot hold them exactly."
        )
    return counts
