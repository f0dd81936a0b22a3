"""What the lines above a table say: its rate, names, units, gain and start."""

import datetime
import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skecg._core.lead import Lead
from skecg._core.vocabulary import names_no_waveform
from skecg._utils.units import is_unknown, microvolts, unit_factor
from skecg.io._foreign.scales import Scale, are_whole, make_lead
from skecg.io._times import find_moment, moment_of_days, remark_on_date

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "milliseconds", "millisekunden"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microsec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
RATE_KEY = re.compile(
    r"(?i)sampl\w*[ _-]*(rate|freq|frek)|\bfs\b|\bs?rate\b|(abtast|mess)(rate|freq)|chantillonnage"
    r"|muestreo|campionamento|amostragem|bemonster|próbkowani|vzorkov|örnekleme|mintavétel"
    r"|näytteenotto|дискретиз|выборк|サンプ|采样|取樣|採樣|샘플"
)
UNSIGNED_NUMBER = r"((?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)"
_NOT_RATE = re.compile(
    r"(?i)filt|notch|pass|cut|band|mains|line|netz|heart|pulse|herz|baud|bpm|фильтр|フィルタ|滤波|필터"
)
_HERTZ = (
    r"(?:hz|hertz\w*|herc\w*|sps|samples ?(?:/|per )s(?:ec\w*)?|гц|герц\w*|ヘルツ|赫[兹茲]|헤르츠)"
)
_IN_HERTZ = re.compile(rf"(?i)(?<![\d.,]){UNSIGNED_NUMBER}\W*([kк]?){_HERTZ}(?![a-z])")
_RANGE = re.compile(r"(?i)(\d|hz|dc) ?(-|~|to|\.\.) ?[\d.]")
_INTERVAL = re.compile(
    rf"(?i)\W*(?:(?:sampl\w*[ _]*)?(?:intervall?|period|dt)\W*{UNSIGNED_NUMBER} ?(\w+)\W*"
    rf"|{UNSIGNED_NUMBER} ?(\w+) ?/ ?sample\W*)"
)
LONGEST_PHRASE = 500
_INTERVALS = (1e-12, 1e12)
_LOWEST_WITH_DECIMALS = 10  # Hz. No ECG is sampled at 1.000 Hz, so that mark parts thousands.
LOWEST_UNNAMED = 100  # Hz. Below that, a frequency is more likely a filter's or the mains'.

_VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV", "volt": "V", "volts": "V"}
_VOLTS |= {
    f"{word}volt{s}": f"{letter}V"
    for word, letter in (("milli", "m"), ("micro", "u"))
    for s in ("", "s")
}
_OTHER_UNITS = {"mmhg", "nu", "adu", "counts", "%", "bpm", "ohm", "degc", "g", "au", "a.u."}


def plain_rate(text: str) -> float | None:
    """Return the number in a text that is nothing but a rate, such as "500" or "128,2 Hz"."""
    match = re.fullmatch(rf"(?i){UNSIGNED_NUMBER} ?(hz)?", text)
    return float(match[1].replace(",", ".")) if match else None


def rate_of_interval(interval: str, unit: str) -> float | None:
    """Return the rate with the fewest digits whose interval would be printed as `interval`."""
    interval = interval.replace(",", ".")
    seconds = SECONDS.get(re.sub("[µμ]", "u", unit.lower()))
    if not (seconds and _INTERVALS[0] < float(interval) < _INTERVALS[1]):
        return None
    mantissa, _, exponent = interval.lower().partition("e")
    decimals = len(mantissa.partition(".")[2]) - int(exponent or 0)
    exact = 1 / float(interval) / seconds
    if exact == round(exact):
        return exact
    rates = (round(exact, digits) for digits in range(8))
    same = (r for r in rates if r and round(1 / r / seconds, decimals) == float(interval))
    return next(same, exact)


