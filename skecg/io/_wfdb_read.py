"""Reading WFDB records, through the wfdb package."""

import datetime
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from skecg._utils.typing import Array
from skecg.io._lazy import LazySamples
from skecg.io._record import Annotation, Lead, Record

#: What the WFDB writer puts for a unit that is not known, since none at all would mean mV.
NO_UNIT = "?"
#: Starts the comment in which the writer keeps a unit that a signal line cannot hold.
UNIT_NOTE = "Unit of signal "

# For each format that is not compressed: bits of resolution, and bytes a sample.
_FORMATS: dict[str, tuple[int, Any]] = {
    "8": (8, 1),
    "16": (16, 2),
    "24": (24, 3),
    "32": (32, 4),
    "61": (16, 2),
    "80": (8, 1),
    "160": (16, 2),
    "212": (12, Fraction(3, 2)),
    "310": (10, Fraction(4, 3)),
    "311": (10, Fraction(4, 3)),
}
_FLAC_BITS = {"508": 8, "516": 16, "524": 24}
_VOLTS: dict[str, Any] = {
    "V": 1,
    "mV": Fraction(1, 10**3),
    "uV": Fraction(1, 10**6),
    "nV": Fraction(1, 10**9),
}


@contextmanager
def _explained(path: Path, what: str) -> Iterator[None]:
    """wfdb reports bad files with exceptions of many kinds that name neither file nor cause."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ValueError(f"{path}: not valid WFDB {what} ({error}).") from error


def open_wfdb(path: Path) -> Record:
    """The record whose header is at `path`, with lazy samples and its `.atr` annotations."""
    header, lines = _read_header(path)
    # wfdb reads all signals at once, and the leads then ask one after another.
    read_frames = lru_cache(maxsize=2)(_read_frames)
    if isinstance(header, wfdb.MultiRecord):
        leads = _join_segments(path, header, read_frames)
    else:
        leads = _open_leads(path, header, lines, read_frames)
    start = header.base_time
    if start is not None and header.base_date is not None:
        start = datetime.datetime.combine(header.base_date, start)
    comments = []
    for comment in (line.strip(" \t#") for line in lines if line.startswith("#")):
        note = re.fullmatch(rf"{UNIT_NOTE}(\d+): (.+)", comment)
        if note and int(note[1]) < len(leads):
            leads[int(note[1])].unit = note[2]
        else:
            comments.append(comment)
    events = _read_annotations(path.with_suffix(".atr"), header.fs)
    return Record(leads, path.stem, start, comments, events, "wfdb")


def _base(path: Path) -> str:
    # An absolute path cannot be taken for a URL.
    return str(path.absolute().with_suffix(""))


def _read_header(path: Path) -> tuple[Any, list[str]]:
    """wfdb's view of the header, and its lines, from which wfdb drops all that is not ASCII."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    with _explained(path, "header"):
        header = wfdb.rdheader(_base(path))
    if not header.n_sig:
        raise ValueError(f"{path}: the header lists no signals.")
    return header, [line.strip() for line in text.splitlines() if line.strip()]


def _count_frames(path: Path, header: Any) -> int:
    """The length of the record, having checked that its data files hold that much."""
    if len(header.file_name or ()) != header.n_sig:
        raise ValueError(
            f"{path}: the header does not have a line for each of its {header.n_sig} signals."
        )
    available = []
    for name in dict.fromkeys(header.file_name):
        members = [i for i, other in enumerate(header.file_name) if other == name]
        fmt, file = header.fmt[members[0]], path.with_name(name)
        if fmt not in _FORMATS and fmt not in _FLAC_BITS:
            raise ValueError(f"{path}: sample format {fmt} is not a WFDB format that holds data.")
        if not file.is_file():
            raise FileNotFoundError(f"{file} is missing; {path.name} names it as a data file.")
        if fmt in _FORMATS:
            size = file.stat().st_size - (header.byte_offset[members[0]] or 0)
            frame = sum(header.samps_per_frame[i] or 1 for i in members) * _FORMATS[fmt][1]
            available.append(max(int(size / Fraction(frame)), 0))
            if available[-1] < (header.sig_len or 0):
                raise ValueError(
                    f"{file} is shorter than {path.name} says: it holds {available[-1]} of "
                    f"{header.sig_len} samples a signal."
                )
    if not (frames := header.sig_len or min(available, default=0)):
        raise ValueError(f"{path}: the record has no samples.")
    return frames


def _read_frames(path: Path, span: tuple[int, int] | None) -> list[Array]:
    with _explained(path, "data"):
        return wfdb.rdrecord(_base(path), *(span or ()), smooth_frames=False).e_p_signal


