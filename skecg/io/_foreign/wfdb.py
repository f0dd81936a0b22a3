"""WFDB records: a header, and the signal files and segments that it names.

The wfdb package is not used. tests/io/foreign/test_wfdb_package.py shows what it cannot read or
write, and it does not say where in a file the samples lie, which an archive needs.
"""

import datetime
import math
import os
import re
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.lazy import LazySamples
from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.process import cached_property
from skecg._utils.units import microvolts, unit_factor
from skecg.io._foreign.base import Format, ReadOptions, UnknownFile
from skecg.io._foreign.counts import IntegerScale, fit_counts, measure_leads
from skecg.io._foreign.interleaving import (
    PACKINGS,
    Channel,
    Interleaving,
    OpenRecord,
    count_samples,
)
from skecg.io._foreign.wfdb_annotations import read_reference, write_annotations
from skecg.io._foreign.wfdb_header import (
    SignalLine,
    WfdbHeader,
    find_beside,
    is_below,
    is_header,
    named_files,
    read_header,
)

#: What the WFDB writer puts for a unit that is not known, since none at all would mean mV.
NO_UNIT = "?"
#: Starts the comment in which the writer keeps a unit that a signal line cannot hold.
UNIT_NOTE = "Unit of signal "

_MOST_REFINEMENT = 2**15  # How much finer than a segment's grid the common one may be.
# Formats of signal(5).
_NULL = 0
_DIFFERENCES = 8
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
# Its field holds no more, so this stands for a length that is not known.
_MOST_FLAC_SAMPLES = 2**36
# The ADC resolution where a header states none, as header(5) has it.
_DEFAULT_BITS = 12
_DEFAULT_BITS_OF_DIFFERENCES = 10


_ReadFrames = Callable[[Path, Interleaving, int, int], list[Array]]
_Opened = tuple[list[Lead], dict[Path, list[Interleaving]]]

_WRITTEN_AT_ONCE = 2**20
_MOST_PARTS = 10_000  # The largest denominator in the ratio of two rates.
_LARGEST = 2**31 - 1  # Of a sample. The lowest value of 32 bits marks a gap.


def open_wfdb(path: Path) -> OpenRecord:
    """Return the record whose header is at `path`, with lazy samples and its `.atr` annotations."""
    header = read_header(path)
    # A file's signals are read at once, and the leads then ask one after another.
    read_frames = lru_cache(maxsize=2)(_read_frames)
    leads, interleavings = (_join_segments if header.segments else _open_leads)(
        path, header, read_frames
    )
    record = Record(leads, path.stem, header.start, source_format="wfdb")
    for comment in header.comments:
        note = re.fullmatch(rf"{UNIT_NOTE}(\d+): (.+)", comment)
        if note and int(note[1]) < len(leads):
            leads[int(note[1])].unit = note[2]
        else:
            record.comments.append(comment)
    file = reference_annotations(path)
    if file:
        try:
            found = read_reference(file, header.fs, record.duration)
            record.annotations, record.label_descriptions = found
        except ValueError as error:
            raise ValueError(f"{file}: not valid WFDB annotations ({error}).") from error
    return OpenRecord(record, interleavings)


def reference_annotations(header: Path) -> Path | None:
    """Return the record's `.atr` file, if it has one."""
    files = header.with_suffix(".atr"), header.with_suffix(".ATR")
    return next(filter(os.path.isfile, files), None)


def _beside(path: Path, name: str, role: str) -> Path:
    file = find_beside(path, name)
    if not file:
        raise FileNotFoundError(f"{path.parent / name} is missing; {path.name} names it as {role}.")
    if not is_below(file, path.parent):
        raise ValueError(f"{path} names {name}, which is outside the record's folder.")
    return file


