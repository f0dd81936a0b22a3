"""WFDB annotation files, as annot(5) defines them.

The wfdb package is not used for these: it drops codes that it has no symbol for, and never
returns from some notes.
"""

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from skecg.io._record import Annotation

#: The symbol of each code. One that has none is its number in brackets.
_SYMBOLS = {
    code: symbol if symbol != " " else f"[{code}]"
    for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'.ljust(59))
    if code
}
_CODES = {symbol: code for code, symbol in _SYMBOLS.items()}
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_NOTE, _FIELD = _CODES['"'], 1023
_RESOLUTION = "## time resolution: "


def _entries(data: bytes) -> Iterator[dict[int, int | str]]:
    """Each annotation's fields by their codes, with its own code at 0 and its time at `_SKIP`."""
    words = np.frombuffer(data[: len(data) & ~1], "<u2").tolist()
    entry: dict[int, int | str] = {}
    place = time = 0
    while place < len(words) and words[place]:
        code, value = divmod(words[place], _FIELD + 1)
        place += 1
        if code == _SKIP:
            if place + 2 > len(words):
                raise ValueError("they end inside an interval")
            time += ((words[place] << 16 | words[place + 1]) ^ 2**31) - 2**31
            place += 2
        elif code == _AUX:
            entry[code] = data[2 * place :][: value & 255].decode("latin-1").rstrip("\0")
            place += ((value & 255) + 1) // 2
        elif code > _SKIP:
            entry[code] = value & 255 if code == _CHAN else ((value & 255) ^ 128) - 128
        else:
            yield entry
            time += value
            entry = {0: code, _SKIP: time, _NUM: entry.get(_NUM, 0), _CHAN: entry.get(_CHAN, 0)}
    if place >= len(words) and data:
        raise ValueError("they have no end mark")
    yield entry


def read_annotations(data: bytes, fs: float) -> list[Annotation]:
    """The events in a file of a record that has `fs` frames a second."""
    events, symbols, is_defining = [], dict(_SYMBOLS), False
    for entry in _entries(data):
        if not (code := int(entry.get(0, 0))):
            continue
        time, note = int(entry[_SKIP]), str(entry.get(_AUX, ""))
        if code == _NOTE and time == 0:
            if stated := re.fullmatch(rf"{_RESOLUTION}(\d+\.?\d*)", note):
                fs = float(stated[1]) or fs
                continue
            if note in ("## annotation type definitions", "## end of definitions"):
                is_defining = "end" not in note
                continue
            if is_defining and (defined := re.match(r"([0-9]+) (\S+)", note)):
                symbols[int(defined[1])] = defined[2]
                continue
        numbers = (int(entry.get(field, 0)) for field in (_SUB, _CHAN, _NUM))
        events.append(_annotation(time / fs, symbols[code], note, *numbers))
    return events


def _annotation(onset: float, symbol: str, note: str, *numbers: int) -> Annotation:
    """Undo what the writer does to an event that has a free text or a duration."""
    event = re.fullmatch(r"\[(.*)\](?: for (\d+\.?\d*) s)?(?:: (.*))?", note)
    if symbol in ('"', "=") and event:
        duration = float(event[2]) if event[2] else None
        return Annotation(onset, event[1], duration, event[3] or "", *numbers)
    return Annotation(onset, symbol, None, note, *numbers)


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value & _FIELD)


def _note(text: str) -> bytes:
    data = re.sub(r"[\t\n\r\f\v]", " ", text).encode("latin-1", "replace")[:255]
    return _word(_AUX, len(data)) + data + bytes(len(data) % 2) if data else b""


def write_annotations(events: Sequence[Annotation], fs: float, per_frame: int = 1) -> bytes:
    """A file of the events. They are timed in frames, or in samples if they fall between those."""
    events = sorted(events, key=lambda event: event.onset)
    onsets = np.maximum([event.onset for event in events], 0)
    if not np.allclose(onsets * fs, np.rint(onsets * fs), rtol=0, atol=1e-3):
        fs *= per_frame
    parts = [_word(_NOTE, 0), _note(_RESOLUTION + np.format_float_positional(fs, trim="-"))]
    before, channel, number = 0, 0, 0
    for event, time in zip(events, np.rint(onsets * fs).astype(np.int64).tolist(), strict=True):
        while time - before > _FIELD:
            skip = min(time - before, 2**31 - 1)
            parts += [_word(_SKIP, 0), struct.pack("<HH", skip >> 16, skip & 0xFFFF)]
            before += skip
        symbol, note = _symbol_and_note(event, at_start=time == 0)
        parts += [_word(_CODES[symbol], time - before)]
        parts += [_word(_SUB, event.subtype)] * (event.subtype != 0)
        parts += [_word(_CHAN, event.channel)] * (event.channel != channel)
        parts += [_word(_NUM, event.number)] * (event.number != number) + [_note(note)]
        before, channel, number = time, event.channel, event.number
    return b"".join(parts) + _word(0, 0)


def _symbol_and_note(event: Annotation, at_start: bool) -> tuple[str, str]:
    """WFDB has neither free labels nor durations, so those go into the note of a comment."""
    if event.label in _CODES and event.duration is None and not (at_start and event.label == '"'):
        return event.label, event.note
    note = f"[{event.label}]"
    if event.duration is not None:
        note += f" for {np.format_float_positional(event.duration, trim='-')} s"
    # Other readers take a comment on the first sample for a definition, and drop it.
    return "=" if at_start else '"', note + (f": {event.note}" if event.note else "")
