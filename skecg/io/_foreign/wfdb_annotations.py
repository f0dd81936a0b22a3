"""WFDB annotation files, as annot(5) defines them.

The wfdb package is not used for these: it drops codes that it has no symbol for, and never
returns from some notes.
"""

import re
import struct
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skecg._core.annotation import Annotation, Events, by_onset
from skecg._core.vocabulary import CODES, SYMBOLS

# The codes and sizes are those of annot(5).
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_NOTE = CODES['"']
_FIELD = 1023
_RESOLUTION = "## time resolution: "
_DEFINITIONS = "## annotation type definitions"
_END_OF_DEFINITIONS = "## end of definitions"
_FREE_CODES = (*range(42, 50), 15, 17)
_SHORT_LABEL = re.compile(r"[!-~]{1,3}")  # As the wfdb package allows for a code of one's own.
_LONGEST_NOTE = 255
_FRAME_TOLERANCE = 1e-3  # The share of a frame by which an onset may miss it.

# The AHA format. Its own codes are letters; WFDB's library writes its own beside them.
_AHA_ENTRY = struct.Struct("<xcHHxxbB6s")  # Code, time (high, low), subtype, WFDB's code, note.
_AHA_FILE = re.compile(rb"((?:\0[A-Z\[\]].{14})+)[\0\xff]*", re.DOTALL)
_END_MARK = bytes(2)

# WFDB has neither long labels nor durations, so the writer spells such an event out in the note of
# a comment. Other programs end their opening notes with an annotation of code 0; the writer leaves
# that out of a file in which it spells anything out, so that no other comment becomes an event.
_SPELT_OUT = re.compile(r"\[(.*?)\](?: for (\d+\.?\d*) s)?(?:: (.*))?")


class _NoEndMark(ValueError):
    pass


class AnnotationFile(NamedTuple):
    events: Any  # `Events`, which stand in for a list.
    label_descriptions: dict[str, str]


def _entries(data: bytes) -> Iterator[dict[int, int | str]]:
    """Yield each annotation's fields by code, with its own code at 0 and its time at `_SKIP`."""
    words = np.frombuffer(data[: len(data) & ~1], "<u2").astype(np.uint16).data
    entry: dict[int, int | str] = {}
    place = 0
    time = 0
    while place < len(words) and words[place]:
        code, value = divmod(words[place], _FIELD + 1)
        place += 1
        if code == _SKIP:
            if place + 2 > len(words):
                raise ValueError("they end inside an interval")
            time += ((words[place] << 16 | words[place + 1]) ^ 2**31) - 2**31
            place += 2
        elif code == _AUX:
            entry[code] = data[2 * place : 2 * place + (value & 255)].decode("latin-1").rstrip("\0")
            place += ((value & 255) + 1) // 2
        elif code > _SKIP:
            entry[code] = value & 255 if code == _CHAN else ((value & 255) ^ 128) - 128
        else:
            yield entry
            time += value
            entry = {0: code, _SKIP: time, _NUM: entry.get(_NUM, 0), _CHAN: entry.get(_CHAN, 0)}
    if place >= len(words) and data:
        raise _NoEndMark("they have no end mark")
    yield entry


def read_annotations(data: bytes, fs: float) -> AnnotationFile:
    """Return what is in a file of a record that has `fs` frames a second."""
    descriptions: dict[str, str] = {}
    events = Events.of(_events(data, fs, descriptions))
    return AnnotationFile(events, descriptions)


def read_reference(path: Path, fs: float, duration: float) -> AnnotationFile:
    """Return what is in the ".atr" file of a record that lasts `duration` seconds.

    Its name says that it holds annotations, so less is asked of it than of any other file.
    """
    data = path.read_bytes()
    entries = _AHA_FILE.fullmatch(data)
    if entries:
        return AnnotationFile(Events.of(_aha_events(entries[1], fs)), {})
    try:
        return read_annotations(data, fs)
    except _NoEndMark:
        found = read_annotations(data[: len(data) & ~1] + _END_MARK, fs)
        if not all(0 <= onset <= duration for onset in found.events.onsets):
            raise ValueError("they have no end mark, and do not lie within the record") from None
    warnings.warn(f"{path} has no end mark, so it may be cut short.", stacklevel=2)
    return found


def _aha_events(entries: bytes, fs: float) -> Iterator[Annotation]:
    for _, high, low, subtype, code, note in _AHA_ENTRY.iter_unpack(entries):
        if code not in SYMBOLS:
            raise ValueError(
                "they are in the format of the AHA's tapes, whose times count from a moment that "
                "the file does not state; WFDB's a2m converts them"
            )
        text = note.rstrip(b"\0").decode("latin-1")
        yield Annotation((high << 16 | low) / fs, SYMBOLS[code], None, text, subtype)


