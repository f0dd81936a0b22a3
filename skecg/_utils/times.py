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
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
#: A date with the name of its month, as in "04-Mar-2024", "2024-Mar-04" or "March 4, 2024".
NAMED_DATE = rf"\d{{1,4}}\.?[-/ ]?{_MONTH}\.?[-/ ]?\d{{1,4}}|{_MONTH}\.?[-/ ]\d\d?,?[-/ ]\d{{4}}"

_MILLISECONDS_A_DAY = 86_400_000
_LAST_DAY = 2_958_465  # Of the year 9999.

_DATE = re.compile(r"(?i)(?<!\d)(\d{1,4})[-./ ](\d\d?)[-./ ](\d{1,4})(?!\d)")
_NAMED_DATE = re.compile(rf"(?i)(?<!\d)(?:{NAMED_DATE})(?!\d)")


def find_date(text: str, *, day_first: bool = False) -> datetime.date | None:
    """Return the date in `text`, if it has a whole year and can be read in only one way."""
    named = _NAMED_DATE.search(text)
    numeric = _DATE.search(text)
    if named:
        first, last = re.findall(r"\d+", named[0])
        month = _MONTHS.index(re.findall("[a-z]{3}", named[0].casefold())[0]) + 1
    elif numeric:
        first, middle, last = numeric.groups()
        month = int(middle)
    else:
        return None
    year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
    if not named and numeric and len(first) < 4 and not day_first and "." not in numeric[0]:
        if max(day, month) <= len(_MONTHS) and day != month:
            return None
        month, day = sorted((month, day))
    try:
        return datetime.date(year, month, day) if year >= 1000 else None
    except ValueError:
        return None


def remark_on_date(text: str) -> str | None:
    """Return a warning if `text` has a date that `find_date` cannot be sure of."""
    written = _NAMED_DATE.search(text) or _DATE.search(text)
    if not written or find_date(text):
        return None
    is_two_dates = find_date(text, day_first=True) is not None
    cause = "day and month cannot be told apart" if is_two_dates else "it is no whole, valid date"
    return f"The date {written[0]} is left out of the start, since {cause}."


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


def moment_of_days(days: float) -> datetime.datetime | None:
    """Return the moment so many days after Excel's day 0, to a millisecond, if it is a date."""
    if not 0 < days < _LAST_DAY:
        return None
    milliseconds = round(days * _MILLISECONDS_A_DAY)
    return datetime.datetime(1899, 12, 30) + datetime.timedelta(milliseconds=milliseconds)
