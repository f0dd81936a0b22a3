"""Moments as HL7 and DICOM write them: 20210403102030.25+0200."""

import datetime
import re

_STAMP = re.compile(r"(\d{8})(\d{4}(?:\d\d(?:\.\d+)?)?)([-+]\d{4})?")


def parse_stamp(text: str, zone: str = "") -> datetime.datetime | None:
    """Return the moment, if it is valid and has its minute. `zone` is for one that states none."""
    match = _STAMP.fullmatch(text.strip())
    if not match:
        return None
    own_zone = match[3] or (zone if re.fullmatch(r"[-+]\d{4}", zone) else "")
    try:
        return datetime.datetime.fromisoformat(f"{match[1]}T{match[2]}{own_zone}")
    except ValueError:
        return None
