"""What ECG carts and Holter recorders write, through ecgdatakit; and MATLAB files.

Only the rhythm strip and its start are taken, so no name or identifier reaches the Record.
"""

import datetime
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from skecg._io.interleaving import Source, find_interleaving
from skecg._records.lead import Lead
from skecg._records.record import Record
from skecg._utils.units import microvolts

#: For each format: its name, and ecgdatakit's module and class.
_PARSERS = {
    "dicom": ("DICOM", "dicom_waveform", "DICOMWaveformParser"),
    "scp": ("SCP-ECG", "scp_ecg", "SCPECGParser"),
    "aecg": ("HL7 aECG", "hl7_aecg", "HL7aECGParser"),
    "muse": ("GE MUSE", "ge_muse_xml", "GEMuseXMLParser"),
    "philips": ("Philips", "sierra_xml", "SierraXMLParser"),
    "ishne": ("ISHNE", "ishne_holter", "ISHNEHolterParser"),
}


def open_hospital(path: Path, kind: str) -> Source:
    title, module, name = _PARSERS[kind]
    try:
        found = getattr(import_module(f"ecgdatakit.parsing.parsers.{module}"), name)().parse(path)
        exact = list(_exact_rates(found.raw_metadata))
        leads = [_lead(lead, exact) for lead in found.leads if len(lead.samples)]
        start = found.recording.date
        record = Record(leads, path.stem, start if isinstance(start, datetime.datetime) else None)
    except ImportError as error:
        raise ImportError(
            f"{path} is a {title} file, which needs an extra: pip install 'skecg[formats]'."
        ) from error
    except Exception as error:  # Bad files raise many kinds, which do not name the file.
        raise ValueError(f"{path}: not a valid {title} file ({error}).") from error
    record.source_format = kind
    return Source(record, find_interleaving(path, leads))


def _exact_rates(metadata: Any) -> Iterator[float]:
    """ecgdatakit rounds a lead's rate, and keeps the file's own among its other findings."""
    items = metadata.items() if isinstance(metadata, dict) else enumerate(metadata)
    for key, value in items:
        if isinstance(value, dict | list):
            yield from _exact_rates(value)
        elif key in ("sampling_rate_exact", "sampling_frequency") and isinstance(value, float):
            yield float(f"{value:.12g}")


def _lead(lead: Any, exact_rates: list[float]) -> Lead:
    fs = next((fs for fs in exact_rates if round(fs) == lead.sampling_rate), lead.sampling_rate)
    scale = microvolts(lead.resolution_unit)
    unit = "mV" if scale else lead.resolution_unit or None
    gain = float(f"{(1000 / scale if scale else 1) / lead.resolution:.14g}")
    baseline = 0.0 - lead.offset / lead.resolution
    return Lead(lead.label, lead.samples + 0.0, float(fs), unit, gain, baseline, 16)