def _events(data: bytes, fs: float, descriptions: dict[str, str]) -> Iterator[Annotation]:
    """Yield the events of a file, and add to `descriptions` those of the labels that it defines."""
    symbols = dict(SYMBOLS)
    is_defining = False
    spells_out = False
    for entry in _entries(data):
        code = int(entry.get(0, 0))
        if not code:
            spells_out = False
            continue
        time = int(entry[_SKIP])
        note = str(entry.get(_AUX, ""))
        if code == _NOTE and time == 0:
            stated = re.fullmatch(rf"{_RESOLUTION}(\d+\.?\d*)", note)
            if stated:
                fs = float(stated[1]) or fs
                spells_out = True
                continue
            if note in (_DEFINITIONS, _END_OF_DEFINITIONS):
                is_defining = note == _DEFINITIONS
                continue
            defined = re.match(r"([0-9]+) (\S+) ?(.*)", note)
            if is_defining and defined:
                symbols[int(defined[1])] = defined[2]
                if defined[3] not in ("", defined[2]):
                    descriptions[defined[2]] = defined[3]
                continue
        numbers = (int(entry.get(field, 0)) for field in (_SUB, _CHAN, _NUM))
        event = Annotation(time / fs, symbols[code], None, note, *numbers)
        yield _as_spelt(event) if spells_out else event


def _as_spelt(event: Annotation) -> Annotation:
    """Return the event that a comment spells out, or else the event itself."""
    match = _SPELT_OUT.fullmatch(event.note) if event.label in ('"', "=") else None
    if not match:
        return event
    label, duration, note = match.groups()
    if label in CODES and label not in ('"', "=") and duration is None:
        return event  # That has no need to be spelt out.
    seconds = None if duration is None else float(duration)
    return event._replace(label=label, duration=seconds, note=note or "")


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value & _FIELD)


def _note(text: str) -> bytes:
    data = re.sub(r"[\t\n\r\f\v]", " ", text).encode("latin-1", "replace")[:_LONGEST_NOTE]
    return _word(_AUX, len(data)) + data + bytes(len(data) % 2) if data else b""


def _skip(interval: int) -> bytes:
    return _word(_SKIP, 0) + struct.pack("<HH", (interval >> 16) & 0xFFFF, interval & 0xFFFF)


def write_annotations(
    events: Sequence[Annotation], descriptions: Mapping[str, str], fs: float, per_frame: int
) -> bytes:
    """Return a file of the events, timed in frames, or in samples if they fall between those."""
    events = by_onset(events)
    onsets = np.maximum(events.onsets, 0)
    if not np.allclose(onsets * fs, np.rint(onsets * fs), rtol=0, atol=_FRAME_TOLERANCE):
        fs *= per_frame
    times = np.rint(onsets * fs).astype(np.int64).data
    defined = _define_codes(events, descriptions)
    codes = CODES | defined
    spells_out = not all(_has_code(*pair, codes) for pair in zip(events, times, strict=True))

    data = bytearray().join(_opening_notes(fs, defined, descriptions))
    if not spells_out:
        data += _skip(-1) + _word(0, 1)
    before = 0
    channel = 0
    number = 0
    for event, time in zip(events, times, strict=True):
        while time - before > _FIELD:
            interval = min(time - before, 2**31 - 1)
            data += _skip(interval)
            before += interval
        if spells_out and not (_has_code(event, time, codes) and _as_spelt(event) is event):
            event = _spelt_out(event, time)
        data += _word(codes[event.label], time - before)
        if event.subtype:
            data += _word(_SUB, event.subtype)
        if event.channel != channel:
            data += _word(_CHAN, event.channel)
        if event.number != number:
            data += _word(_NUM, event.number)
        data += _note(event.note)
        before = time
        channel = event.channel
        number = event.number
    return bytes(data + _word(0, 0))


def _define_codes(events: Sequence[Annotation], descriptions: Mapping[str, str]) -> dict[str, int]:
    """Return a code for each label that is described, or short and unusual, while codes last."""
    used = dict.fromkeys(event.label for event in events if event.duration is None)
    described = [label for label in descriptions if re.fullmatch(r"[!-~]+", label)]
    short = [label for label in used if label not in CODES and _SHORT_LABEL.fullmatch(label)]
    labels = dict.fromkeys(described + short)
    free = (code for code in _FREE_CODES if SYMBOLS[code] not in used | labels)
    standard = {label: CODES[label] for label in labels if label in CODES}
    others = (label for label in labels if label not in CODES)
    return standard | dict(zip(others, free, strict=False))


def _opening_notes(
    fs: float, codes: dict[str, int], descriptions: Mapping[str, str]
) -> list[bytes]:
    notes = [_RESOLUTION + np.format_float_positional(fs, trim="-")]
    if codes:
        notes.append(_DEFINITIONS)
        for label, code in codes.items():
            notes.append(f"{code} {label} {descriptions.get(label) or label}")
        notes.append(_END_OF_DEFINITIONS)
    return [_word(_NOTE, 0) + _note(note) for note in notes]


def _has_code(event: Annotation, time: int, codes: dict[str, int]) -> bool:
    # Other readers take a comment on the first sample for a definition, and drop it.
    is_dropped = event.label == '"' and time == 0
    return event.label in codes and event.duration is None and not is_dropped


def _spelt_out(event: Annotation, time: int) -> Annotation:
    note = f"[{event.label}]"
    if event.duration is not None and 0 <= event.duration < np.inf:
        note += f" for {np.format_float_positional(event.duration + 0.0, trim='-')} s"
    if event.note:
        note += f": {event.note}"
    return event._replace(label='"' if time else "=", duration=None, note=note)
