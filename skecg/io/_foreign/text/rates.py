"""The sampling rate that the lines above a table state."""

import re
from typing import Any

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
# All are chosen.
LONGEST_PHRASE = 500
_INTERVALS = (1e-12, 1e12)
_LOWEST_WITH_DECIMALS = 10  # Hz. No ECG is sampled at 1.000 Hz, so that mark parts thousands.
LOWEST_UNNAMED = 100  # Hz. Below that, a frequency is more likely a filter's or the mains'.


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
