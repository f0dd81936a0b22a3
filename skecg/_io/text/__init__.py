"""One reader for delimited text, in four steps: lines, dialect, headings, time."""

from skecg._io.text.reader import read_text

__all__ = ["read_text"]
