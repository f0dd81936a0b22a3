"""What the lines above a table say. Only the rate, names, units and start are taken from them."""

import datetime
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds", "millisekunden"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV", "volt": "V", "volts": "V"}
_VOLTS |= {
    f"{word}volt{s}": f"{letter}V"
    for word, letter in (("milli", "m"), ("micro", "u"))
    for s in ("", "s")
}
_OTHER_UNITS = {"mmhg", "nu", "adu", "counts", "%", "bpm", "ohm", "degc", "g", "au", "a.u."}

_TIME = re.compile(r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|stamp|^t$|^date")
_COUNTER = re.compile(
    r"(?i)^(samples? ?_?(#|n[or]\.?|num\w*|index|idx|id|interval)?|index|idx|n?seq\w*|n|nr\.?|no\.?|#|row|counter|unnamed: 0)$"
)
_RATE_KEY = re.compile(
    r"(?i)sampl\w*[ _-]*(rate|freq)|\bfs\b|\bs?rate\b|(abtast|mess)(rate|freq)|chantillonnage|muestreo|campionamento"
)
_NOT_RATE = re.compile(
    r"(?i)filter|filtre|notch|pass|cut|band|mains|line|netz|heart|pulse|herz|baud|bpm"
)
_NUMBER = r"(\d+(?:[.,]\d+)?)"


@dataclass
class Headings:
    names: list[str]  # "" where there is none.
    units: list[str | None]
    fs: float | None = None
    start: datetime.datetime | None = None
    chosen: list[str] | None = None  # The columns that the file itself calls signals.


def _plain(unit: str) -> str:
    return re.sub("[\u00b5\u03bc]", "u", unit.strip("()[] "))


def is_time_name(name: str) -> bool:
    return bool(_TIME.search(name)) or _plain(name).lower() in set(SECONDS) - {"h", "s", "min"}


def is_axis_name(name: str) -> bool:
    """Whether a column of this name numbers or times the rows."""
    return is_time_name(name) or bool(_COUNTER.match(name))


def _is_unit(cell: str) -> bool:
    unit = _plain(cell).lower()
    return bool(re.fullmatch(r"[(\[].*[)\]]|h+:mm.*", cell)) or any(
        unit in known for known in (SECONDS, _VOLTS, _OTHER_UNITS)
    )


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    if (match := re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]", cell)) and not match[2].isdigit():
        return match[1], _plain(match[2])
    match = re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)(\w+)", cell)
    if match and _plain(match[2]).lower() in (SECONDS if is_time_name(match[1]) else _VOLTS):
        return match[1], _plain(match[2])
    return cell, _plain(cell) if cell.lower() in SECONDS and is_time_name(cell) else None


def _json_items(value: Any) -> Iterator[tuple[str, Any]]:
    for key, item in value.items():
        yield from _json_items(item) if isinstance(item, dict) else [(key, item)]


def _items(lines: list[str]) -> Iterator[tuple[str, Any]]:
    """Keys and values: those of a line of JSON, or the two sides of a line's first separator."""
    for line in lines:
        try:
            yield from _json_items(json.loads(line[line.index("{") : line.rindex("}") + 1]))
        except ValueError:
            key, value = [*re.split(r"\s*[,;:=\t|]\s*", line.strip("#%/ \t\"'"), maxsplit=1), ""][
                :2
            ]
            yield key.strip("\"' "), value.strip(",;|\t\"' ")


def _find_rates(items: list[tuple[str, Any]]) -> set[float]:
    """The rates that are called one, or else all that are in hertz and belong to no filter."""
    named, other = set(), set()
    for key, value in items:
        text = f"{key} {value}"
        for phrase in re.split(r"[;|\t]|,\s", text):
            if _NOT_RATE.search(phrase):
                continue
            match = _RATE_KEY.search(phrase)
            if number := re.search(rf"(?i){_NUMBER}\W*(k?)(hz|hertz|sps|samples/s)\b", phrase) or (
                match and re.search(rf"{_NUMBER}()", phrase[match.end() :])
            ):
                rate = float(number[1].replace(",", ".")) * (
                    1000 if number[2] or "khz" in phrase.lower() else 1
                )
                if rate < 10 and re.fullmatch(r"\d[.,]\d{3}", number[1]):
                    rate *= 1000  # No ECG is sampled at 1.000 Hz.
                (named if match else other).add(rate)
    return (named or other) - {0.0}


