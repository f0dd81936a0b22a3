"""From the bytes of a text file, which may be compressed by gzip, to its lines."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from skecg._io.expansion import open_plain

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Byte-order marks, DOS's end of file and padding go; typeset minus signs and spaces become plain.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\ufeff\x1a\0\u200b")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # Full-width forms.

# All are chosen.
_HEAD_BYTES = 2**16
_CHARACTERS_AT_ONCE = 2**20
# Digits in UTF-16 or UTF-32 leave all bytes but one empty. These are shares of zeros at one place.
_MOSTLY_ZERO = 0.8
_HARDLY_ZERO = 0.05
# The time that it takes to find out what a cell is grows with the square of its length.
_LONGEST_WORD = 4096
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{_LONGEST_WORD + 1}}}")


def find_encoding(path: Path) -> tuple[str, bool]:
    """Return the encoding, and whether the file shows it. Numbers are alike in all code pages."""
    with open_plain(path) as file:
        head = file.read(_HEAD_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, True
    body = head.rstrip(b"\0")
    for width in (4, 2):
        zeros = [body[i::width].count(0) * width / max(len(body), 1) for i in range(width)]
        n_empty = sum(share > _MOSTLY_ZERO for share in zeros)
        if n_empty == width - 1 and min(zeros[0], zeros[-1]) < _HARDLY_ZERO:
            order = "le" if zeros[0] < _HARDLY_ZERO else "be"
            return f"utf-{8 * width}-{order}", True
    if re.search(rb"[\x00-\x08]", body):
        raise ValueError(
            "this is not text, nor in another format that skecg reads. A WFDB data file needs "
            "its header beside it"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # The micro sign of a unit tells the DOS code pages from those of Windows.
        return "cp850" if b"\xe6V" in head else "cp1252", False
    return "utf-8", True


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