def find_rates(items: list[tuple[str, Any]]) -> set[float]:
    """Return the rates that are called one, or else all in hertz that belong to no filter."""
    named: set[float] = set()
    other: set[float] = set()
    for key, value in items:
        text = f"{key} {value}".strip()
        # A line such as "0,004 s/sample" has been split at its decimal comma.
        whole = f"{key},{value}" if key.isdigit() else text
        interval = _INTERVAL.fullmatch(whole)
        if interval:
            named.add(rate_of_interval(*filter(None, interval.groups())) or 0.0)
            continue
        for phrase in re.split(r"[;|\t]|,\s", text):
            if _NOT_RATE.search(phrase) or len(phrase) > LONGEST_PHRASE:
                continue
            match = RATE_KEY.search(phrase)
            number = _IN_HERTZ.search(phrase)
            if match and not number:
                number = re.search(rf"{UNSIGNED_NUMBER}()", phrase[match.end() :])
            if not number:
                continue
            rate = float(number[1].replace(",", "."))
            if number[2] or "khz" in phrase.lower():
                rate *= 1000
            if rate < _LOWEST_WITH_DECIMALS and re.fullmatch(r"\d[.,]\d{3}", number[1]):
                rate *= 1000
            if match:
                named.add(rate)
            elif rate >= LOWEST_UNNAMED and not _RANGE.search(phrase):
                other.add(rate)
    return (named - {0.0}) or other


@dataclass
class Headings:
    names: list[str]  # "" where there is none.
    units: list[str | None]
    fs: float | None = None
    start: datetime.datetime | None = None
    chosen: list[str] | None = None  # The columns that the file itself calls signals.
    spare: Sequence[str] = ()  # The names of further columns, which most rows do not reach.
    lists_channels: bool = False
    items: list[tuple[str, Any]] = field(default_factory=list)  # The other lines' keys and values.
    remarks: list[str] = field(default_factory=list)


def _plain(unit: str) -> str:
    return re.sub("[\u00b5\u03bc]", "u", unit.strip("()[] "))


def spelt_unit(unit: str | None) -> str | None:
    """Return the usual symbol of a voltage such as "Volts", and any other unit as it is."""
    return _VOLTS.get(_plain(unit).lower().replace(" ", ""), unit) if unit else None


_TIME = re.compile(r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|stamp|^t$|^date")
_COUNTER = re.compile(
    r"(?i)^(samples? ?_?(#|n[or]\.?|num\w*|index|idx|id|interval)?"
    r"|index|idx|n?seq\w*|n|nr\.?|no\.?|#|row|counter|unnamed: 0)$"
)
_START_KEY = re.compile("record|start|aufzeich|enregistr")
_LEAD_KEY = re.compile("lead|channel|ableitung|kanal|d.rivation|derivaci.n")
_UNIT_KEY = re.compile(r"(?i)units?|einheit|unit[éà]|unidad")
_PERSONAL = re.compile(
    r"(?i)\b(name|nom|nombre|patient|subject|birth|born|dob|geburt\w*|naissance)\b"
)
_LEAD_NAME = re.compile(
    r"(?i)^(ml)?(i{1,3}|av[rlf]|v\d)$|e[ck]g|lead|ableitung|^ch\w* ?\d|signal|value|volt|amplitude"
)
# A lone V that may end a lead's name ("Lead V", "ECG V") or a unit that was split ("Ecg U V").
_V_OF_A_NAME = re.compile(
    r"(?i)(?:lead|ableitung|[_ ][um\u00b5\u03bcn]|micro|milli)[_ ]V$|(?:e[ck]g) V$"
)
_NAMES_KEY = re.compile(r"(?i)(channel|lead|signal)[ _]?(title|name|label)s?|(label|channel|lead)s")


def is_time_name(name: str) -> bool:
    return bool(_TIME.search(name)) or _plain(name).lower() in set(SECONDS) - {"h", "s", "min"}


def is_axis_name(name: str) -> bool:
    """Return whether a column of this name numbers or times the rows."""
    return is_time_name(name) or bool(_COUNTER.match(name))


def _is_unit(cell: str) -> bool:
    unit = _plain(cell).lower()
    listed = any(unit in known for known in (SECONDS, _VOLTS, _OTHER_UNITS))
    return listed or bool(re.fullmatch(r"[(\[].*[)\]]|.*h+:mm.*", cell))


def name_and_unit(cell: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]", cell)
    if match and not match[2].isdigit():
        return match[1], _plain(match[2])
    match = re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)(\w+)", cell)
    if match and _plain(match[2]).lower() in (SECONDS if is_time_name(match[1]) else _VOLTS):
        return (cell, None) if _V_OF_A_NAME.search(cell) else (match[1], _plain(match[2]))
    return cell, _plain(cell) if _is_unit(cell) and len(cell) > 1 else None


def _json_items(value: Any) -> Iterator[tuple[str, Any]]:
    for key, item in value.items():
        yield from _json_items(item) if isinstance(item, dict) else [(key, item)]