def read_headings(
    lines: list[str], split: Callable[[str], list[str]], kinds: str, fs: float | None
) -> Headings:
    """Interpret the `lines` above data whose columns are of these `kinds`."""
    lines = [
        line for line in lines if re.search(r"\w", line) and not line.strip('"').startswith("sep=")
    ]
    width = len(kinds)
    headings = Headings([""] * width, [None] * width)

    def last_row() -> list[str] | None:
        cells = split(re.sub(r"^[#%]\s*(?=[^\W\d])", "", lines[-1])) if lines else []
        if width == 1 and re.search(r"[,;:=\t]\s*\S", "".join(cells)):
            return None  # A key and its value.
        fits = len(kinds.rstrip("-t")) <= len(cells) and not any(cells[width:])
        return (cells + [""] * width)[:width] if fits else None

    if cells := last_row():
        interval = re.fullmatch(rf"{_NUMBER} ?(\w+)", cells[0])
        if interval and interval[2] in SECONDS:
            headings.fs = _simplest_rate(interval[1].replace(",", "."), SECONDS[interval[2]])
        rest = cells[1:] if headings.fs else cells
        if all(_is_unit(cell) or not cell for cell in rest) and (
            width == 1 or len(lines) > 1 or headings.fs
        ):
            headings.units[width - len(rest) :] = [_plain(cell) or None for cell in rest]
            lines = lines[:-1]
    if (cells := last_row()) and not _find_rates(
        [(" ".join(cells), "")] if width == 1 else list(_items(lines[-1:])) * (not all(cells))
    ):
        # A single word above a single column is its name only if it could not be a person's.
        if width > 1 or len(lines) == 1 or _name_and_unit(cells[0])[1]:
            for i, cell in enumerate(cells):
                headings.names[i], unit = _name_and_unit(cell)
                headings.units[i] = headings.units[i] or unit
            lines = lines[:-1]
    _read_preamble(list(_items(lines)), headings, fs)
    headings.units = [unit and _VOLTS.get(unit.lower(), unit) for unit in headings.units]
    return headings


def _simplest_rate(interval: str, unit: float) -> float | None:
    """The rate with the fewest digits whose interval would be printed as `interval`."""
    if not float(interval):
        return None
    decimals, exact = len(interval.partition(".")[2]), 1 / float(interval) / unit
    if exact == round(exact):
        return exact
    rates = (round(exact, digits) for digits in range(8))
    return next((r for r in rates if r and round(1 / r / unit, decimals) == float(interval)), exact)


def _read_preamble(items: list[tuple[str, Any]], headings: Headings, fs: float | None) -> None:
    rates = _find_rates(items)
    if len(rates) > 1 and fs is None:
        listing = " and ".join(f"{rate:g}" for rate in sorted(rates))
        raise ValueError(f"the lines above the data name {listing} Hz; choose with fs (--fs)")
    headings.fs = headings.fs or (rates.pop() if len(rates) == 1 else None)
    for key, value in items:
        key = key.lower()
        if isinstance(value, list):
            if key.startswith("column") and len(value) <= len(headings.names):
                headings.names[: len(value)] = map(str, value)
            elif key.startswith("label"):
                headings.chosen = list(map(str, value))
        elif (unit := _plain(str(value))).lower() in _VOLTS and (
            len(unit) > 1 or re.match("uni|einheit", key)
        ):
            headings.units = [
                own or (None if is_axis_name(name) else unit)
                for name, own in zip(headings.names, headings.units, strict=True)
            ]
        elif (
            re.fullmatch("lead|channel|ableitung|kanal|d.rivation|derivaci.n", key)
            and len(headings.names) == 1
        ):
            headings.names[0] = str(value)
        elif re.search("record|start|aufzeich|enregistr", key) and (
            moment := re.match(
                r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?( ?[-+]\d\d:?\d\d|Z)?", str(value)
            )
        ):
            headings.start = datetime.datetime.fromisoformat(moment[0])
