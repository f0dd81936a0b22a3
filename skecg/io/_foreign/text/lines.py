"""From the bytes of a text file to its lines, and telling a table of samples from other text."""

import codecs
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from skecg.io._foreign.base import open_plain

# Byte-order marks, DOS's end of file and padding go; typeset minus signs and spaces become plain.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\ufeff\x1a\0\u200b")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # Full-width forms.

# A table has too few words to tell code pages apart, and would make UTF-8 pass for one of them.
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_MOST_CHAOS = 1.0  # Its default is for prose, and refuses a table with many signs and quotes.
_NOT_ASCII = bytes(range(128, 256))
_CONTROL = re.compile(r"[\x00-\x08]")
_WIDEST = 4  # The bytes of a character.
_HEAD_BYTES = 2**16
_CHARACTERS_AT_ONCE = 2**20
# The time that it takes to find out what a cell is grows with the square of its length.
_LONGEST_WORD = 4096
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{_LONGEST_WORD + 1}}}")

# Of the rows after the first, such a share must have words, and such a share words
# that no other row has. The notes beside samples are few, or repeat.
_LEAST_WORDED = 0.9
_LEAST_DISTINCT = 0.5
_FEWEST_ROWS = 2
_SNIFFED_CHARACTERS = 2**16

_CELL = re.compile(r"""[^\s,;|"']+""")
_LETTER = re.compile(r"[^\W\d_]")
# A number, with an exponent, in hexadecimal or with a unit; or a time of day.
_QUANTITY = re.compile(r"(?i)[-+]?[\d.]+(e[-+]?\d+)?[^\d_]{0,3}|0x[\da-f]+|.*\d:\d.*")


def find_encoding(path: Path) -> str:
    """Return the form of Unicode that a text file has, or else a code page of Western Europe."""
    with open_plain(path) as file:
        head = file.read(_HEAD_BYTES)
    n_before_padding = len(head.rstrip(b"\0"))
    head = head[: _WIDEST * math.ceil(n_before_padding / _WIDEST)]
    if len(head) == _HEAD_BYTES:  # It may end in half of a character.
        head = head.rstrip(_NOT_ASCII)
    # In the wide forms, digits and the ends of lines have bytes that are zero.
    forms = _UNICODE if b"\0" in head else ["utf_8"]
    reading = from_bytes(
        head, cp_isolation=forms, threshold=_MOST_CHAOS, preemptive_behaviour=False
    ).best()
    # The micro sign of a unit tells the code page of DOS from that of Windows.
    code_page = "cp850" if b"\xe6V" in head else "cp1252"
    encoding = reading.encoding if reading else code_page
    if _CONTROL.search(head.decode(encoding, "replace").rstrip("\0")):
        raise ValueError(
            "this is not text, nor in another format that skecg reads. A WFDB data file needs "
            "its header beside it"
        )
    return encoding


def _as_utf8_if_valid(line: str, encoding: str) -> str:
    """Return a line as UTF-8 if it can be that, so that one stray byte garbles no others."""
    try:
        return line.encode(encoding).decode()
    except UnicodeError:
        return line


def read_lines(path: Path, encoding: str, certain: bool) -> Iterator[str]:
    """Yield the lines, whatever ends them. Undecodable bytes become U+FFFD, which is no number."""
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not the name of a text encoding") from None
    with io.TextIOWrapper(open_plain(path), encoding, errors="replace") as file:
        while lines := file.readlines(_CHARACTERS_AT_ONCE):
            if not certain:
                lines = [
                    line if line.isascii() else _as_utf8_if_valid(line, encoding) for line in lines
                ]
            yield from plain_lines("".join(lines))


def plain_lines(text: str) -> list[str]:
    lines = text.translate(_PLAIN).removesuffix("\n").split("\n")
    if any(_LONG_WORD.search(line) for line in lines if len(line) > _LONGEST_WORD):
        raise ValueError(f"it has more than {_LONGEST_WORD:,} letters and digits in a row")
    return lines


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
