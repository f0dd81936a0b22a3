"""`Record.generations` as a comment, for the formats that have no field for it."""

import re
from dataclasses import replace

from skecg._core.record import Record

_COMMENT = "Lossy codings by skecg: "
_PATTERN = re.compile(rf"{_COMMENT}([0-9]{{1,18}})")


def generations_to_comment(record: Record) -> Record:
    """Return the record with a last comment in place of its generations, if it has any."""
    if not record.generations:
        return record
    comments = [*record.comments, f"{_COMMENT}{record.generations}"]
    return replace(record, comments=comments, generations=0)


def generations_from_comment(record: Record) -> Record:
    """Return the record with its generations in place of such a comment, if it has one."""
    counts = [int(match[1]) for match in map(_PATTERN.fullmatch, record.comments) if match]
    if not counts:
        return record
    comments = [text for text in record.comments if not _PATTERN.fullmatch(text)]
    return replace(record, comments=comments, generations=max(counts))
