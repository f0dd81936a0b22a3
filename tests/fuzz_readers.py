"""Read mutated recordings of every format, under a cap on memory and time.

    make fuzz
    python -m tests.fuzz_readers COUNT SEED

Anything but Records, or a ValueError that names the file, ends the run. (A header that has come to
name a file that is not there gives FileNotFoundError.)
"""

import faulthandler
import gzip
import io
import random
import resource
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

import skecg
from tests.fuzz import mutate
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS
from tests.io.foreign.test_text_kinds import KINDS
from tests.support import DATA, annotated_record

MEMORY, SECONDS = 4 * 2**30, 60
NUMBERS = (b"0", b"-1", b"1e999", b"nan", b"99999999999", b"1e-9", b"9" * 30, b"")


def write_samples(folder):
    """Each file to mutate, with the file to read then."""
    record = annotated_record(duration=2, fs=100)
    names = ("r.hea", "r.edf", "r.bdf", "r.csv", "r.npy")
    paths = [skecg.write_record(record, folder / name) for name in names]
    of_record = {name: (folder / name).read_bytes() for name in ("r.hea", "r.dat", "r.atr")}
    stack = np.stack([COUNTS[:, :100]] * 3)
    np.save(stacked := io.BytesIO(), stack)
    files = {f"{kind}.x": make() for kind, make in samples.MAKERS.items()}
    files |= {f"{i}.txt": kind[0][:1500].encode() for i, kind in enumerate(KINDS.values())}
    files |= {
        "stack.npy": stacked.getvalue(),
        "stack.npy.gz": gzip.compress(stacked.getvalue()),
        "stack.h5": samples.as_hdf5(
            {"tracings": stack, "id": np.arange(3), "tracings@units": "uV"}
        ),
        "compressed.acq": samples.compressed_biopac([COUNTS[0], COUNTS[1, :125]], [1, 4]),
        "watch.csv": samples.watch(COUNTS[:, :300]),
        "r.zip": samples.as_zip(of_record | {"stack.npy": stacked.getvalue()}),
        "t.csv.gz": samples.gzipped()["r.csv.gz"],
        "compressed.mat": samples.as_matlab(samples.described(COUNTS), do_compression=True),
    }
    files |= samples.bids()
    shared = DATA.parent
    for real in sorted([*shared.glob("corpus/hospital/[ps]*"), *shared.glob("faults/formats/*")]):
        if real.suffix != ".json":
            files[real.name] = real.read_bytes()
    samples.put(folder, files)
    paths += [folder / name for name in files if not name.endswith(".json")]
    # Large files are slow to read, and come up less often. So do workbooks, which take a process.
    are_quick = [path.stat().st_size < 2e4 and "workbook" not in path.name for path in paths]
    pairs = [
        (x, x) for x, quick in zip(paths, are_quick, strict=True) for _ in range(10 if quick else 2)
    ]
    table, description = (folder / name for name in samples.bids())
    companions = [(folder / "r.atr", paths[0]), (folder / "r.dat", paths[0]), (description, table)]
    return pairs + [*companions, (paths[0], paths[0])] * 20


def change_inside(data, rng):
    """Change what a gzip or a zip holds, since their checksums stop most other changes at once."""
    if data.startswith(b"\x1f\x8b"):
        return gzip.compress(change(gzip.decompress(data), rng), 1)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice(sorted(files))
    return samples.as_zip(files | {name: change(files[name], rng)})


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
            is_packed = data.startswith((b"\x1f\x8b", b"PK"))
            changed = change_inside if is_packed and rng.random() < 0.7 else change
            victim.write_bytes(changed(data, rng))
            faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__)
            try:
                fs = rng.choice([None, 200])
                if number % 2:
                    skecg.read_record(path, fs)
                else:
                    list(skecg.read_records(path, fs))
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