def _read_frames(file: Path, interleaving: Interleaving, start: int, stop: int) -> list[Array]:
    if interleaving.fmt not in _FLAC_BITS:
        return interleaving.read(file, start, stop)
    import soundfile

    width = interleaving.channels[0].width
    bits = _FLAC_BITS[interleaving.fmt]
    first = interleaving.offset + start * width
    count = (stop - start) * width
    try:
        rows = soundfile.read(file, count, first, dtype="int32", always_2d=True)[0].T
    except soundfile.SoundFileError as error:
        raise ValueError(f"{file}: not valid WFDB data ({error}).") from error
    if rows.shape != (len(interleaving.channels), count):
        raise ValueError(f"{file} has other signals, or fewer samples, than its header says.")
    return list(rows >> (32 - bits))


def _flac_length(file: Path) -> int:
    """Return the samples that a FLAC file says it has of each signal."""
    import soundfile

    try:
        length = soundfile.info(file).frames
    except soundfile.SoundFileError as error:
        raise ValueError(f"{file}: not valid WFDB data ({error}).") from error
    if length >= _MOST_FLAC_SAMPLES:
        raise ValueError(f"Neither {file} nor its header says how many samples there are.")
    return length


def _interleavings(path: Path, header: WfdbHeader) -> dict[Path, Interleaving]:
    """Return the layout of each data file, having checked that it holds what the header says."""
    members: dict[str, list[int]] = {}
    for i, signal in enumerate(header.signals):
        if signal.fmt not in (*PACKINGS, *_FLAC_BITS, _NULL):
            raise ValueError(f"{path}: sample format {signal.fmt} is not a WFDB format.")
        if signal.fmt != _NULL:
            members.setdefault(signal.file, []).append(i)
    interleavings = {}
    for name, indices in members.items():
        signals = [header.signals[i] for i in indices]
        file = _beside(path, name, "a data file")
        fmt = signals[0].fmt
        offset = signals[0].offset
        if any(signal.fmt != fmt for signal in signals):
            raise ValueError(f"{path}: the signals in {name} have different formats.")
        channels = tuple(
            Channel(signal.per_frame, i, -signal.skew * signal.per_frame)
            for i, signal in zip(indices, signals, strict=True)
        )
        held = header.n_frames
        if fmt in PACKINGS:
            size = count_samples(fmt, file.stat().st_size - offset)
            held = size // sum(channel.width for channel in channels)
        elif not held:
            held = max(_flac_length(file) - offset, 0) // channels[0].width
        if held < header.n_frames:
            raise ValueError(
                f"{file} is shorter than {path.name} says: it holds {held} of {header.n_frames} "
                "samples a signal."
            )
        needed = (header.n_frames or held) + max(signal.skew for signal in signals)
        interleavings[file] = Interleaving(fmt, offset, min(held, needed), channels)
    return interleavings


def _open_leads(path: Path, header: WfdbHeader, read_frames: _ReadFrames) -> _Opened:
    interleavings = _interleavings(path, header)
    n_frames = header.n_frames or min((w.n_frames for w in interleavings.values()), default=0)
    if not n_frames:
        raise ValueError(f"{path}: the record has no samples.")
    reads: dict[int, Callable[[int, int], Array]] = {}
    for file, interleaving in interleavings.items():
        for place, channel in enumerate(interleaving.channels):
            frames = partial(read_frames, file, interleaving)
            reads[channel.lead] = _Samples(
                path, header.signals[channel.lead], interleaving, place, frames
            )
    leads = [
        Lead(
            signal.name or f"lead{i + 1}",
            LazySamples(n_frames * signal.per_frame, reads.get(i, _gap)),
            header.fs * signal.per_frame,
            None if signal.unit == NO_UNIT else signal.unit,
            signal.gain,
            signal.baseline,
            signal.bits or _default_bits(signal.fmt),
            signal.zero,
        )
        for i, signal in enumerate(header.signals)
    ]
    plain = PACKINGS.keys() - {_DIFFERENCES}
    return leads, {
        file: [interleaving]
        for file, interleaving in interleavings.items()
        if interleaving.fmt in plain
    }


