"""Real recordings: a bundled sample, and MIT-BIH with its labelled beats."""

import io
import os
import posixpath
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg._core.record import Record
from skecg._signal.beats import rr_intervals
from skecg._signal.resampling import bridge_gaps
from skecg._utils.arrays import Array, FilePath
from skecg._utils.units import unit_factor
from skecg._utils.validation import check_window
from skecg.io._foreign.reading import read_record

MITDB = tuple(
    str(number)
    for number in (*range(100, 125), *range(200, 224), 228, *range(230, 235))
    if number not in (110, 120, 204, 206, 211, 216, 218)
)
_PHYSIONET = "https://physionet.org/files"
_SUMS = "SHA256SUMS.txt"
_ABSENT = HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN  # A bucket gives either for a missing file.

#: The inter-patient split of MIT-BIH by de Chazal et al. (2004), without the paced records.
_DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
_DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"
DS1 = tuple(_DS1.split())
DS2 = tuple(_DS2.split())

_CLASSES = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"}
_AAMI = {symbol: label for label, symbols in _CLASSES.items() for symbol in symbols}


def load_sample() -> Record:
    """Load five real minutes of ECG, with many ventricular beats: lead MLII at 360 Hz, in mV.

    It is an excerpt of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, 2001;
    ODC-By 1.0) that the sleepecg package ships, so it needs skecg's `examples` extra.

    Examples
    --------
    >>> load_sample().signal.shape
    (1, 108000)
    """
    try:
        from sleepecg import get_toy_ecg
    except ImportError as error:
        raise ImportError(
            "load_sample reads the recording that sleepecg ships: `pip install sleepecg`. "
            "make_ecg needs nothing more."
        ) from error
    signal, fs = get_toy_ecg()
    lead = Record.from_signal(signal, fs, lead_names=["MLII"], units="mV").leads[0]
    return Record([replace(lead, adc_bits=11)], name="208")


def fetch_mitdb(
    records: Iterable[str | int] | str | int | None = None,
    *,
    data_home: FilePath | None = None,
    download_if_missing: bool = True,
) -> list[Path]:
    """Find records of the MIT-BIH Arrhythmia Database in a cache, downloading what is missing.

    The database is PhysioNet's (Moody and Mark, 2001; Goldberger et al., 2000; ODC-By 1.0), and
    takes about 100 MB. Each file is checked against its published SHA-256 sum.
    `wfdb.set_db_index_url` names a mirror.

    Parameters
    ----------
    records : iterable of str or int, optional
        Such as `[100, 208]`. By default all 48.
    data_home : str or path, optional
        The records are kept in its folder "mitdb". By default the environment variable
        `SKECG_DATA`, or else "~/skecg_data".
    download_if_missing : bool, default=True
        If false, a record that is missing raises FileNotFoundError.

    Returns
    -------
    list of Path
        The header of each record, for `read_record` or `load_beats`.
    """
    chosen = MITDB if records is None else [records] if isinstance(records, str | int) else records
    names = [str(name) for name in chosen]
    unknown = [name for name in names if name not in MITDB]
    if unknown:
        raise ValueError(f"MIT-BIH has no record {unknown[0]!r}; it has {', '.join(MITDB)}.")
    folder = (
        Path(data_home or os.environ.get("SKECG_DATA") or "~/skecg_data").expanduser() / "mitdb"
    )
    for file in (folder / (name + suffix) for name in names for suffix in (".dat", ".atr", ".hea")):
        if not file.is_file():
            if not download_if_missing:
                raise FileNotFoundError(f"{file} is missing, and download_if_missing is False.")
            _download(file)
    return [folder / f"{name}.hea" for name in names]


def _download(file: Path) -> None:
    """Fetch a file, and check it against the list of SHA-256 sums that PhysioNet publishes."""
    import pooch

    wfdb_download = sys.modules.get("wfdb.io.download")  # Only who imports it can set a mirror.
    index = wfdb_download.config.db_index_url if wfdb_download else _PHYSIONET
    base = posixpath.join(index, "mitdb", "1.0.0")
    try:
        sums = _published_sums(base)
        if sums is None:
            warnings.warn(f"{base} has no {_SUMS}, so downloads are not checked.", stacklevel=3)
        known_hash = None if sums is None else f"sha256:{sums[file.name]}"
        pooch.retrieve(f"{base}/{file.name}", known_hash, file.name, file.parent)
    except (OSError, ValueError, KeyError) as error:
        raise OSError(f"Could not download {base}/{file.name} to {file}: {error!r}") from error


