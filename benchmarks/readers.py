"""How the readers' time and memory grow with their input."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import skecg
from benchmarks._common import record, run_sections, show, timed
from tests.io import samples


def _write(folder, kind, n_times):
    counts = np.array([lead.samples[:n_times] - 1024 for lead in record("100").leads], "<i2")
    if kind not in samples.MAKERS:
        source = skecg.Record.from_signal(counts / 200, 500, units="mV")
        return skecg.write_record(source, Path(folder, f"r{n_times}.{kind}"))
    (path := Path(folder, f"{kind}{n_times}")).write_bytes(samples.MAKERS[kind](counts))
    return path


def _cost(path):
    seconds = timed(lambda: skecg.read_record(path), 5)[1]
    tracemalloc.start()
    skecg.read_record(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([1000 * seconds, peak / 2**20])


def growth():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("hea", "edf", "bdf", "npy", "csv", *samples.MAKERS):
            usual, large = (_cost(_write(folder, kind, n)) for n in (30_000, 300_000))
            rows.append([kind, *usual, *(large / usual)])
    columns = ["Format", "ms", "MB", "Ten times as long: times the time", "The memory"]
    show("Two leads of a minute at 500 Hz", columns, rows)


if __name__ == "__main__":
    run_sections(__doc__, growth)
