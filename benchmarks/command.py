"""The command: day-long recordings, large folders, and starting up."""

import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import skecg
from benchmarks._common import names, record, run_sections, show, timed

SKECG = [sys.executable, "-m", "skecg"]
# A child starts with its parent's peak memory, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# The records in a flat folder.
FEW = 2000
MANY = 20_000
# A machine's speed drifts, so the short runs stand on both sides of the long one.
FOLDER_TURNS = [1, 1, FEW, 1, FEW, MANY, FEW, 1, FEW, 1]


def run(*command, check=True, **environment):
    """The seconds that a command takes, and its output."""
    start = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | environment,
        check=check,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, done.stdout + done.stderr


def write_excerpt(path, seconds):
    """So many seconds of all MIT-BIH records end to end."""
    leads = [
        replace(
            lead,
            samples=np.concatenate([record(name).leads[i].samples for name in names("mitdb")])[
                : seconds * 360
            ],
        )
        for i, lead in enumerate(record("100").leads)
    ]
    return skecg.write_record(skecg.Record(leads), path)


def day_long():
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for seconds in (60, 8640, 86400):
            path, row = write_excerpt(Path(folder, f"r{seconds}"), seconds), [seconds / 3600]
            file = path.with_suffix(".skecg")
            for command in (
                ["compress", path],
                ["decompress", file, "-o", Path(folder, f"copy{seconds}")],
            ):
                elapsed, output = run(sys.executable, "-c", MEASURE, *SKECG, *command)
                row += [
                    elapsed,
                    1e9 * elapsed / (720 * seconds),
                    int(output.splitlines()[1]) / 1024,
                ]
            rows.append(row)
        columns = [
            "Hours",
            *(
                f"{step}: {what}"
                for step in ("Compress", "Decompress")
                for what in ("s", "ns a sample", "MB")
            ),
        ]
        show("Two leads at 360 Hz, with no target", columns, rows[1:])
        whole = timed(lambda: skecg.decompress(file), 2)[1]
        parts = [
            timed(lambda t=t: skecg.decompress(file, start=t, stop=t + 10), 3)[1]
            for t in (43195, 43300)
        ]
        rows = [
            [where, 1000 * part, 100 * part / whole]
            for where, part in zip(("Across two chunks", "Within one"), parts, strict=True)
        ]
        show(
            f"Ten seconds from the middle of the day, of which the whole decodes in {whole:.1f} s",
            ["Place", "ms", "% of the whole"],
            rows,
        )


def day_long_archive():
    with tempfile.TemporaryDirectory() as folder:
        path, rows = write_excerpt(Path(folder, "day"), 86400), []
        for command in (
            ["compress", path, "--lossless"],
            ["decompress", path.with_suffix(".skecg"), "-o", f"{folder}/back/"],
        ):
            elapsed, output = run(sys.executable, "-c", MEASURE, *SKECG, *command)
            rows.append([command[0], elapsed, int(output.splitlines()[1]) / 1024])
        if not filecmp.cmp(f"{folder}/day.dat", f"{folder}/back/day.dat", shallow=False):
            sys.exit("The day has not come back as it was.")
    show("The same day as an archive", ["Step", "s", "MB"], rows)


def fill_with_copies(folder, header, count):
    folder.mkdir()
    for i in range(count):
        (folder / f"{i}.hea").write_text(header.read_text().replace("r.dat", f"{i}.dat"))
        shutil.copy(header.with_suffix(".dat"), folder / f"{i}.dat")


def folder_arguments(step, source, archive):
    options = ["--lossless", "--effort", "fast"]
    return {
        "compress": [source, *options, "-o", archive],
        "pack": [source, *options, "-o", f"{archive}.parquet"],
        "verify": [archive, "--original", source],
        "decompress": [archive, "-o", f"{archive}_back"],
    }[step]


def median_seconds(step, folder):
    """The median time that a command takes on the folder of each size."""
    seconds = defaultdict(list)
    for turn, count in enumerate(FOLDER_TURNS):
        arguments = folder_arguments(step, folder / f"in{count}", folder / f"out{turn}")
        elapsed, _ = run(*SKECG, step, *arguments)
        seconds[count].append(elapsed)
    return {count: np.median(times) for count, times in seconds.items()}


def ms_a_record(seconds, count):
    """The cost of each record after the first, whose time includes starting up."""
    return 1000 * (seconds[count] - seconds[1]) / (count - 1)


def flat_folders():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        header = write_excerpt(Path(folder, "r"), 1)
        for count in set(FOLDER_TURNS):
            fill_with_copies(Path(folder, f"in{count}"), header, count)
        for step in ("compress", "pack", "verify", "decompress"):
            seconds = median_seconds(step, Path(folder))
            among_few = ms_a_record(seconds, FEW)
            among_many = ms_a_record(seconds, MANY)
            rows.append([step, among_few, among_many, among_many / among_few])
    show(
        "A record of one second in a flat folder, without the time to start",
        ["Command", f"Among {FEW:,} (ms)", f"Among {MANY:,} (ms)", "Ratio"],
        rows,
    )


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        compress = [*SKECG, "compress", "--force", write_excerpt(Path(folder, "r"), 10)]
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        first, notice = run(*compress, **cache)
        assert "compiling" in notice
        commands = [sys.executable, "-c", "import sklearn.pipeline"], [*SKECG, "--help"], compress
        peer, *others = np.min(
            [[run(*command, **cache)[0] for command in commands] for _ in range(7)], axis=0
        )
    labels = (
        "import sklearn.pipeline",
        "skecg --help",
        "skecg compress, ten seconds",
        "The same, first run",
    )
    rows = [
        [label, seconds, seconds / peer]
        for label, seconds in zip(labels, (peer, *others, first), strict=True)
    ]
    show("Starting up", ["Command", "Seconds", "Over the import"], rows)


if __name__ == "__main__":
    run_sections(__doc__, day_long, day_long_archive, flat_folders, start_up)
