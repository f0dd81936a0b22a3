"""Start times as text."""

import datetime
import re


def parse_start(text: str | None) -> datetime.datetime | datetime.time | None:
    """Return the time, with or without its date, that `isoformat` has made a text of."""
    if not text:
        return None
    return (datetime.datetime if "T" in text else datetime.time).fromisoformat(text)


_TIME = re.compile(
    r"(?i)(?<![\d:])(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d+))?(?!\d)"
    r" ?([AP]M)?( ?[-+]\d\d:?\d\d(?![-\d])|Z)?"
)
_DATE = re.compile(r"(?i)(?<!\d)(\d{1,4})[-./ ](\d\d?|[a-z]{3,9})[-./ ](\d{1,4})(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def find_date(text: str, *, day_first: bool = False) -> datetime.date | None:
    """Return the date in `text`, if it has a whole year and can be read in only one way."""
    match = _DATE.search(text)
    if not match:
        return None
    first, middle, last = match.groups()
    try:
        month = int(middle) if middle.isdigit() else _MONTHS.index(middle[:3].lower()) + 1
        year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
        if len(first) < 4 and middle.isdigit() and not day_first and "." not in match[0]:
            if max(day, month) <= 12 and day != month:
                return None
            month, day = sorted((month, day))
        return datetime.date(year, month, day) if year >= 1000 else None
    except ValueError:
        return None


def hour_of_day(hour: int, half: str) -> int:
    """Return the hour from 0 to 23, given one of a `half` of the day: "AM" or "PM"."""
    return hour % 12 + 12 if half.upper() == "PM" else hour % 12


def find_moment(
    text: str, *, day_first: bool = False
) -> tuple[datetime.datetime | datetime.time | None, bool]:
    """Return the time of day in `text`, with its date if that is clear; and whether all is kept."""
    match = _TIME.search(text)
    if not match:
        return None, False
    hour, minute, second = map(int, match.groups()[:3])
    if match[5]:
        hour = hour_of_day(hour, match[5])
    fraction = (match[4] or "0")[:6]
    zone = (match[6] or "").strip().upper()
    try:
        time = datetime.time.fromisoformat(f"{hour:02}:{minute:02}:{second:02}.{fraction}{zone}")
    except ValueError:
        return None, False
    rest = f"{text[: match.start()]} {text[match.end() :]}".strip()
    date = find_date(rest, day_first=day_first)
    return (datetime.datetime.combine(date, time), True) if date else (time, not rest)
