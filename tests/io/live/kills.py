"""Kill a writer at random moments, tear its file after the last flush, and carry on.

python -m tests.io.live.kills 200
"""

import os
import random
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import skecg
from skecg.datasets import make_ecg
from skecg.io._container.container import open_container

FS = 130
SIGNAL = make_ecg(100, FS, n_leads=2, random_state=0)
SIGNAL[0, 5000:5400] = np.nan
KILLS_A_FILE = 10
HEAD_BYTES = 200  # A rewrite changes them.


def samples(start, stop):
    return SIGNAL.take(np.arange(start, stop), axis=1, mode="wrap")


def open_writer(path, lossless):
    options = {"lossless": lossless, "chunk_seconds": 30, "block_seconds": 5, "effort": "fast"}
    return skecg.RecordWriter(path, FS, lead_names=["I", "II"], units="mV", append=True, **options)


def record(path, lossless, rng, report):
    """Write for ever. After each flush, report the samples, and the size and start of the file."""
    writer = open_writer(path, lossless)
    while True:
        start = writer.n_samples
        writer.write(samples(start, start + rng.choice([1, 13, 73, 500])))
        if rng.random() < 0.2:
            writer.annotate(start / FS, "N")
        if rng.random() < 0.3:
            writer.annotate(start / FS, "Flushed")
            writer.flush()
            with path.open("rb") as file:
                facts = writer.n_samples, start, os.fstat(file.fileno()).st_size
                line = f"{' '.join(map(str, facts))} {file.read(HEAD_BYTES).hex()}\n"
            os.write(report, line.encode())
        if rng.random() < 0.002:
            writer.close()
            writer = open_writer(path, lossless)
        time.sleep(0.0002)


def kill_a_writer(path, lossless, rng):
    """Return the last report of a writer that was killed, or None if it made none."""
    with tempfile.TemporaryFile() as reports:
        process = os.fork()
        if not process:
            try:
                record(path, lossless, random.Random(rng.random()), reports.fileno())
            finally:
                os._exit(1)
        time.sleep(rng.uniform(0, 0.3))
        os.kill(process, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(process, 0)[1]), "The writer failed by itself."
        reports.seek(0)
        lines = reports.read().decode().split("\n")[:-1]
    if not lines:
        return None
    *numbers, head = lines[-1].split()
    return *map(int, numbers), bytes.fromhex(head)


def tear(path, flushed_size, head, rng):
    """Do to the bytes after the last flush what a power cut might. Return what that was."""
    data = path.read_bytes()
    if not data.startswith(head):  # It was rewritten and synced since.
        with open_container(data) as container:
            if not container.header.is_live:
                return "closed"
        flushed_size = len(data)
    place = rng.randint(flushed_size, len(data))
    size = rng.randint(1, 600)
    endings = {
        "cut": b"",
        "noise": rng.randbytes(size),
        "zeros": bytes(size),
        "hole": bytes(size) + data[place + size :],
    }
    kind = rng.choice(list(endings))
    path.write_bytes(data[:place] + endings[kind])
    return kind


def check(path, lossless, n_flushed, last_event):
    decoded = skecg.decompress(path)
    n_samples = len(decoded.leads[0].samples)
    assert n_samples >= n_flushed, f"{n_flushed - n_samples} flushed samples are lost."
    np.testing.assert_allclose(decoded.signal, samples(0, n_samples), 0, 0 if lossless else 0.05)
    assert last_event is None or (last_event / FS, "Flushed") in [
        e[:2] for e in decoded.annotations
    ]


def run(count):
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".* (was never closed|goes on from that stretch)")
    rng = random.Random(0)
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for lossless in (False, True):  # Loads the kernels, which the writers then inherit.
            with open_writer(Path(folder, f"warm-{lossless}"), lossless) as writer:
                writer.write(SIGNAL)
        for number in range(count):
            which, turn = divmod(number, KILLS_A_FILE)
            path, lossless = Path(folder, f"{which}.skecg"), bool(which % 2)
            if not turn:
                open_writer(path, lossless).close()
                n_flushed, last_event = 0, None
            report = kill_a_writer(path, lossless, rng)
            if report:
                n_flushed, last_event, size, head = report
                outcomes[tear(path, size, head, rng)] += 1
            check(path, lossless, n_flushed, last_event)
            if turn == KILLS_A_FILE - 1:
                open_writer(path, lossless).close()
                check(path, lossless, n_flushed, last_event)
    return outcomes


if __name__ == "__main__":
    count = int(sys.argv[1])
    print(f"{count} kills lost no flushed sample, and gave no wrong one: {dict(run(count))}")