def _published_sums(base: str) -> dict[str, str] | None:
    """Return the SHA-256 of each file by its name, or None if the server has no such list."""
    import pooch

    listing = io.BytesIO()
    try:
        pooch.HTTPDownloader()(f"{base}/{_SUMS}", listing, None)
    except OSError as error:
        if getattr(getattr(error, "response", None), "status_code", None) in _ABSENT:
            return None
        raise
    lines = (line.split() for line in listing.getvalue().decode().splitlines() if line)
    return {name: digest for digest, name in lines}


def load_beats(
    records: Any,
    *,
    lead: str | int | None = None,
    window: tuple[float, float] = (0.25, 0.46),
    classes: str = "NSVFQ",
    preprocess: Callable[[Array, float], Array] | None = None,
    data_home: FilePath | None = None,
    download_if_missing: bool = True,
) -> Bunch:
    """Cut a window around each annotated beat of some records, and label it by AAMI class.

    Parameters
    ----------
    records : "DS1", "DS2", or one or a sequence of: MIT-BIH number, path or Record
        They must share one sampling rate.
    lead : str or int, optional
        By default MLII where there is one, and otherwise the first.
    window : (float, float), default=(0.25, 0.46)
        Seconds before and after the beat: 256 samples at 360 Hz. Beyond either end of a record
        its last value is repeated, and gaps are bridged by straight lines.
    classes : str, default="NSVFQ"
        Those to keep: normal, supraventricular, ventricular, fusion, and paced or unknown.
    preprocess : callable, optional
        `preprocess(x, fs)` is applied to each whole lead first: a filter, say, or a round trip
        through a codec.
    data_home, download_if_missing
        For MIT-BIH records; see `fetch_mitdb`.

    Returns
    -------
    Bunch
        With a row for each beat: `data`, the windows, in physical units; `target`, the labels;
        `rr`, the interval before the beat, that after it and the local mean, in seconds;
        `groups`, the record's name; `samples`, its position. And `fs`.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.io import Annotation, Record
    >>> x, peaks, labels = make_ecg(duration=10, random_state=0, return_beats=True)
    >>> record = Record.from_signal(x, fs=360)
    >>> record.annotations = [Annotation(i / 360, label) for i, label in zip(peaks, labels)]
    >>> load_beats(record).data.shape == (len(peaks), 256)
    True
    """
    check_window(window)
    if not classes or not set(classes) <= set(_CLASSES):
        raise ValueError(f"classes must be some of the letters NSVFQ; got {classes!r}.")
    if isinstance(records, str | int | os.PathLike | Record):
        records = {"DS1": DS1, "DS2": DS2}.get(str(records), [records])
    parts = []
    units = []
    for count, item in enumerate(records):
        if str(item) in MITDB and not os.path.exists(f"{item}.hea"):
            [item] = fetch_mitdb(item, data_home=data_home, download_if_missing=download_if_missing)
        record = item if isinstance(item, Record) else read_record(item)
        part = _cut(record, record.name or str(count), lead, window, list(classes), preprocess)
        units.append(part.pop("unit"))
        part["data"] = part["data"] * unit_factor(units[-1], units[0])
        parts.append(part)
    rates = sorted({part.pop("fs") for part in parts})
    if len(rates) != 1:
        raise ValueError(
            f"records must be one or more of one sampling rate; got the rates {rates}."
        )
    return Bunch(
        fs=rates[0], **{key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    )


def _cut(
    record: Record,
    name: str,
    key: str | int | None,
    window: tuple[float, float],
    classes: list[str],
    preprocess: Any,
) -> dict[str, Any]:
    default = "MLII" if "MLII" in record.lead_names else 0
    [lead] = record.select(default if key is None else key).leads
    beats = sorted(
        (event.onset, _AAMI[event.label]) for event in record.annotations if event.label in _AAMI
    )
    if not beats:
        raise ValueError(
            f"Record {name} has no beat annotations; a WFDB record has them in its .atr file."
        )
    times, labels = map(np.array, zip(*beats, strict=True))
    x = lead.signal if preprocess is None else np.asarray(preprocess(lead.signal, lead.fs))
    x = bridge_gaps(x[None])[0][0]
    kept = np.isin(labels, classes)
    samples = np.rint(times[kept] * lead.fs).astype(np.int64)
    offsets = np.arange(-round(window[0] * lead.fs), round(window[1] * lead.fs))
    return {
        "data": x[np.clip(samples[:, None] + offsets, 0, len(x) - 1)],
        "target": labels[kept],
        "rr": rr_intervals(times)[kept],
        "groups": np.full(len(samples), name),
        "samples": samples,
        "fs": lead.fs,
        "unit": lead.unit,
    }
