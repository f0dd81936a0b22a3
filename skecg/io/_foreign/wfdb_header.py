"""WFDB headers, as header(5) defines them.

The wfdb package is not used for this, since it misreads exponents and some units without a word.
"""

import datetime
import os
import re
import warnings
from itertools import product
from pathlib import Path
from typing import NamedTuple

from skecg.io._foreign.base import decode_text
from skecg.io._times import find_moment

_REAL = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RATE = re.compile(rf"({_REAL})(?:/{_REAL}(?:\({_REAL}\))?)?")
_LAYOUT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_CALIBRATION = re.compile(rf"({_REAL})(?:\(({_REAL})\))?(?:/(\S*))?")
_SIGNAL_LINE = re.compile(r"\S+\s+\S+\s+[-+.\d]|\S+\.(?i:dat|mat)\s")
# As header(5) has them.
_DEFAULT_RATE = 250.0
_DEFAULT_GAIN = 200.0
_N_INTEGERS = 5  # Between the calibration and the name. The last is the size of a block.


class SignalLine(NamedTuple):
    file: str
    fmt: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    unit: str
    bits: int  # 0 if it is not stated; so too the checksum.
    zero: int
    initial: int
    checksum: int
    name: str


class WfdbHeader(NamedTuple):
    fs: float
    n_frames: int  # 0 if it is not stated.
    start: datetime.datetime | datetime.time | None
    comments: list[str]
    signals: list[SignalLine]
    segments: list[tuple[str, int]]


def _lines(path: Path) -> tuple[list[str], list[str]]:
    """Return the lines that describe the record, and the comments."""
    lines = [line.strip() for line in re.split(r"[\r\n]+", decode_text(path.read_bytes()))]
    comments = [line.strip(" \t#") for line in lines if line.startswith("#")]
    return [line for line in lines if line and not line.startswith("#")], comments


def find_beside(header: Path, name: str) -> Path | None:
    """Return the file that a header names, if it exists.

    Copies from CDs and from Windows have their names in one letter case, whatever the header says.
    """
    folder, _, file = name.rpartition("/")
    stem, suffix = os.path.splitext(file)
    stems = [stem, stem.upper(), stem.lower()]
    if header.stem.lower() == stem.lower():
        stems.append(header.stem)
    for own_stem, own_suffix in product(stems, (suffix, suffix.upper(), suffix.lower())):
        for own_folder in dict.fromkeys([folder, folder.upper(), folder.lower()]):
            path = header.parent / own_folder / (own_stem + own_suffix)
            if os.path.isfile(path):
                return path
    return None


def is_below(file: Path, folder: Path) -> bool:
    return file.is_relative_to(folder) and ".." not in file.relative_to(folder).parts


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def named_files(path: Path) -> list[Path]:
    """Return the segments or data files that a header names and that exist, even if it is bad."""
    lines, _ = _lines(path)
    names = dict.fromkeys(line.split()[0] for line in lines[1:])
    suffix = ".hea" if _count_segments(lines) else ""
    files = (find_beside(path, name + suffix) for name in names if name != "~")
    return [file for file in files if file]


def _count_segments(lines: list[str]) -> int:
    """Return the number that follows the record's name and a slash, or 0 if there is none.

    Some writers put the record's folder before its name, as in "mitdb/100". Then the lines that
    follow name files and their formats, where segments have a plain name and a length.
    """
    count = re.match(r"\S+/([0-9]{1,9})\s", lines[0]) if lines else None
    are_signals = len(lines) > 1 and all(_SIGNAL_LINE.match(line) for line in lines[1:])
    return int(count[1]) if count and not are_signals else 0


def read_header(path: Path) -> WfdbHeader:
    lines, comments = _lines(path)
    try:
        _, count, *rest = (lines or [""])[0].split()
        n_signals = int(count)
        n_segments = _count_segments(lines)
        fs = _real(_fields(_RATE, rest[0])[0]) if rest else 0
        n_frames = int(rest[1]) if len(rest) > 1 else 0
        of_segments = map(str.split, lines[1 : n_segments + 1])
        segments = [(name, int(length)) for name, length, *_ in of_segments]
        signals = [] if n_segments else [_signal(line) for line in lines[1 : n_signals + 1]]
        if min(fs, n_frames, n_signals, *(n for _, n in segments)) < 0:
            raise ValueError("a rate or a count is negative")
    except ValueError as error:
        raise ValueError(f"{path}: not valid WFDB header ({error}).") from error
    if not n_signals:
        raise ValueError(f"{path}: the header lists no signals.")
    if len(segments or signals) != (n_segments or n_signals):
        what = f"{n_segments} segments" if n_segments else f"{n_signals} signals"
        raise ValueError(f"{path}: the header does not have a line for each of its {what}.")
    start = _start(path, " ".join(rest[2:]))
    return WfdbHeader(fs or _DEFAULT_RATE, n_frames, start, comments, signals, segments)


def _fields(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    match = pattern.fullmatch(text)
    if not match:
        raise ValueError(f"the field {text[:40]!r} cannot be read")
    return match.groups("")


def _real(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"the comma in {text} may be a decimal mark or separate thousands")
    return float(text.replace(",", "."))


def _signal(line: str) -> SignalLine:
    file, layout, *rest = line.split(maxsplit=8)
    fmt, per_frame, skew, offset = (int(field or 0) for field in _fields(_LAYOUT, layout))
    gain, baseline, unit = _fields(_CALIBRATION, rest.pop(0) if rest else "0")
    numbers: list[int] = []
    while rest and len(numbers) < _N_INTEGERS and re.fullmatch(r"[-+]?\d+(\.0*)?", rest[0]):
        numbers.append(int(rest.pop(0).partition(".")[0]))
    bits, zero, initial, checksum = [*numbers, 0, 0, 0, 0][:4]  # Any may be left out.
    return SignalLine(
        file,
        fmt,
        per_frame or 1,
        skew,
        offset,
        _real(gain) or _DEFAULT_GAIN,
        _real(baseline) if baseline else float(zero),
        unit or "mV",
        max(bits, 0),
        zero,
        initial if len(numbers) > 2 else zero,
        checksum,
        " ".join(rest),
    )


def _start(path: Path, text: str) -> datetime.datetime | datetime.time | None:
    text = re.sub(r"\s0+/0+/0+$", "", text)  # The library's way to say that there is no date.
    # The hours, and then the minutes, may be left out.
    text = re.sub(r"^(\d+:)?[\d.]+(?=\s|$)", lambda m: ("0:" if m[1] else "0:0:") + m[0], text)
    start, is_whole = find_moment(text, day_first=True)
    if text and not is_whole:
        warnings.warn(f"{path}: {text!r} is no valid start; it is read as {start}.", stacklevel=2)
    return start
