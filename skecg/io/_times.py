"""Start times as text."""

import datetime
import re

from dateutil import parser

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
#: A date with the name of its month, as in "04-Mar-2024", "2024-Mar-04" or "March 4, 2024".
NAMED_DATE = rf"\d{{1,4}}\.?[-/ ]?{_MONTH}\.?[-/ ]?\d{{1,4}}|{_MONTH}\.?[-/ ]\d\d?,?[-/ ]\d{{4}}"
# dateutil gets only what these find. In a whole line it would make a date of any number.
_DATE = re.compile(rf"(?i)(?<!\d)(?:{NAMED_DATE}|\d{{1,4}}[-./ ]\d\d?[-./ ]\d{{1,4}})(?!\d)")
_TIME = re.compile(
    r"(?i)(?<![\d:])(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d+))?(?!\d)"
    r" ?([AP]M)?( ?[-+]\d\d:?\d\d(?![-\d])|Z)?"
)
_YEAR = re.compile(r"[1-9]\d{3}")
_MILLISECONDS_A_DAY = 86_400_000
_LAST_DAY = 2_958_465  # Of the year 9999.


def parse_start(text: str | None) -> datetime.datetime | datetime.time | None:
    """Return the time, with or without its date, that `isoformat` has made a text of."""
    if not text:
        return None
    return (datetime.datetime if "T" in text else datetime.time).fromisoformat(text)


def _dates_in(text: str, day_first: bool) -> set[datetime.date]:
    """Return each valid reading of the date in `text`, if that has a whole year."""
    found = _DATE.search(text)
    if not (found and _YEAR.search(found[0])):
        return set()
    words = re.findall(r"(?i)\d+|(?<![a-z])[a-z]{3}", found[0])  # "Februar" starts as "Feb" does.
    if _YEAR.fullmatch(words[0]):
        orders = [False]
    else:
        orders = [True] if day_first or "." in found[0] else [True, False]
    try:
        return {parser.parse("-".join(words), dayfirst=order).date() for order in orders}
    except ValueError:
        return set()


def find_date(text: str, *, day_first: bool = False) -> datetime.date | None:
    """Return the date in `text`, if it can be read in only one way."""
    dates = _dates_in(text, day_first)
    return dates.pop() if len(dates) == 1 else None


def remark_on_date(text: str) -> str | None:
    """Return a warning if `text` has a date that `find_date` cannot be sure of."""
    written = _DATE.search(text)
    dates = _dates_in(text, day_first=False)
    if not written or len(dates) == 1:
        return None
    cause = "day and month cannot be told apart" if dates else "it is no whole, valid date"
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
