"""A program that writes the sheets of a workbook as text with tabs.

    python workbook_as_text.py WORKBOOK MOST_CHARACTERS

It runs in a process of its own, with little memory. calamine makes room for every cell between a
sheet's first and its last, and ends the process if it cannot. Two cells can take gigabytes.
"""

import datetime
import sys
from contextlib import suppress

#: Starts the line with a sheet's name.
SHEET_MARK = "\f"
#: The exit status if the text is longer than is allowed.
TOO_LARGE = 3

# The memory that it may have, in bytes and for each character that is allowed.
_LEAST_MEMORY = 2**28
_MEMORY_A_CHARACTER = 12


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, datetime.date):  # Midnight, among times.
        return f"{cell}T00:00:00"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).replace('"', "'").split())


def _limit_memory(n_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (n_bytes, n_bytes))


def convert(path: str, room: int) -> int:
    """Write the text, and return the exit status."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    _limit_memory(_LEAST_MEMORY + _MEMORY_A_CHARACTER * room)
    with open(path, "rb") as file:  # By its content, whatever its suffix says.
        workbook = CalamineWorkbook.from_filelike(file)
    for entry in workbook.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(entry.name)
        if sheet.height * sheet.width > room:
            return TOO_LARGE
        first_row = sheet.start[0] if sheet.start else 0
        # Empty lines keep the numbers of the rows.
        sys.stdout.buffer.write(f"{SHEET_MARK}{_text(entry.name)}\n".encode() + b"\n" * first_row)
        for row in sheet.to_python():
            room -= sys.stdout.buffer.write("\t".join(map(_text, row)).encode() + b"\n")
            if room < 0:
                return TOO_LARGE
    return 0


if __name__ == "__main__":
    try:
        sys.exit(convert(sys.argv[1], int(sys.argv[2])))
    except MemoryError:
        sys.exit(TOO_LARGE)