def _items(lines: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield keys and values: those of a line of JSON, or the two sides of a first separator."""
    for line in lines:
        try:
            yield from _json_items(json.loads(line[line.index("{") : line.rindex("}") + 1]))
        except (ValueError, RecursionError):
            key, value = [
                *re.split(r"\s*(?::=|[,;:=\t|])\s*", line.strip("#%/ \t\"'"), maxsplit=1),
                "",
            ][:2]
            yield key.strip("\"' "), value.strip(",;|\t\"' ")


def read_headings(
    lines: list[str], split: Callable[[str], list[str]], kinds: str, fs: float | None
) -> Headings:
    """Interpret the `lines` above data whose columns are of these `kinds`."""
    lines = [
        line for line in lines if re.search(r"\w", line) and not line.strip('"').startswith("sep=")
    ]
    headings = Headings([""] * len(kinds), [None] * len(kinds))
    names = split(lines[-1]) if lines else []
    if len(names) > len(kinds) > 1 and all(map(_is_word, names)):
        headings.spare = names[len(kinds) :]
        split = partial(_first_cells, split, len(kinds))
    # From the data upwards: perhaps a row of counts, one of units, and then one of names.
    for take in (_take_counts, _take_units, _take_names):
        cells = _as_row(lines[-1], split, kinds) if lines else None
        if cells and take(cells, kinds, len(lines), headings):
            lines.pop()
    _read_channel_list(lines, headings, kinds)
    headings.items = list(_items(lines))
    _read_preamble(headings.items, headings, kinds, fs)
    headings.units = list(map(spelt_unit, headings.units))
    return headings


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell))


def _first_cells(split: Callable[[str], list[str]], count: int, line: str) -> list[str]:
    return split(line)[:count]


def _as_row(line: str, split: Callable[[str], list[str]], kinds: str) -> list[str] | None:
    """Return a cell for each column, unless the line has another width, or is a key and value."""
    cells = split(re.sub(r"^[#%]\s*(?=[^\W\d])", "", line))
    width = len(kinds)
    if len(cells) < len(kinds.rstrip("-t")) or any(cells[width:]) or _PERSONAL.search(cells[0]):
        return None
    is_setting = width == 1 and re.search(r"[,;:=\t]\s*\S", cells[0])
    if is_setting or re.search(r"[:=]$|:=", cells[0]) or any(map(_UNIT_KEY.fullmatch, cells[:2])):
        return None
    return (cells + [""] * width)[:width]


def _take_counts(cells: list[str], kinds: str, n_lines: int, headings: Headings) -> bool:
    """Return whether this is a row such as "1000 samples", which says nothing new."""
    counts = [re.fullmatch(r"\d+ (\w{4,})", cell) for cell in cells if cell]
    return bool(counts) and all(count and count[1].lower() not in SECONDS for count in counts)


def _take_units(cells: list[str], kinds: str, n_lines: int, headings: Headings) -> bool:
    cells = cells.copy()
    for i, cell in enumerate(cells):
        interval = re.fullmatch(rf"{UNSIGNED_NUMBER} ?(\w+)", cell)
        if interval and interval[2] in SECONDS:
            headings.fs = rate_of_interval(*interval.groups())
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
    pairs = list(map(name_and_unit, cells))
    is_setting = RATE_KEY.search(cells[0]) or re.match("(?i)gain|resolution|sensitivity", cells[0])
    if is_setting or (find_rates([(cells[0], "")]) and not any(cells[1:])):
        return False
    # A line above a single column is its name only if it could not be a person's.
    if kinds.rstrip("-") == "n" and not (pairs[0][1] or _LEAD_NAME.search(cells[0])):
        return False
    headings.names = [name for name, _ in pairs]
    headings.units = [above or unit for above, (_, unit) in zip(headings.units, pairs, strict=True)]
    return True


def _signal_columns(headings: Headings, kinds: str, count: int) -> list[int]:
    """Return the columns of so many signals, if only they, or they and one before, hold numbers."""
    columns = [i for i, kind in enumerate(kinds) if kind == "n"]
    times = [i for i in columns if (headings.units[i] or "").lower() in SECONDS]
    named = [i for i in columns if i not in times and not is_axis_name(headings.names[i])]
    is_unknown = len(columns) == count + 1 and not headings.names[columns[0]]
    return named if len(named) == count else columns[1:] if is_unknown else []


def _read_channel_list(lines: list[str], headings: Headings, kinds: str) -> None:
    """Take a line such as "2 channels", and then a line with each name and one with its unit."""
    for place, line in enumerate(lines):
        match = re.fullmatch(r"(?i)\W*(\d{1,3}) (channels?|kan[aä]le?|canaux|canal\w*)\W*", line)
        if match:
            rest = [text.strip(',;\t" ') for text in lines[place + 1 :]]
            columns = _signal_columns(headings, kinds, int(match[1]))
            if len(rest) >= 2 * len(columns) > 0 and _is_unit(rest[1]):
                for i, name, unit in zip(columns, rest[::2], rest[1::2], strict=False):
                    headings.names[i] = name
                    headings.units[i] = _plain(unit)
                headings.lists_channels = True
                del lines[place:]
                return


def _read_preamble(
    items: list[tuple[str, Any]], headings: Headings, kinds: str, fs: float | None
) -> None:
    rates = find_rates(items)
    if len(rates) > 1 and fs is None:
        listing = " and ".join(f"{rate:g}" for rate in sorted(rates))
        raise ValueError(f"the lines above the data name {listing} Hz; choose with fs (--fs)")
    headings.fs = headings.fs or (rates.pop() if len(rates) == 1 else None)
    signals = [
        i for i, kind in enumerate(kinds) if kind == "n" and not is_axis_name(headings.names[i])
    ]
    for key, value in items:
        key = key.lower()
        unit = _plain(re.split(r"[,;\t]", str(value))[0])
        cells = [cell.strip("\"' ") for cell in re.split(r"[\t;|]|,(?!\d)|(?<!\d),", str(value))]
        columns = _signal_columns(headings, kinds, len(cells))
        units = [_plain(cell.rpartition(" ")[2]) for cell in cells]
        if isinstance(value, list):
            if key.startswith("column") and len(value) <= len(headings.names):
                headings.names[: len(value)] = map(str, value)
            elif key.startswith("label"):
                headings.chosen = list(map(str, value))
        elif columns and _NAMES_KEY.fullmatch(key) and all(map(_is_word, cells)):
            for i, name in zip(columns, cells, strict=True):
                headings.names[i] = headings.names[i] or name
        elif key == "unitname":  # LabChart's, of the channels that it converts from their Range.
            if not columns:
                raise ValueError("its line UnitName does not have a cell for each channel")
            for i, cell in zip(columns, cells, strict=True):
                headings.units[i] = headings.units[i] if cell == "*" else cell or None
        elif key == "exceldatetime" and (days := re.match(UNSIGNED_NUMBER, cells[0])):
            headings.start = moment_of_days(float(days[0].replace(",", ".")))
        elif (
            columns
            and (len(cells) > 1 or key == "range")
            and re.match("unit|range", key)
            and any(map(_is_unit, units))
        ):
            for i, own in zip(columns, units, strict=True):
                is_none = re.fullmatch(r"[-+*\d.,]*", own)
                headings.units[i] = headings.units[i] or (None if is_none else own)
        elif len(cells) > 1 and len(set(filter(_is_unit, units))) > 1:
            continue  # Several units, and nothing to say whose they are.
        elif unit.lower() in _VOLTS and (len(unit) > 1 or _UNIT_KEY.match(key)):
            for i in signals:
                headings.units[i] = headings.units[i] or unit
        elif _LEAD_KEY.fullmatch(key) and len(signals) == 1:
            headings.names[signals[0]] = headings.names[signals[0]] or str(value)
        elif _START_KEY.search(key):
            headings.start = _dated(str(value), headings) or headings.start
    values = {key.lower(): value for key, value in items}
    date_and_time = f"{values.get('date')} {values.get('time')}"
    headings.start = headings.start or _dated(date_and_time, headings)


def _dated(text: str, headings: Headings) -> datetime.datetime | None:
    moment, _ = find_moment(text)
    remark = moment and remark_on_date(text)
    if remark:
        headings.remarks.append(remark)
    return moment if isinstance(moment, datetime.datetime) else None


def with_stated_gain(
    leads: list[Lead], items: list[tuple[str, Any]], remarks: list[str]
) -> list[Lead]:
    """Return the leads, with those of counts scaled as the keys and their values say."""
    found = set(filter(None, (_statement(key, value, len(leads)) for key, value in items)))
    gains = {x for x in found if x.field in ("gain", "step")}
    shifts = found - gains
    gains = {x for x in gains if x.unit} or gains  # Beside those, a bare one is an amplifier's.
    if not gains or any(microvolts(x.unit) and not are_whole(x.signal) for x in leads):
        return leads  # Such values are in their unit already.
    gain = min(gains)
    stated = {x.field: x.numbers for x in (gain, *shifts)}
    if len(stated) < len(gains | shifts):
        stated["gain"] = (math.nan,) * len(leads)
    return [
        _scaled(lead, Scale(gain.unit or lead.unit, **{x: stated[x][i] for x in stated}), remarks)
        for i, lead in enumerate(leads)
    ]


class _Statement(NamedTuple):
    field: str
    unit: str
    #: One for each lead: NaN if the line does not make it clear.
    numbers: tuple[float, ...]


_COUNT = r"(?:counts?|units?|ad[cu]|lsb|bits?|digits?)"
_VOLTAGE = r"(?<![^\W\d_])(?P<unit>([mun\u00b5\u03bc]|milli ?|micro ?)?v(olts?)?)"
_PER = r"[ _]?(?:/|per)[ _]?"
_ONLY_NUMBERS = rf"( \({_COUNT}\))?: [^a-df-z]*{_COUNT}?$"
_OF_A_GAIN = re.compile(rf"(?i){_VOLTAGE}|{_COUNT}|per|(?<=\d)e")
_THOUSANDS = re.compile(r"\b[1-9]\d{0,2},\d{3}\b")
#: The field of `Scale` that "key: value" states, by the first of these patterns that it has.
_FIELDS = [
    (None, r"[mc]m ?/|/ ?([mc]m|div)|v/v"),  # The gain of the paper, or of an amplifier.
    ("step", rf"{_VOLTAGE}{_PER}{_COUNT}"),
    ("gain", rf"{_PER}{_VOLTAGE}\b"),
    ("gain", rf"^1 ?{_VOLTAGE}: .*{_COUNT}"),
    ("step", rf"(resolution|sensitivity|lsb|factor).*?{_VOLTAGE}\b"),
    ("step", rf"^((scale|scaling|conversion)[ _]?(factor)?|multiplier){_ONLY_NUMBERS}"),
    ("gain", rf"^(adc[ _]?)?gains?{_ONLY_NUMBERS}"),
    ("baseline", rf"^(baseline|(adc[ _]?)?zero)s?{_ONLY_NUMBERS}"),
    ("offset", r"^(adc[ _]?)?offsets?\b"),
]


def _statement(key: str, value: Any, n_leads: int) -> _Statement | None:
    line = f"{key}: {value}"[:LONGEST_PHRASE]
    searches = ((field, re.search(pattern, line, re.I)) for field, pattern in _FIELDS)
    field, match = next((pair for pair in searches if pair[1]), (None, None))
    text = re.sub(r"(?i)\d+[ -]?bits?|\b1 ?(lsb|count)", "", str(value or key))
    if not (field and match and re.search(r"\d", text)):
        return None
    is_about_more = value and re.search(r"[^\W\d]", _OF_A_GAIN.sub("", text))
    readings = set() if is_about_more else _readings(text, n_leads)
    numbers = readings.pop() if len(readings) == 1 else (math.nan,) * n_leads
    return _Statement(field, spelt_unit(match.groupdict().get("unit")) or "", numbers)


def _readings(text: str, n_leads: int) -> set[tuple[float, ...]]:
    """Return each way in which a text has one number for all leads, or one for each."""
    readings = set()
    # A comma is a decimal mark, or lies between two numbers of which the second has no 0 in front.
    for spelt in (text, re.sub(r",(?!0\d)", " ", text)):
        found = re.findall(rf"(?<![\w.])(-?){UNSIGNED_NUMBER}", spelt)
        numbers = [float(sign + digits.replace(",", ".")) for sign, digits in found]
        if len(numbers) in (1, n_leads) and not _THOUSANDS.search(spelt):
            readings.add(tuple(np.resize(numbers, n_leads).tolist()))
    return readings


def _scaled(lead: Lead, scale: Scale, remarks: list[str]) -> Lead:
    own_size = microvolts(lead.unit)
    is_of_counts = (own_size or is_unknown(lead.unit)) and not names_no_waveform(lead.name)
    if not (is_of_counts and microvolts(scale.unit)):  # Without a unit, a gain says nothing.
        return lead
    scaled = make_lead(lead.name, lead.signal, lead.fs, scale, remarks)
    if own_size is None or own_size > 1:  # Whole millivolts can only be counts.
        return scaled
    gain = scaled.gain * unit_factor(lead.unit, scale.unit)
    if abs(gain) <= 1 and are_whole(np.round(lead.signal * gain, 6)):  # They lie on its grid.
        return lead
    raise ValueError(
        f"{lead.name} may be in {lead.unit} as it says, or in counts of the gain that is stated; "
        "take the unit or the gain out of the file"
    )
