"""The records that the wfdb package has read."""

import datetime
import sys
from typing import Any

import numpy as np

from skecg._core.generations import generations_from_comment
from skecg._core.lead import Lead
from skecg._core.record import Record


def is_wfdb_record(x: Any) -> bool:
    wfdb = sys.modules.get("wfdb")  # If it has not been imported, x cannot be from it.
    return wfdb is not None and isinstance(x, wfdb.Record | wfdb.MultiRecord)


def from_wfdb(source: Any) -> Record:
    """Return the `Record` of a `wfdb.Record`, whether that holds physical or digital values."""
    if isinstance(source, sys.modules["wfdb"].MultiRecord):
        raise ValueError("This wfdb record is in segments; read it with m2s=True, or read_record.")
    is_expanded = source.e_p_signal is not None or source.e_d_signal is not None
    physical = source.e_p_signal if is_expanded else source.p_signal
    if physical is None and not is_expanded and source.d_signal is None:
        raise ValueError("This wfdb record has a header but no samples; read it with rdrecord.")
    physical = source.dac(expanded=is_expanded) if physical is None else physical
    leads = []
    for i, values in enumerate(physical if is_expanded else np.transpose(physical)):
        gain = _entry(source.adc_gain, i) or 1.0
        baseline = _entry(source.baseline, i) or 0.0
        counts = np.asarray(values, np.float64) * gain + baseline
        # Averaged frames, or values that the caller has filtered, are no whole counts.
        error = np.abs(counts - np.rint(counts))
        is_whole = not (
            error > 8 * np.finfo(values.dtype).eps * (np.abs(counts) + abs(baseline))
        ).any()
        fs = source.fs * (source.samps_per_frame[i] if is_expanded else 1)
        name = _entry(source.sig_name, i) or f"lead{i + 1}"
        unit = _entry(source.units, i)
        samples = np.rint(counts) + 0.0 if is_whole else counts
        bits = _entry(source.adc_res, i)
        zero = int(_entry(source.adc_zero, i) or 0)
        leads.append(
            Lead(name, samples, float(fs), unit, float(gain), float(baseline), bits or None, zero)
        )
    start = source.base_time
    if start is not None and source.base_date is not None:
        start = datetime.datetime.combine(source.base_date, start)
    record = Record(leads, source.record_name or "", start, list(source.comments or ()), [], "wfdb")
    return generations_from_comment(record)


def _entry(values: Any, i: int) -> Any:
    return None if values is None else values[i]
