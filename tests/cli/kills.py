"""Kill `compress` and `pack` at random moments, resume them, and compare with an unbroken run.

python -m tests.cli.kills FOLDER 20
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.cli.support import command, tree

LINES = [
    "compress --lossless --all-files",
    "compress --jobs 2",
    "pack --jobs 2 --skip-bad",
    "pack --lossless --skip-bad",
]
_POLL_SECONDS = 0.002


def words(line, source, folder):
    output = folder / "c.parquet" if line.startswith("pack") else folder
    return [*line.split(), str(source), "-o", str(output), "--resume"]


def start(line, source, folder):
    """Return the running command, once it has begun to write."""
    before = signs_of_work(folder)
    program = [sys.executable, "-m", "skecg", *words(line, source, folder)]
    process = subprocess.Popen(program, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None and signs_of_work(folder) == before:
        time.sleep(_POLL_SECONDS)
    return process


def signs_of_work(folder):
    return {os.path.join(parent, x) for parent, _, files in os.walk(folder) for x in files}


def check(line, source, home, n_kills, seed=0):
    """Return how many of the kills met the command at work. Each is at a moment of its own run."""
    unbroken = start(line, source, home / "unbroken")
    began = time.monotonic()
    status = unbroken.wait()
    seconds = time.monotonic() - began
    expected = tree(home / "unbroken")

    rng = random.Random(seed)
    n_hits = 0
    for turn in range(n_kills):
        folder = home / str(turn)
        process = start(line, source, folder)
        time.sleep(0.8 * seconds * rng.random())
        process.kill()
        n_hits += process.wait() != status
        command(*words(line, source, folder), status=status)
        assert tree(folder) == expected
    return n_hits


if __name__ == "__main__":
    for line in LINES:
        with tempfile.TemporaryDirectory() as home:
            n_hits = check(line, Path(sys.argv[1]), Path(home), int(sys.argv[2]))
            print(
                f"{line}: {n_hits} runs were killed at work; all gave the same bytes.", flush=True
            )
