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
    r"(?i)^(samples? ?_?(#|n[or]\.?|num\w*|index|idx|id|interval)?"
    r"|index|idx|n?seq\w*|n|nr\.?|no\.?|#|row|counter|unnamed: 0)$"
)
_RATE_KEY = re.compile(
    r"(?i)sampl\w*[ _-]*(rate|freq)|\bfs\b|\bs?rate\b|(abtast|mess)(rate|freq)"
    r"|chantillonnage|muestreo|campionamento"
)
_NOT_RATE = re.compile(
    r"(?i)filter|filtre|notch|pass|cut|band|mains|line|netz|heart|pulse|herz|baud|bpm"
)
_START_KEY = re.compile("record|start|aufzeich|enregistr")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?( ?[-+]\d\d:?\d\d|Z)?")
_LEAD_KEY = re.compile("lead|channel|ableitung|kanal|d.rivation|derivaci.n")
_UNIT_KEY = re.compile(r"(?i)units?|einheit|unit[éà]|unidad")
_PERSONAL = re.compile(
    r"(?i)\b(name|nom|nombre|patient|subject|birth|born|dob|geburt\w*|naissance)\b"
)
_LEAD_NAME = re.compile(
    r"(?i)^(ml)?(i{1,3}|av[rlf]|v\d)$|e[ck]g|lead|ableitung|^ch\w* ?\d|signal|value|volt|amplitude"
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
    listed = any(unit in known for known in (SECONDS, _VOLTS, _OTHER_UNITS))
    return listed or bool(re.fullmatch(r"[(\[].*[)\]]|h+:mm.*", cell))


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    if (match := re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]", cell)) and not match[2].isdigit():
        return match[1], _plain(match[2])
    match = re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)(\w+)", cell)
    if match and _plain(match[2]).lower() in (SECONDS if is_time_name(match[1]) else _VOLTS):
        return match[1], _plain(match[2])
    return cell, _plain(cell) if _is_unit(cell) and len(cell) > 1 else None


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
    named: set[float] = set()
    other: set[float] = set()
    for key, value in items:
        text = f"{key} {value}"
        for phrase in re.split(r"[;|\t]|,\s", text):
            if _NOT_RATE.search(phrase):
                continue
            match = _RATE_KEY.search(phrase)
            number = re.search(rf"(?i){_NUMBER}\W*(k?)(hz|hertz|sps|samples/s)\b", phrase)
            if match and not number:
                number = re.search(rf"{_NUMBER}()", phrase[match.end() :])
            if number:
                multiple = 1000 if number[2] or "khz" in phrase.lower() else 1
                rate = float(number[1].replace(",", ".")) * multiple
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
    headings = Headings([""] * len(kinds), [None] * len(kinds))
    # From the data upwards: perhaps a row of units, and then one of names.
    for take in (_take_units, _take_names):
        if (
            lines
            and (cells := _as_row(lines[-1], split, kinds))
            and take(cells, kinds, len(lines), headings)
        ):
            lines.pop()
    _read_preamble(list(_items(lines)), headings, kinds, fs)
    headings.units = [
        unit and _VOLTS.get(unit.lower().replace(" ", ""), unit) for unit in headings.units
    ]
    return headings


def _as_row(line: str, split: Callable[[str], list[str]], kinds: str) -> list[str] | None:
    """A cell for each column, unless the line is of another width, or a key and its value."""
    cells, width = split(re.sub(r"^[#%]\s*(?=[^\W\d])", "", line)), len(kinds)
    if len(cells) < len(kinds.rstrip("-t")) or any(cells[width:]) or _PERSONAL.search(cells[0]):
        return None
    is_setting = width == 1 and re.search(r"[,;:=\t]\s*\S", cells[0])
    if is_setting or any(map(_UNIT_KEY.fullmatch, cells[:2])):
        return None
    return (cells + [""] * width)[:width]


def _take_units(cells: list[str], kinds: str, n_lines: int, headings: Headings) -> bool:
    cells = cells.copy()
    for i, cell in enumerate(cells):
        if (interval := re.fullmatch(rf"{_NUMBER} ?(\w+)", cell)) and interval[2] in SECONDS:
            headings.fs = _simplest_rate(interval[1].replace(",", "."), SECONDS[interval[2]])
            cells[i] = ""
    known = [
        _is_unit(cell) or cell in ("", "-")
        for cell, kind in zip(cells, kinds, strict=True)
        if kind == "n"
    ]
    most = 2 * sum(known) > len(known)
    half = 2 * sum(known) == len(known) and n_lines > 1 and any(map(_is_unit, cells))
    if not (most or half):
        return False
    if len(cells) > 1 and n_lines == 1 and not headings.fs:
        return False  # The only row, as in "ms,mV", has to serve for the names.
    headings.units = [None if cell in ("", "-") else _plain(cell) for cell in cells]
    return True


def _take_names(cells: list[str], kinds: str, n_lines: int, headings: Headings) -> bool:
    pairs = list(map(_name_and_unit, cells))
    if _RATE_KEY.search(cells[0]) or (_find_rates([(cells[0], "")]) and not any(cells[1:])):
        return False
    # A line above a single column is its name only if it could not be a person's.
    if kinds.rstrip("-") == "n" and not (pairs[0][1] or _LEAD_NAME.search(cells[0])):
        return False
    headings.names = [name for name, _ in pairs]
    headings.units = [above or unit for above, (_, unit) in zip(headings.units, pairs, strict=True)]
    return True


def _simplest_rate(interval: str, unit: float) -> float | None:
    """The rate with the fewest digits whose interval would be printed as `interval`."""
    if not float(interval):
        return None
    decimals, exact = len(interval.partition(".")[2]), 1 / float(interval) / unit
    if exact == round(exact):
        return exact
    rates = (round(exact, digits) for digits in range(8))
    return next((r for r in rates if r and round(1 / r / unit, decimals) == float(interval)), exact)


def _read_preamble(
    items: list[tuple[str, Any]], headings: Headings, kinds: str, fs: float | None
) -> None:
    rates = _find_rates(items)
    if len(rates) > 1 and fs is None:
        listing = " and ".join(f"{rate:g}" for rate in sorted(rates))
        raise ValueError(f"the lines above the data name {listing} Hz; choose with fs (--fs)")
    headings.fs = headings.fs or (rates.pop() if len(rates) == 1 else None)
    signals = [
        i for i, kind in enumerate(kinds) if kind == "n" and not is_axis_name(headings.names[i])
    ]
    for key, value in items:
        key, unit = key.lower(), _plain(re.split(r"[,;\t]", str(value))[0])
        if isinstance(value, list):
            if key.startswith("column") and len(value) <= len(headings.names):
                headings.names[: len(value)] = map(str, value)
            elif key.startswith("label"):
                headings.chosen = list(map(str, value))
        elif unit.lower() in _VOLTS and (len(unit) > 1 or _UNIT_KEY.match(key)):
            for i in signals:
                headings.units[i] = headings.units[i] or unit
        elif _LEAD_KEY.fullmatch(key) and len(signals) == 1:
            headings.names[signals[0]] = headings.names[signals[0]] or str(value)
        elif _START_KEY.search(key) and (moment := _MOMENT.match(str(value))):
            headings.start = datetime.datetime.fromisoformat(moment[0])
