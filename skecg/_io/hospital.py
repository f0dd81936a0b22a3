"""What ECG carts and Holter recorders write, through ecgdatakit; and MATLAB files.

Only the rhythm strip and its start are taken, so no name or identifier reaches the Record.
"""

import datetime
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from skecg._io.interleaving import Source, Strand, Weave
from skecg._io.npy import exact_floats
from skecg._records.record import MOST_LEADS, Lead, Record, lead_from_values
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
_RATE_NAME = re.compile(r"(?i)f_?s|s_?rate|freq\w*|sampl\w*(rate|freq\w*)")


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
    return Source(record, _find_weave(path, leads))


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


def _find_weave(path: Path, leads: list[Lead]) -> dict[Path, list[Weave]]:
    """Where the file has the leads as interleaved 16-bit integers, if it has."""
    n_frames = min(len(lead.samples) for lead in leads)
    weave = Weave(16, 0, n_frames, tuple(Strand(1, i) for i in range(len(leads))))
    data = path.read_bytes()
    offset = data.find(weave.render(leads, 0, min(n_frames, 512)))
    is_there = 0 <= offset <= len(data) - 2 * weave.width * n_frames
    return {path: [weave._replace(offset=offset)]} if is_there else {}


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
    longest, rows = max((max(v.shape) for _, v in arrays), default=0), []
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
    return Source(Record(leads, path.stem, source_format="matlab"), _find_weave(path, leads))


def _each(texts: dict[str, Any], keys: tuple[str, ...], n: int, shared: bool = False) -> list[Any]:
    """A text for each of `n` leads, from the first of these variables that has that."""
    for values in (texts[key] for key in keys if key in texts):
        if all(isinstance(v, str) for v in values) and len(values) in (n, 1 if shared else n):
            return [str(value).strip() for value in values] * (n // len(values))
    return []
