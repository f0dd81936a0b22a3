"""Starting up, and the first call on a machine."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._common import DATA, ROOT, SKECG, run, run_sections, show
from benchmarks.command import write_excerpt

EARLIER_RELEASE = "131e00a"
N_TURNS = 7
CALLS = {
    "compress": "open(path, 'wb').write(skecg.compress(skecg.read_record(header)))",
    "decompress": "skecg.decompress(path)",
}
PROGRAM = """
import sys
home, header, path = sys.argv[1:]
sys.path.insert(0, home)
import skecg
assert skecg.__file__.startswith(home)
"""


def _install(folder):
    """Copy this code and that of the earlier release, and make their bytecode, as pip would."""
    earlier = folder / "earlier"
    current = folder / "current"
    run("git", "-C", ROOT, "archive", "-o", folder / "earlier.tar", EARLIER_RELEASE, "skecg")
    shutil.unpack_archive(folder / "earlier.tar", earlier)
    shutil.copytree(ROOT / "skecg", current / "skecg", ignore=shutil.ignore_patterns("__pycache__"))
    run(sys.executable, "-m", "compileall", "-q", earlier, current)
    return earlier, current


def _seconds_with_empty_cache(home, call):
    arguments = home, DATA / "mitdb" / "100.hea", home / "100.skecg"
    with tempfile.TemporaryDirectory() as cache:
        return run(sys.executable, "-c", PROGRAM + call, *arguments, NUMBA_CACHE_DIR=cache).seconds


def first_calls():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        homes = _install(Path(folder))
        for name, call in CALLS.items():
            turns = [[_seconds_with_empty_cache(x, call) for x in homes] for _ in range(N_TURNS)]
            earlier, current = np.median(turns, axis=0)
            rows.append([f"`{name}`", current, earlier, current / earlier])
    show(
        "The first call",
        f"""The time of a whole Python process that starts with no compiled kernel, for MIT-BIH
        record 100 with the default limits. The two releases take turns, and each time is the median
        of {N_TURNS}.""",
        ["Call", "This release (s)", f"Release {EARLIER_RELEASE} (s)", "The first over the second"],
        rows,
    )


def later_runs():
    with tempfile.TemporaryDirectory() as folder:
        header = write_excerpt(Path(folder, "r"), 10)
        commands = {
            "`import sklearn.pipeline`": [sys.executable, "-c", "import sklearn.pipeline"],
            "`skecg --help`": [*SKECG, "--help"],
            "`skecg compress` of ten seconds": [*SKECG, "compress", "--force", header],
        }
        turns = [[run(*command).seconds for command in commands.values()] for _ in range(N_TURNS)]
    seconds = np.min(turns, axis=0)
    show(
        "Later runs",
        f"The time of a whole process once the kernels are compiled, as the best of {N_TURNS}.",
        ["Command", "Time (s)", "Time over that of the import"],
        zip(commands, seconds, seconds / seconds[0], strict=True),
    )


if __name__ == "__main__":
    run_sections(__doc__, first_calls, later_runs)
