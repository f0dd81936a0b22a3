"""Excel workbooks. Each sheet becomes text, and is read as any other table is."""

import importlib
import inspect
import re
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from skecg._utils.display import listed
from skecg._utils.errors import warn_of_result
from skecg.io._foreign.base import (
    Allowance,
    MultiRecordFormat,
    Part,
    ReadOptions,
    Refusal,
    UnknownFile,
    check_zip,
    parsing,
)
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.text.lines import are_worded, plain_lines
from skecg.io._foreign.workbook_as_text import SHEET_MARK, TOO_LARGE, convert

_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SIGNATURE = rb"PK|\xd0\xcf\x11\xe0"  # Of a zip, and of the container of older Office files.
_MAIN_PARTS = ("xl/workbook.xml", "xl/workbook.bin")
_OUT_OF_ROOM = re.compile("^memory allocation|Cell limit exceeded")  # As calamine says it.
_NUMBER = re.compile(r"(?:^|(?<=[\t,;]))[-+]?\d", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"(?:^|\t)[-+]?\d+,\d+$|\d,\d+\t", re.MULTILINE)

# A sheet of settings or of beats has over this many times fewer numbers than samples.
_LEAST_SIZE_RATIO = 20
_FEW_NUMBERS = 20  # A sheet with no more is left out without a warning.
_LEAST_SECONDS = 30
_BYTES_A_SECOND = 50_000
_WORDED_LINES = 1000


class _Sheet(NamedTuple):
    name: str
    text: str

    def lines(self) -> list[str]:
        return plain_lines(self.text)

    def __str__(self) -> str:
        return f"{self.name!r} ({self.text.count(chr(10)):,} rows)"


class Workbook(MultiRecordFormat):
    name = "excel"
    stand_in = ".csv"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        if file.suffix in _SUFFIXES:  # Many programs give a table of text such a name.
            return file.starts_with(_SIGNATURE)
        return any(name in _MAIN_PARTS for name in file.zipped_names)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        with parsing(path, "Excel", "python-calamine"):
            sheets = _chosen(path, _sheets(path), options.variable)
        return [Part(x.name, partial(self._read, path, x, options), str(x)) for x in sheets]

    def _read(self, path: Path, sheet: _Sheet, options: ReadOptions) -> OpenRecord:
        from skecg.io._foreign.text.files import naming
        from skecg.io._foreign.text.reader import checked_options, read_table

        given = checked_options(options)
        if "\t" in sheet.text:  # Or else a text file's lines may have landed in one column.
            given = given._replace(sep="\t")
        if not (given.decimal or _DECIMAL_COMMA.search(sheet.text)):  # Only in cells of text.
            given = given._replace(decimal=".")
        with naming(path) as remarks:
            record = read_table(iter(sheet.lines()), given, remarks)
        return OpenRecord(replace(record, name=path.stem, source_format=self.name), {})


def _sheets(path: Path) -> list[_Sheet]:
    importlib.import_module("python_calamine")  # So that it is missed here, and not over there.
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_zip(archive, path)
    allowance = Allowance(path)
    command = [
        sys.executable,
        "-P",
        inspect.getfile(convert),
        str(path),
        str(allowance.limit),
    ]
    seconds = _LEAST_SECONDS + path.stat().st_size / _BYTES_A_SECOND
    try:
        result = subprocess.run(command, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise ValueError(f"it was not read within {seconds:.0f} s") from None
    complaint = result.stderr.decode(errors="replace").strip()
    if result.returncode == TOO_LARGE or _OUT_OF_ROOM.search(complaint):
        raise allowance.refusal()
    if result.returncode:
        raise ValueError(complaint.rpartition("\n")[2].partition(": ")[2] or "its reader crashed")
    texts = result.stdout.decode().split(SHEET_MARK)[1:]
    return [_Sheet(*text.split("\n", 1)) for text in texts]


def _chosen(path: Path, sheets: list[_Sheet], variable: str | None) -> list[_Sheet]:
    """Return the sheet that is asked for, or else those that may hold samples."""
    if variable is not None:
        named = [sheet for sheet in sheets if sheet.name.casefold() == variable.casefold()]
        if not named:
            raise Refusal(
                f"it has no sheet {variable!r}; variable= (--variable) chooses among "
                f"{listed(sheets)}."
            )
        return named[:1]
    if not sheets:
        raise ValueError("it has no sheet")
    counts = {sheet: sum(1 for _ in _NUMBER.finditer(sheet.text)) for sheet in sheets}
    tables = [x for x in sheets if not are_worded(x.text.split("\n", _WORDED_LINES)[:-1])] or sheets
    most = max(counts[sheet] for sheet in tables)
    chosen = [sheet for sheet in tables if _LEAST_SIZE_RATIO * counts[sheet] > most] or tables[:1]
    left_out = [sheet for sheet in sheets if sheet not in chosen and counts[sheet] > _FEW_NUMBERS]
    if left_out:
        warn_of_result(
            f"{path}: the sheet {listed(left_out)} is left out; variable= (--variable) reads it."
        )
    return chosen
