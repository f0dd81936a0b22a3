"""Telling a table of labels, or a text for people, from a table of samples."""

import re
from collections.abc import Iterable
from pathlib import Path

from skecg.io._foreign.text.lines import find_encoding

# All are chosen. Of the rows after the first, such a share must have words, and such a share words
# that no other row has. The notes beside samples are few, or repeat.
_LEAST_WORDED = 0.9
_LEAST_DISTINCT = 0.5
_FEWEST_ROWS = 2
_SNIFFED_CHARACTERS = 2**16

_CELL = re.compile(r"""[^\s,;|"']+""")
_LETTER = re.compile(r"[^\W\d_]")
# A number, with an exponent, in hexadecimal or with a unit; or a time of day.
_QUANTITY = re.compile(r"(?i)[-+]?[\d.]+(e[-+]?\d+)?[^\d_]{0,3}|0x[\da-f]+|.*\d:\d.*")


def has_words_for_rows(path: Path) -> bool:
    """Return `are_worded` of the first lines of a file."""
    try:
        encoding = find_encoding(path)
    except ValueError:
        return False
    with path.open(encoding=encoding, errors="replace") as file:
        return are_worded(file.read(_SNIFFED_CHARACTERS).splitlines())


def are_worded(lines: Iterable[str]) -> bool:
    """Return whether nearly each row of a text has words of its own, such as a record's name."""
    text = "\n".join(lines)[:_SNIFFED_CHARACTERS]
    rows = [line for line in text.splitlines() if _CELL.search(line)][1:]
    if len(rows) < _FEWEST_ROWS or not any(map(_words, rows[-_FEWEST_ROWS:])):
        return False
    worded = list(filter(None, map(_words, rows)))
    is_mostly_worded = len(worded) >= _LEAST_WORDED * len(rows)
    return is_mostly_worded and len(set(worded)) > _LEAST_DISTINCT * len(rows)


def _words(line: str) -> tuple[str, ...]:
    cells = _CELL.findall(line)
    return tuple(cell for cell in cells if _LETTER.search(cell) and not _QUANTITY.fullmatch(cell))