def _bits(fmt: int) -> int:
    return PACKINGS[fmt].bits if fmt in PACKINGS else _FLAC_BITS.get(fmt, 16)


def _default_bits(fmt: int) -> int:
    return _DEFAULT_BITS_OF_DIFFERENCES if fmt == _DIFFERENCES else min(_DEFAULT_BITS, _bits(fmt))


def _gap(start: int, stop: int) -> Array:
    return np.full(stop - start, np.nan)


class _Samples:
    """Reads one signal, and compares it with its checksum once all of it has gone by."""

    def __init__(
        self,
        path: Path,
        signal: SignalLine,
        interleaving: Interleaving,
        place: int,
        frames: Callable[..., Any],
    ) -> None:
        self._path = path
        self._signal = signal
        self._place = place
        self._frames = frames
        self._size = interleaving.n_frames * signal.per_frame
        self._n_summed = 0
        self._sum = 0

    def __call__(self, start: int, stop: int) -> Array:
        signal = self._signal
        samples = _gap(start, stop)
        width = signal.per_frame
        low, high = (min(time + signal.skew * width, self._size) for time in (start, stop))
        if low == high:
            return samples
        if signal.fmt == _DIFFERENCES:
            stored = self._summed[low:high]
        else:
            frames = self._frames(low // width, -(-high // width))
            stored = frames[self._place][low % width :][: high - low]
        self._check(stored, low)
        is_valid = (stored != -(2 ** (_bits(signal.fmt) - 1))) | (signal.fmt == _DIFFERENCES)
        np.copyto(samples[: len(stored)], stored, where=is_valid)
        return samples

    @cached_property
    def _summed(self) -> Array:
        """All of a signal of differences, which cannot be entered in the middle."""
        differences = self._frames(0, self._size // self._signal.per_frame)[self._place]
        return self._signal.initial + np.cumsum(differences)

    def _check(self, stored: Array, start: int) -> None:
        if start != self._n_summed or not self._signal.checksum:  # Many writers leave it at 0.
            return
        self._n_summed = start + len(stored)
        self._sum += int(stored.sum())
        if self._n_summed == self._size and (self._sum - self._signal.checksum) % 2**16:
            warnings.warn(
                f"{self._path}: the samples in {self._signal.file} do not match their checksum, so "
                "they may be damaged.",
                stacklevel=2,
            )


def _join_segments(path: Path, header: WfdbHeader, read_frames: _ReadFrames) -> _Opened:
    """Return the leads of a multi-segment record. Where a segment lacks one, that is a gap.

    Leads are matched by name if the first segment has no samples, and else by position (header(5)).
    """
    has_fixed_layout = header.segments[0][1] > 0
    first_names: list[str] = []
    pieces: dict[tuple[str, int], list[tuple[int, int, Lead]]] = {}
    layout = {}
    frame = 0
    opened = []
    for name, length in header.segments:
        if name != "~":
            file = _beside(path, f"{name}.hea", "a segment")
            segment = read_header(file)
            if segment.segments:
                raise ValueError(f"{file}: a segment cannot have segments of its own.")
            leads, interleavings = _open_leads(file, segment, read_frames) if length else ([], {})
            opened.append((leads, interleavings))
            names = [signal.name or f"lead{i + 1}" for i, signal in enumerate(segment.signals)]
            first_names = first_names or names
            if has_fixed_layout and len(names) == len(first_names):
                _warn_if_reordered(file, names, first_names)
                names = first_names
            for i, signal in enumerate(segment.signals):
                key = names[i], names[:i].count(names[i])
                pieces.setdefault(key, []).extend([(frame, length, leads[i])] if leads else [])
                layout[key] = signal.unit, signal.per_frame
        frame += length
    if not (pieces and frame):
        raise ValueError(f"{path}: the record has no samples.")
    joined = []
    places = {}
    for index, (key, parts) in enumerate(pieces.items()):
        lead, scales = _join(path, key[0], parts, frame, header.fs, *layout[key])
        joined.append(lead)
        for (start, _, part), scale in zip(parts, scales, strict=True):
            shift = lead.baseline - part.baseline * scale
            places[part] = Channel(layout[key][1], index, start * layout[key][1], scale, shift)

    def moved(channel: Channel, leads: list[Lead]) -> Channel:
        place = places[leads[channel.lead]]
        return place._replace(width=channel.width, first=place.first + channel.first)

    return joined, {
        file: [
            interleaving._replace(
                channels=tuple(moved(channel, leads) for channel in interleaving.channels)
            )
        ]
        for leads, interleavings in opened
        for file, (interleaving,) in interleavings.items()
    }


def _warn_if_reordered(segment: Path, names: list[str], first_names: list[str]) -> None:
    if any(
        name != first and name in first_names
        for name, first in zip(names, first_names, strict=True)
    ):
        warnings.warn(
            f"{segment} has the leads {', '.join(names)} where the first segment has "
            f"{', '.join(first_names)}. The record's layout is fixed, so they are joined in order.",
            stacklevel=2,
        )


def _join(
    path: Path,
    name: str,
    parts: list[tuple[int, int, Lead]],
    n_frames: int,
    fs: float,
    unit: str,
    per_frame: int,
) -> tuple[Lead, list[float]]:
    """Return a lead of its parts, and the factor on the counts of each."""
    first = parts[0][2] if parts else Lead(name, [], fs * per_frame, unit)
    gains = []
    for _, _, lead in parts:
        same = lead.unit == first.unit
        convertible = same or (microvolts(lead.unit) and microvolts(first.unit))
        if lead.fs != first.fs or not convertible:
            raise ValueError(
                f"{path}: lead {name} changes from {first.unit} at {first.fs:g} Hz to {lead.unit} "
                f"at {lead.fs:g} Hz between segments."
            )
        ratio = Fraction(f"{unit_factor(first.unit, lead.unit):g}")
        gains.append(Fraction(repr(lead.gain)) * ratio)
    # The coarsest grid that holds the counts of every segment, unless that is absurdly fine.
    gain = Fraction(
        math.lcm(*(g.numerator for g in gains)), math.gcd(*(g.denominator for g in gains)) or 1
    )
    if len(set(gains)) == 1 or any(gain > _MOST_REFINEMENT * abs(g) for g in gains):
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

    joined = replace(first, samples=LazySamples(n_frames * per_frame, read), gain=float(gain))
    return joined, [float(gain / own) for own in gains]


def write_wfdb(record: Record, path: Path) -> None:
    """Write the header at `path`, and beside it the samples and any annotations."""
    name = re.sub(r"[^-\w]", "_", path.stem, flags=re.ASCII)
    # The checksum keeps "a.b" and "a_b" from sharing a data file.
    data = (
        name + ("" if name == path.stem else f"-{zlib.crc32(bytes(Path(path.stem))):08x}") + ".dat"
    )
    fs, per_frame = frame_rate(record)
    n_frames = max(
        -(-len(lead.samples) // n) for lead, n in zip(record.leads, per_frame, strict=True)
    )
    if sum(per_frame) > spec.MAX_FRAME_SAMPLES:
        raise ValueError("WFDB cannot hold these rates: they are no simple multiples of one rate.")
    advice = "NumPy and text files hold any value."
    extents = measure_leads(record)
    counts = fit_counts(record, extents, -_LARGEST, _LARGEST, whole_baseline=True, advice=advice)
    bits = 16 if all(-(2**15) < c.low <= c.high < 2**15 for c in counts) else 32
    first, sums = _write_samples(record, path.with_name(data), counts, per_frame, n_frames, bits)

    lines = [f"{name} {len(counts)} {_number(fs)} {n_frames}{_start(record)}"]
    for i, lead in enumerate(record.leads):
        layout = f"{bits}x{per_frame[i]}" if per_frame[i] > 1 else bits
        calibration = f"{_number(counts[i].gain)}({round(counts[i].baseline)})/{_unit(lead)}"
        checksum = (sums[i] + 2**15) % 2**16 - 2**15
        converter = f"{max(lead.adc_bits or bits, 0)} {lead.adc_zero}"
        description = " ".join(lead.name.split())
        lines.append(
            f"{data} {layout} {calibration} {converter} {first[i]} {checksum} 0 {description}"
        )
    lines += [f"# {line}" for comment in record.comments for line in comment.splitlines() or [""]]
    for i, lead in enumerate(record.leads):
        if lead.unit not in (None, _unit(lead)):
            lines.append(f"# {UNIT_NOTE}{i}: {' '.join(str(lead.unit).split())}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace", newline="\n")
    if record.annotations or record.label_descriptions:
        path.with_suffix(".atr").write_bytes(annotation_bytes(record))


def annotation_bytes(record: Record) -> bytes:
    """Return the record's annotations as a WFDB annotation file."""
    fs, per_frame = frame_rate(record)
    return write_annotations(record.annotations, record.label_descriptions, fs, max(per_frame))


def _number(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _unit(lead: Lead) -> str:
    return re.sub(r"[^\w^?%/-]", "_", (lead.unit or NO_UNIT).replace("°", "deg"), flags=re.ASCII)


def _start(record: Record) -> str:
    start = record.start_time
    if start is None:
        return ""
    time = f" {start:%H:%M:%S}" + (f".{start:%f}" if start.microsecond else "")
    date = f" {start:%d/%m}/{start.year:04}" if isinstance(start, datetime.datetime) else ""
    return time + date


def frame_rate(record: Record) -> tuple[float, list[int]]:
    """Return the rate of frames, and the samples that each lead has in one."""
    slowest = min(lead.fs for lead in record.leads)
    ratios = [Fraction(lead.fs / slowest).limit_denominator(_MOST_PARTS) for lead in record.leads]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    return slowest / parts, [int(ratio * parts) for ratio in ratios]


def _write_samples(
    record: Record,
    path: Path,
    counts: list[IntegerScale],
    per_frame: list[int],
    n_frames: int,
    bits: int,
) -> tuple[list[int], list[int]]:
    """Write the data file, and return each lead's first value and its sum."""
    first: list[int] = []
    sums = [0] * len(counts)
    stride = max(_WRITTEN_AT_ONCE // sum(per_frame), 1)
    with path.open("wb") as file:
        for start in range(0, n_frames, stride):
            size = min(stride, n_frames - start)
            columns = []
            for i, (lead, n) in enumerate(zip(record.leads, per_frame, strict=True)):
                values = counts[i].convert(lead.samples[start * n : (start + size) * n])
                column = np.full(size * n, -(2 ** (bits - 1)), f"<i{bits // 8}")  # Marks a gap.
                np.copyto(column[: len(values)], values, "unsafe", where=~np.isnan(values))
                columns.append(column.reshape(size, n))
                sums[i] += int(column.sum(dtype=np.int64))
            first = first or [int(column[0, 0]) for column in columns]
            file.write(np.hstack(columns).tobytes())
    return first, sums


class Wfdb(Format):
    name = "wfdb"
    suffixes = (".hea",)
    is_writable = True

    def recognises(self, file: UnknownFile) -> bool:
        return is_header(file.path)

    def files(self, path: Path) -> list[Path]:
        named = _named_by(path)
        of_segments = [file for segment in filter(is_header, named) for file in _named_by(segment)]
        return named + of_segments

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        return open_wfdb(path)

    def write(self, record: Record, path: Path) -> None:
        write_wfdb(record, path)


def _named_by(header: Path) -> list[Path]:
    """Return the files that a header names, or none if it cannot be opened."""
    try:
        return named_files(header)
    except OSError:
        return []
