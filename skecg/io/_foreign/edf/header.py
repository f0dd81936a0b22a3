"""The fields of an EDF or BDF header, for the reader and the writer."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils.typing import Array

Start = datetime.datetime | datetime.time | None

#: Starts the annotations in which the writer notes what the format has no field for.
MARK = "skecg:"
#: The sizes of the fields. Those of a signal are followed by 32 reserved bytes.
FILE_FIELDS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
HEADER_BYTES = 256  # Bytes of the header for the file, and for each signal.
LARGEST_NUMBER = 1e7  # That a field holds with a sign.

# These start the comments that stand for two fields.
_PATIENT = "EDF patient: "
_RECORDING = "EDF recording: "
_IDENTIFICATION_SIZE = FILE_FIELDS[1]
_ANONYMOUS = re.compile(r"X X X X|Startdate \S+ X X X|")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = rf"(?:X|(?:0[1-9]|[12]\d|3[01])-(?:{'|'.join(_MONTHS)})-\d{{4}})"
# The subfields that EDF+ demands. Strict readers refuse a file without them.
_VALID_PATIENT = re.compile(rf"\S+ [FMX] {_DATE} \S")
_VALID_RECORDING = re.compile(rf"Startdate {_DATE} \S+ \S+ \S")
_STARTDATE = re.compile(rf"(?i)(?<=^{_RECORDING}Startdate ){_DATE}(?= |$)")
FIRST_YEAR = 1985
_LAST_YEAR = 2084


class SignalFields(NamedTuple):
    """The fields of one signal, as text."""

    label: str
    transducer: str
    unit: str
    physical_min: str
    physical_max: str
    digital_min: str
    digital_max: str
    prefilter: str
    width: str  # Its samples in a data record.

    @property
    def holds_annotations(self) -> bool:
        return self.label[1:] == "DF Annotations"


def real(text: str) -> float:
    return float(text.replace(",", "."))


def number(value: float) -> str:
    return np.format_float_positional(value + 0.0, trim="-")


def fit_field(values: Array) -> Array:
    """Return the nearest numbers that eight characters hold."""
    whole_digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1
    room = np.where(values < 0, 6, 7)  # Less the point, and the sign.
    scale = 10.0 ** np.maximum(room - whole_digits, 0)
    return np.rint(values * scale) / scale


def plain_text(text: str, size: int) -> str:
    """Return as much of `text` as a field of this size holds."""
    return re.sub(r"[^ -~]", "?", text).strip()[:size].strip()


def bare_lead(signal: SignalFields, seconds: float, samples: Any) -> Lead:
    """Return the lead of a signal in data records of so many seconds, without its calibration."""
    fs = float(f"{int(signal.width) / seconds:.14g}")
    return Lead(signal.label, samples, fs, transducer=signal.transducer, prefilter=signal.prefilter)


def lead_of(signal: SignalFields, seconds: float, samples: Any) -> Lead:
    """Return `bare_lead` with its calibration. Raises if the signal's ranges are not valid."""
    bottom = real(signal.physical_min)
    top = real(signal.physical_max)
    low = real(signal.digital_min)
    high = real(signal.digital_max)
    gain = float(f"{(high - low) / (top - bottom):.14g}")
    return replace(
        bare_lead(signal, seconds, samples),
        unit=signal.unit,
        gain=gain,
        baseline=round(low - bottom * gain, 8) + 0.0,
        adc_bits=int(high - low).bit_length(),
    )


def comments_of(patient: str, recording: str) -> list[str]:
    """Return the comments that stand for these fields, unless they say nothing."""
    fields = (_PATIENT, patient), (_RECORDING, recording)
    return [prefix + text for prefix, text in fields if not _ANONYMOUS.fullmatch(text)]


def start_in_header(start: Start) -> datetime.datetime | datetime.time:
    """Return as much of a start as the header and the first data record hold."""
    if not isinstance(start, datetime.datetime):
        return (start or datetime.time()).replace(tzinfo=None)
    if FIRST_YEAR <= start.year <= _LAST_YEAR:
        return datetime.datetime.combine(start.date(), start.time())
    return start.time()


def _startdate(start: Start) -> str:
    start = start_in_header(start)
    if not isinstance(start, datetime.datetime):
        return "X"
    return f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"


def with_agreeing_dates(comments: Iterable[str], start: Start) -> list[str]:
    """Return the comments, with the date of `start` in any that came from a recording field."""
    return [_STARTDATE.sub(_startdate(start), comment) for comment in comments]


def identification(record: Record) -> tuple[str, str]:
    """Return the patient and the recording field. Free text goes behind the usual subfields."""
    comments = with_agreeing_dates(record.comments, record.start_time)
    patient = _field_text(comments, _PATIENT)
    if not _VALID_PATIENT.match(patient):
        patient = f"X X X X {patient}"
    recording = _field_text(comments, _RECORDING)
    date = f"Startdate {_startdate(record.start_time)}"
    if not (_VALID_RECORDING.match(recording) and recording.startswith(date)):
        recording = f"{date} X X X {recording.removeprefix(date).strip()}"
    return plain_text(patient, _IDENTIFICATION_SIZE), plain_text(recording, _IDENTIFICATION_SIZE)


def _field_text(comments: list[str], prefix: str) -> str:
    texts = (text.removeprefix(prefix) for text in comments if text.startswith(prefix))
    return plain_text(next(texts, ""), _IDENTIFICATION_SIZE)


def annotation_signal(is_bdf: bool, width: int) -> SignalFields:
    label = "BDF Annotations" if is_bdf else "EDF Annotations"
    limit = 2**23 if is_bdf else 2**15
    return SignalFields(label, "", "", "-1", "1", str(-limit), str(limit - 1), "", str(width))


def header_bytes(
    record: Record, signals: list[SignalFields], n_records: int, seconds: Decimal, is_bdf: bool
) -> bytes:
    start = start_in_header(record.start_time)
    date = start if isinstance(start, datetime.datetime) else datetime.date(FIRST_YEAR, 1, 1)
    size = HEADER_BYTES * (len(signals) + 1)
    texts = (
        "\xffBIOSEMI" if is_bdf else "0",
        *identification(record),
        f"{date:%d.%m.%y}",
        f"{start:%H.%M.%S}",
        str(size),
        "BDF+C" if is_bdf else "EDF+C",
        str(n_records),
        f"{seconds:f}",
        str(len(signals)),
    )
    fields = list(zip(texts, FILE_FIELDS, strict=True))
    for column, width in zip(zip(*signals, strict=True), SIGNAL_FIELDS, strict=True):
        fields += [(text, width) for text in column]
    for text, width in fields:
        if len(text) > width:
            raise ValueError(f"EDF's {width} characters cannot hold the number {text}; write WFDB.")
    return "".join(text.ljust(width) for text, width in fields).ljust(size).encode("latin-1")
