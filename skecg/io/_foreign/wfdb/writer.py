"""Writing WFDB records.

The header and the samples are written here because `wfdb.wrsamp` needs the whole record in
memory, and fails on leads without a sample and on names with a dot.
"""

import datetime
import math
import re
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np

from skecg._core.lead import Lead
from skecg._core.record import Record
from skecg._utils import spec
from skecg.io._foreign.counts import IntegerScale, fit_counts, measure_leads
from skecg.io._foreign.wfdb.annotations import write_annotations
from skecg.io._foreign.wfdb.reader import NO_UNIT, UNIT_NOTE

_WRITTEN_AT_ONCE = 2**20  # Chosen.
_MOST_PARTS = 10_000  # Chosen: the largest denominator in the ratio of two rates.
_LARGEST = 2**31 - 1  # Of a sample. The lowest value of 32 bits marks a gap.


def write_wfdb(record: Record, path: Path) -> None:
    """Write the header at `path`, and beside it the samples and any annotations."""
    name = re.sub(r"[^-\w]", "_", path.stem, flags=re.ASCII)
    # The checksum keeps "a.b" and "a_b" from sharing a data file.
    data = (
        name + ("" if name == path.stem else f"-{zlib.crc32(bytes(Path(path.stem))):08x}") + ".dat"
    )
    fs, per_frame = frame_rate(record)
    n_frames = max(
        -(-len(lead.samples) // n) for lead, n in zip(record.leads, per_frame, strict=True)
    )
    if sum(per_frame) > spec.MAX_FRAME_SAMPLES:
        raise ValueError("WFDB cannot hold these rates: they are no simple multiples of one rate.")
    advice = "NumPy and text files hold any value."
    extents = measure_leads(record)
    counts = fit_counts(record, extents, -_LARGEST, _LARGEST, whole_baseline=True, advice=advice)
    bits = 16 if all(-(2**15) < c.low <= c.high < 2**15 for c in counts) else 32
    first, sums = _write_samples(record, path.with_name(data), counts, per_frame, n_frames, bits)

    lines = [f"{name} {len(counts)} {_number(fs)} {n_frames}{_start(record)}"]
    for i, lead in enumerate(record.leads):
        layout = f"{bits}x{per_frame[i]}" if per_frame[i] > 1 else bits
        calibration = f"{_number(counts[i].gain)}({round(counts[i].baseline)})/{_unit(lead)}"
        checksum = (sums[i] + 2**15) % 2**16 - 2**15
        converter = f"{max(lead.adc_bits or bits, 0)} {lead.adc_zero}"
        description = " ".join(lead.name.split())
        lines.append(
            f"{data} {layout} {calibration} {converter} {first[i]} {checksum} 0 {description}"
        )
    lines += [f"# {line}" for comment in record.comments for line in comment.splitlines() or [""]]
    for i, lead in enumerate(record.leads):
        if lead.unit not in (None, _unit(lead)):
            lines.append(f"# {UNIT_NOTE}{i}: {' '.join(str(lead.unit).split())}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace", newline="\n")
    if record.annotations or record.label_descriptions:
        path.with_suffix(".atr").write_bytes(annotation_bytes(record))


def annotation_bytes(record: Record) -> bytes:
    """Return the record's annotations as a WFDB annotation file."""
    fs, per_frame = frame_rate(record)
    return write_annotations(record.annotations, record.label_descriptions, fs, max(per_frame))


def _number(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _unit(lead: Lead) -> str:
    return re.sub(r"[^\w^?%/-]", "_", (lead.unit or NO_UNIT).replace("°", "deg"), flags=re.ASCII)


def _start(record: Record) -> str:
    start = record.start_time
    if start is None:
        return ""
    time = f" {start:%H:%M:%S}" + (f".{start:%f}" if start.microsecond else "")
    date = f" {start:%d/%m}/{start.year:04}" if isinstance(start, datetime.datetime) else ""
    return time + date


def frame_rate(record: Record) -> tuple[float, list[int]]:
    """Return the rate of frames, and the samples that each lead has in one."""
    slowest = min(lead.fs for lead in record.leads)
    ratios = [Fraction(lead.fs / slowest).limit_denominator(_MOST_PARTS) for lead in record.leads]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    return slowest / parts, [int(ratio * parts) for ratio in ratios]


def _write_samples(
    record: Record,
    path: Path,
    counts: list[IntegerScale],
    per_frame: list[int],
    n_frames: int,
    bits: int,
) -> tuple[list[int], list[int]]:
    """Write the data file, and return each lead's first value and its sum."""
    first: list[int] = []
    sums = [0] * len(counts)
    stride = max(_WRITTEN_AT_ONCE // sum(per_frame), 1)
    with path.open("wb") as file:
        for start in range(0, n_frames, stride):
            size = min(stride, n_frames - start)
            columns = []
            for i, (lead, n) in enumerate(zip(record.leads, per_frame, strict=True)):
                values = counts[i].convert(lead.samples[start * n : (start + size) * n])
                column = np.full(size * n, -(2 ** (bits - 1)), f"<i{bits // 8}")  # Marks a gap.
                np.copyto(column[: len(values)], values, "unsafe", where=~np.isnan(values))
                columns.append(column.reshape(size, n))
                sums[i] += int(column.sum(dtype=np.int64))
            first = first or [int(column[0, 0]) for column in columns]
            file.write(np.hstack(columns).tobytes())
    return first, sums
