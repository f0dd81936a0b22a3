"""Lossless files and archives."""

import lzma
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from pcodec import ChunkConfig, standalone

import skecg
from benchmarks._common import (
    DATA,
    DATABASES,
    MB,
    flac_size,
    names,
    record,
    run_sections,
    show,
    timed,
)


def _sizes(path):
    """The bytes of a record's files, of its archive and from each peer; and the archive's time."""
    files = [file for file in path.parent.glob(f"{path.stem}.*") if file.suffix != ".atr"]
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        archive, seconds = timed(partial(skecg.archive, Path(folder, path.name)))
    content = b"".join(file.read_bytes() for file in files)
    samples = [lead.samples for lead in skecg.read_record(path).leads]
    leads = np.nan_to_num(samples, nan=-(2**15)).astype(np.int16)
    flac = sum(flac_size(leads[i : i + 2]) for i in range(0, len(leads), 2))
    pcodec = sum(len(standalone.simple_compress(lead, ChunkConfig())) for lead in leads)
    return len(content), len(archive), flac, pcodec, len(lzma.compress(content)), seconds


def sizes():
    skecg.archive(DATA / "mitdb" / "100.hea")  # Loads the kernels.
    rows = []
    for database in ("mitdb", "../corpus/chapman", "../corpus/holter"):
        paths = [DATA / database / f"{name}.hea" for name in names(database)]
        *n_bytes, seconds = np.sum(list(map(_sizes, paths)), axis=0)
        rows.append([DATABASES[database], *(np.array(n_bytes) / MB), seconds])
    codecs = "Original files", "skecg", "FLAC", "pcodec", "xz"
    show(
        "Archives",
        """The size of all records of a database, without their `.atr` files. skecg and xz give
        back the files, and FLAC and pcodec only the samples. The time is that of `skecg.archive`,
        which also decodes and compares each archive.""",
        ["Database", *(f"{codec} (MB)" for codec in codecs), "Time to archive (s)"],
        rows,
    )


def efforts():
    rows = []
    for effort in ("default", "max"):
        bits = []
        seconds = []
        for name in names("mitdb"):
            leads = np.array([lead.samples for lead in record(name).leads], np.int16)
            blob, elapsed = timed(partial(skecg.compress, leads, 360, lossless=True, effort=effort))
            bits.append(8 * len(blob) / leads.size)
            seconds.append(elapsed)
        rows.append([effort, np.mean(bits), np.median(seconds)])
    show(
        "Efforts",
        "`compress(lossless=True)` on the two leads of each MIT-BIH record, whose ADC has 11 bits.",
        ["Effort", "Size (bits a sample)", "Median time for a record (s)"],
        rows,
    )


if __name__ == "__main__":
    run_sections(__doc__, sizes, efforts)
