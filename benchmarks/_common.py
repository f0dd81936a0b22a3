"""Data, timing, peers and Markdown tables for the benchmarks."""

import io
import os
import sys
import time
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import skecg
from skecg.metrics import prdn

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SKECG_DATA", ROOT.parent / "shared" / "data"))


def names(database):
    found = sorted(path.stem for path in (DATA / database).glob("*.hea"))
    if not found:
        sys.exit(f"{DATA / database} holds no records; SKECG_DATA names the folder of databases.")
    return found


@lru_cache(maxsize=64)
def record(name, database="mitdb"):
    return skecg.read_record(DATA / database / f"{name}.hea")


def counts(name, lead=0, seconds=None):
    """A lead of MIT-BIH in ADC counts, less 1024."""
    return record(name).leads[lead].samples[: seconds and seconds * 360] - 1024


def each(function, *columns):
    """`function` for each row of the columns, on all cores and without warnings."""
    return Parallel(-1)(delayed(_quietly)(function, *row) for row in zip(*columns, strict=True))


def _quietly(function, *args):
    with warnings.catch_warnings(action="ignore"):
        return function(*args)


def timed(function, repeats=1):
    """The result of `function`, and its shortest time in seconds."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def sz3_encode(x, bound):
    from pysz import sz, szConfig, szErrorBoundMode

    config = szConfig()
    config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, bound
    return sz.compress(x, config)[0]


def sz3_decode(data, x):
    from pysz import sz

    return sz.decompress(data, x.dtype.type, x.shape)[0]


def sz3_at_prdn(x, limit):
    """SZ3's output for the largest bound, of nine tried by bisection, that meets the limit."""
    rms = limit / 100 * x.std()
    low, high, best = rms, 8 * rms, None
    for _ in range(9):
        bound = (low * high) ** 0.5
        data = sz3_encode(x, bound)
        if prdn(x, sz3_decode(data, x)) <= limit:
            low, best = bound, data
        else:
            high = bound
    return sz3_encode(x, low) if best is None else best


def flac_size(leads):
    """The bytes of FLAC at its highest level, for integer leads."""
    import soundfile

    file = io.BytesIO()
    samples = np.transpose(leads).astype(np.int16)
    soundfile.write(file, samples, 44100, "PCM_16", format="FLAC", compression_level=1.0)
    return file.getbuffer().nbytes


def show(title, columns, rows):
    """Print a Markdown table under a heading; floats get three or four significant digits."""

    def cell(value):
        if not isinstance(value, float | np.floating):
            return str(value)
        return (
            f"{value:.0f}"
            if abs(value) >= 100
            else f"{value:.{1 + (abs(value) < 30) + (abs(value) < 1)}f}"
        )

    print(f"## {title}\n")
    for row in [columns, ["---"] * len(columns), *rows]:
        print("| " + " | ".join(map(cell, row)) + " |")
    print(flush=True)


def run_sections(module, *sections):
    """Run the sections that the command line names, or else all."""
    warnings.filterwarnings("ignore", ".* has a wave error")  # Papers' targets are wanted here.
    known = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No section {unknown.pop()!r}; there are {', '.join(known)}.")
    print(f"# {module.splitlines()[0].rstrip('.')}\n")
    print(
        f"The output of `python -m benchmarks.{Path(sys.argv[0]).stem}`. "
        "[Methods](../benchmarks.md).\n"
    )
    for name in sys.argv[1:] or known:
        known[name]()
