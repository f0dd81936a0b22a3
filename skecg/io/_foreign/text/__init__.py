"""Delimited text. One reader takes it in four steps: lines, dialect, headings, time."""
