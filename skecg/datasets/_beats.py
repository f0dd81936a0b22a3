"""Labelled beats for classification."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg._core.record import Record
from skecg._signal.gaps import bridge_gaps
from skecg._signal.intervals import rr_intervals
from skecg._utils.typing import Array, FilePath
from skecg._utils.units import unit_factor
from skecg._utils.validation import check_window
from skecg.datasets._real import MITDB, fetch_mitdb
from skecg.io._foreign.finding import read_record

#: The inter-patient split of MIT-BIH by de Chazal et al. (2004), without the paced records.
_DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
_DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"
DS1 = tuple(_DS1.split())
DS2 = tuple(_DS2.split())

_CLASSES = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"}
_AAMI = {symbol: label for label, symbols in _CLASSES.items() for symbol in symbols}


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
