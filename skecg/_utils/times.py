"""Start times as text."""

import datetime


def parse_start(text: str | None) -> datetime.datetime | datetime.time | None:
    """The inverse of `isoformat`, for a time with or without its date."""
    if not text:
        return None
    return (datetime.datetime if "T" in text else datetime.time).fromisoformat(text)
