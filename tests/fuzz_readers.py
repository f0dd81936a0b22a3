"""Read mutated recordings of every format, under a cap on memory and time.

    make fuzz
    python -m tests.fuzz_readers COUNT SEED

Anything but a Record, or a ValueError that names the file, ends the run. (A header that has come to
name a file that is not there gives FileNotFoundError.)
"""

import faulthandler
import random
import resource
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import skecg
from tests.fuzz import mutate
from tests.io.samples import MAKERS
from tests.io.test_text_kinds import KINDS
from tests.support import DATA, annotated_record

MEMORY, SECONDS = 4 * 2**30, 60
NUMBERS = (b"0", b"-1", b"1e999", b"nan", b"99999999999", b"1e-9", b"9" * 30, b"")


def write_samples(folder):
    """Each file to mutate, with the file to read then."""
    record = annotated_record(duration=2, fs=100)
    names = ("r.hea", "r.edf", "r.bdf", "r.csv", "r.npy")
    paths = [skecg.write_record(record, folder / name) for name in names]
    files = {f"{kind}.x": make() for kind, make in MAKERS.items()}
    files |= {f"{i}.txt": kind[0][:1500].encode() for i, kind in enumerate(KINDS.values())}
    for real in sorted(DATA.parent.glob("corpus/hospital/[ps]*")):  # SCP-ECG and Philips.
        files[real.name] = real.read_bytes()
    for name, data in files.items():
        paths.append(folder / name)
        paths[-1].write_bytes(data)
    # Large files are slow to read, and come up less often.
    pairs = [(path, path) for path in paths for _ in range(1 + 9 * (path.stat().st_size < 2e4))]
    return (
        pairs + [(folder / "r.atr", paths[0]), (folder / "r.dat", paths[0]), (paths[0],) * 2] * 20
    )


def change(data, rng):
    if rng.random() < 0.7:
        return mutate(data, rng, [data])
    digits = [i for i, byte in enumerate(data[:2000]) if 48 <= byte <= 57] or [0]
    place, new = rng.choice(digits), rng.choice(NUMBERS)
    return data[:place] + new + data[place + rng.choice([1, len(new)]) :]


def run(count, seed):
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        pairs = write_samples(Path(folder))
        for number in range(count):
            rng = random.Random(f"{seed}/{number}")
            victim, path = rng.choice(pairs)
            data = victim.read_bytes()
            victim.write_bytes(change(data, rng))
            faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__)
            try:
                skecg.read_record(path, rng.choice([None, 200]))
                outcomes["read"] += 1
            except BaseException as error:
                if not (isinstance(error, ValueError | FileNotFoundError) and folder in str(error)):
                    error.add_note(f"Mutation {number} of seed {seed}, of {victim.name}.")
                    raise
                outcomes["refused"] += 1
            finally:
                faulthandler.cancel_dump_traceback_later()
            victim.write_bytes(data)
    return outcomes


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    print(dict(run(*map(int, sys.argv[1:]))))
