"""Reading WFDB records."""

import math
import os
import re
import warnings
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
from skecg._utils.cached import cached_property
from skecg._utils.typing import Array
from skecg._utils.units import microvolts, unit_factor
from skecg.io._foreign.interleaving import (
    PACKINGS,
    Channel,
    Interleaving,
    OpenRecord,
    count_samples,
)
from skecg.io._foreign.wfdb.annotations import read_reference
from skecg.io._foreign.wfdb.header import SignalLine, WfdbHeader, find_beside, is_below, read_header

#: What the WFDB writer puts for a unit that is not known, since none at all would mean mV.
NO_UNIT = "?"
#: Starts the comment in which the writer keeps a unit that a signal line cannot hold.
UNIT_NOTE = "Unit of signal "

_MOST_REFINEMENT = 2**15  # Chosen: how much finer than a segment's grid the common one may be.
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
    if not (n_frames):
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
