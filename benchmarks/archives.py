"""Lossless files and archives."""

import lzma
import shutil
import tempfile

import numpy as np
from pcodec import ChunkConfig, standalone

import skecg
from benchmarks._common import DATA, flac_size, names, record, run_sections, show, timed

FOLDERS = (DATA / "mitdb", DATA.parent / "corpus" / "chapman", DATA.parent / "corpus" / "holter")


def _sizes(path):
    """Ours without and with the files, the `.atr` file aside; then the peers'; then the seconds."""
    whole = skecg.read_record(path)
    whole.annotations = []
    blob, seconds = timed(lambda: skecg.compress(whole, lossless=True))
    with tempfile.TemporaryDirectory() as folder:
        files = [file for file in path.parent.glob(f"{path.stem}.*") if file.suffix != ".atr"]
        for file in files:
            shutil.copy(file, folder)
        archive, checked = timed(lambda: skecg.archive(f"{folder}/{path.name}"))
    leads = np.nan_to_num([lead.samples for lead in whole.leads], nan=-(2**15)).astype(np.int16)
    flac = sum(flac_size(leads[i : i + 2]) for i in range(0, len(leads), 2))
    xz = len(lzma.compress(b"".join(file.read_bytes() for file in files)))
    pco = sum(len(standalone.simple_compress(lead, ChunkConfig())) for lead in leads)
    return len(blob), len(archive), flac, xz, pco, seconds, checked


def sizes():
    skecg.compress(record("100"), lossless=True)
    rows = []
    for folder in FOLDERS:
        paths = sorted(folder.glob("*.hea"))
        *totals, seconds, checked = np.sum(list(map(_sizes, paths)), axis=0)
        rows.append([folder.name, *totals, f"{totals[1] / totals[0]:.4f}", seconds, checked])
    columns = ["Set", "Samples", "Archive", "FLAC", "xz", "pcodec", "Archive over samples"]
    show(
        "Bytes, without `.atr` files",
        [*columns, "Seconds for the samples", "For the checked archive"],
        rows,
    )


def efforts():
    rows = []
    for effort in ("default", "max"):
        total = np.zeros(2)
        for name in names("mitdb"):
            leads = np.array([lead.samples for lead in record(name).leads], np.int16)
            options = {"lossless": True, "effort": effort}
            blob, seconds = timed(lambda x=leads, o=options: skecg.compress(x, 360, **o))
            total += 8 * len(blob) / leads.size, seconds
        bits, seconds = total / len(names("mitdb"))
        rows.append([effort, f"{bits:.3f}", seconds])
    show("Both leads of MIT-BIH", ["Effort", "Bits a sample", "Seconds a record"], rows)


if __name__ == "__main__":
    run_sections(__doc__, sizes, efforts)