def _open_leads(path: Path, header: Any, lines: Sequence[str], read_frames: Any) -> list[Lead]:
    n_frames = _count_frames(path, header)
    # wfdb cannot start in the middle of differences, or stop early without a stated length.
    seekable = bool(header.sig_len) and "8" not in header.fmt

    def read(i: int, start: int, stop: int) -> Array:
        per_frame = header.samps_per_frame[i] or 1
        first, last = (start // per_frame, -(-stop // per_frame)) if seekable else (0, n_frames)
        frames = read_frames(path, (first, last) if seekable else None)[i]
        physical = frames[start - first * per_frame : stop - first * per_frame]
        return np.rint(physical * header.adc_gain[i] + header.baseline[i]) + 0.0

    leads = []
    for i, line in enumerate([line for line in lines if line[0] != "#"][1 : header.n_sig + 1]):
        fields = [*line.split(maxsplit=8), "", ""]
        name = header.sig_name[i] if line.isascii() or len(fields) < 11 else fields[8]
        unit = header.units[i] if fields[2].isascii() else fields[2].partition("/")[2]
        per_frame, fmt = header.samps_per_frame[i] or 1, header.fmt[i]
        leads.append(
            Lead(
                name or f"lead{i + 1}",
                LazySamples(n_frames * per_frame, partial(read, i)),
                float(header.fs * per_frame),
                None if unit == NO_UNIT else unit,
                float(header.adc_gain[i]),
                float(header.baseline[i]),
                header.adc_res[i] or _FLAC_BITS.get(fmt) or _FORMATS[fmt][0],
            )
        )
    return leads


def _join_segments(path: Path, header: Any, read_frames: Any) -> list[Lead]:
    """The leads of a multi-segment record. Where a segment lacks one, that is a gap."""
    pieces: dict[tuple[str, int], list[tuple[int, int, Lead]]] = {}
    layout, frame = {}, 0
    for name, length in zip(header.seg_name, header.seg_len, strict=True):
        if name != "~":
            file = path.with_name(f"{name}.hea")
            if not file.is_file():
                raise FileNotFoundError(f"{file} is missing; {path.name} names it as a segment.")
            segment, lines = _read_header(file)
            if isinstance(segment, wfdb.MultiRecord):
                raise ValueError(f"{file}: a segment cannot have segments of its own.")
            leads = _open_leads(file, segment, lines, read_frames) if length else []
            names = [lead.name for lead in leads] or segment.sig_name
            for i, lead_name in enumerate(names):
                key = lead_name, names[:i].count(lead_name)
                pieces.setdefault(key, []).extend([(frame, length, leads[i])] if leads else [])
                layout[key] = segment.units[i], segment.samps_per_frame[i] or 1
        frame += length
    return [
        _join(path, key[0], parts, frame, header.fs, *layout[key]) for key, parts in pieces.items()
    ]


def _join(
    path: Path,
    name: str,
    parts: list[tuple[int, int, Lead]],
    n_frames: int,
    fs: float,
    unit: str,
    per_frame: int,
) -> Lead:
    first = parts[0][2] if parts else Lead(name, [], fs * per_frame, unit)
    gains = []
    for _, _, lead in parts:
        same = lead.unit == first.unit
        convertible = same or {lead.unit, first.unit} <= set(_VOLTS)
        if lead.fs != first.fs or not convertible:
            raise ValueError(
                f"{path}: lead {name} changes from {first.unit} at {first.fs:g} Hz to {lead.unit} "
                f"at {lead.fs:g} Hz between segments."
            )
        ratio = 1 if same else _VOLTS[str(first.unit)] / Fraction(_VOLTS[str(lead.unit)])
        gains.append(Fraction(repr(lead.gain)) * ratio)
    # The coarsest grid that holds the counts of every segment, unless that is absurdly fine.
    gain = Fraction(
        math.lcm(*(g.numerator for g in gains)), math.gcd(*(g.denominator for g in gains)) or 1
    )
    if len(set(gains)) == 1 or any(gain > 2**15 * abs(g) for g in gains):
        gain = gains[0]

    def read(start: int, stop: int) -> Array:
        samples = np.full(stop - start, np.nan)
        for (frame, length, lead), own in zip(parts, gains, strict=True):
            offset = frame * per_frame
            low = max(start, offset)
            high = min(stop, offset + min(length * per_frame, len(lead.samples)))
            if low < high:
                counts = lead.samples[low - offset : high - offset] - lead.baseline
                samples[low - start : high - start] = counts * float(gain / own) + first.baseline
        return samples

    return replace(first, samples=LazySamples(n_frames * per_frame, read), gain=float(gain))


def _read_annotations(path: Path, fs: float) -> list[Annotation]:
    if not path.is_file():
        return []
    with _explained(path, "annotations"):
        found = wfdb.rdann(_base(path), "atr")
    columns = found.sample, found.symbol, found.aux_note, found.subtype, found.chan, found.num
    return [
        _annotation(
            int(sample) / (found.fs or fs), str(symbol), note.rstrip("\0"), *map(int, numbers)
        )
        for sample, symbol, note, *numbers in zip(*columns, strict=True)
    ]


def _annotation(onset: float, symbol: str, note: str, *numbers: int) -> Annotation:
    """Undo what the writer does to an event that has a free text or a duration."""
    if symbol in '"=' and (event := re.fullmatch(r"\[(.*)\](?: for ([\d.]+) s)?(?:: (.*))?", note)):
        return Annotation(
            onset, event[1], float(event[2]) if event[2] else None, event[3] or "", *numbers
        )
    return Annotation(onset, symbol, None, note, *numbers)
