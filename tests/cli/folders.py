"""Folders built at random, archived with --all-files, restored, and damaged.

python -m tests.cli.folders 1000
"""

import io
import os
import random
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import skecg
from skecg.cli._batch import printable
from tests.cli.support import command, tree
from tests.io.foreign.samples import COUNTS, MAKERS
from tests.support import DATA, annotated_record

STEMS = [
    *("x", "x", "X", "100", "x.edf", "x.skecg", "1.2.840", "a b", "two  spaces", "12:30", "Müller"),
    *("-o", ".hidden", "._x", "..x", "a\\b", "[0]", "*", "x.", "心電図", "new\nline", "n" * 244),
    os.fsdecode(b"caf\xe9"),
]
SUFFIXES = {"aecg": ".xml", "muse": ".XML", "ishne": ".ecg", "dicom": ".dcm", "matlab": ".mat"}
SUFFIXES |= {"hdf5": ".h5", "npz": ".npz", "workbook": ".xlsx", "biopac": ".acq", "kardia": ".atc"}
STRAY_SUFFIXES = [
    *("", ".txt", ".csv", ".json", ".atr", ".dat", ".hea", ".edf", ".mat", ".npy", ".pdf"),
    *(".skecg", ".parquet", ".edf.qrs", ".csv.json", ".1001", ".zip", ".csv.gz"),
]


@cache
def written(suffix, seed):
    """The files of a short record named "NAME", by what follows the name."""
    record = annotated_record(2, 100, random_state=seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        skecg.write_record(record, Path(folder, f"NAME{suffix}"))
        return {name.removeprefix("NAME"): data for name, data in tree(folder).items()}


@cache
def real_samples():
    """The small files of the formats that the tests cannot make, where those are at hand."""
    paths = sorted((DATA.parent / "corpus" / "hospital").rglob("*"))
    return [path for path in paths if path.is_file() and path.stat().st_size < 60_000]


def table_or_edf(rng, stem):
    suffix = rng.choice([".edf", ".bdf", ".csv", ".tsv", ".npy"])
    files = written(suffix, rng.randrange(3))
    return {stem + end: data for end, data in files.items() if end == suffix or rng.random() < 0.5}


def wfdb_record(rng, stem):
    """A record whose signal file is beside it, below it, in other letters, shared or missing."""
    files = written(".hea", rng.randrange(3))
    named = rng.choice(["q.dat", "sig/q.dat", "shared.dat", "../q.dat", f"{rng.randrange(99)}.dat"])
    actual = rng.choice([named, named, named.upper(), "elsewhere.dat"]).removeprefix("../")
    case = rng.choice([str.lower, str.upper])
    header = files[".hea"].replace(b"NAME.dat", named.encode())
    return {stem + case(".hea"): header, actual: files[".dat"], stem + case(".atr"): files[".atr"]}


def segmented(rng, stem):
    files = written(".hea", 0)
    part = f"part{rng.randrange(3)}"
    return {
        f"{stem}.hea": f"whole/3 2 100 450\n{part} 200\n~ 50\n{part} 200\n".encode(),
        f"{part}.hea": files[".hea"].replace(b"NAME", part.encode()),
        f"{part}.dat": files[".dat"],
        f"{part}.atr": files[".atr"],
    }


def hospital(rng, stem):
    if real_samples() and rng.random() < 0.2:
        path = rng.choice(real_samples())
        return {stem + path.suffix: path.read_bytes()}
    kind = rng.choice(list(MAKERS))
    suffix = rng.choice([SUFFIXES.get(kind, ""), "", ".1001", ".1002"])
    return {stem + suffix: MAKERS[kind](COUNTS + np.int16(rng.randrange(3)))}


def stray(rng, stem):
    pd.DataFrame({"a": [1]}).to_parquet(table := io.BytesIO())
    blob = skecg.compress(np.arange(40), 100, lossless=True)
    contents = [b"", b"Notes\n", b"1,2\n3,4\n", rng.randbytes(300), table.getvalue(), blob]
    return {stem + rng.choice(STRAY_SUFFIXES): rng.choice(contents)}


def cut_short(rng, stem):
    files = rng.choice([table_or_edf, wfdb_record, hospital])(rng, stem)
    return {name: data[: rng.randrange(len(data))] for name, data in files.items()}


def fill(rng, folder, outside, depth=0):
    folder.mkdir(parents=True)
    for _ in range(rng.randrange(5) if depth else rng.randrange(2, 6)):
        make = rng.choice([table_or_edf, wfdb_record, segmented, hospital, stray, stray, cut_short])
        for name, data in make(rng, rng.choice(STEMS)).items():
            path = folder / name
            if os.path.lexists(path):
                continue
            path.parent.mkdir(exist_ok=True)
            if rng.random() < 0.1:
                path.symlink_to(target := outside / f"{rng.random()}")
                path = target
            path.write_bytes(data)
    for _ in range(rng.randrange(3 - depth)):
        if os.path.lexists(below := folder / rng.choice(STEMS)):
            continue
        fill(rng, below, outside, depth + 1)
        if rng.random() < 0.3:
            below.symlink_to(below.rename(folder / f"{rng.random()}"))


def damages(rng, file, others):
    """Yield after each way of damaging `file`, and put all back afterwards."""
    data = file.read_bytes()
    others = [other for other in others if other.read_bytes() != data]
    file.unlink()
    yield "deleted"
    file.write_bytes(data[: rng.randrange(len(data))])
    yield "cut"
    if others:
        other = rng.choice(others)
        other_data = other.read_bytes()
        file.write_bytes(other_data)
        yield "replaced"
        other.write_bytes(data)
        yield "swapped"
        other.write_bytes(other_data)
    file.write_bytes(data)


def check_folder(seed, home, n_damaged=1):
    """Return the number of files in the folder of this seed, after checking all that it must do."""
    rng = random.Random(seed)
    source, archive, back, outside = (home / name for name in ("in", "archive", "back", "outside"))
    outside.mkdir()
    fill(rng, source, outside)
    before = tree(source)

    report = command("compress", source, "--lossless", "--all-files", "-o", archive, "--json").json
    assert report["not_stored"] == []
    command("decompress", archive, "-o", back)
    assert tree(back) == before == tree(source)
    assert command("verify", archive, "--original", source).verdict.startswith("Yes")

    files = sorted(archive / name for name, data in tree(archive).items() if data is not None)
    for file in rng.sample(files, min(n_damaged, len(files))):
        for how in damages(rng, file, files):
            report = command("verify", archive, "--original", source, "--json", status=1).json
            named = " ".join(failure["error"] for failure in report["failed"])
            assert printable(str(file)) in printable(named), (how, file, named)
            assert not report["byte_for_byte"], (how, file)
    return sum(data is not None for data in before.values())


if __name__ == "__main__":
    n_files = 0
    for seed in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as home:
            try:
                n_files += check_folder(seed, Path(home))
            except AssertionError as error:
                raise AssertionError(f"in the folder of seed {seed}") from error
    print(f"All came back, with {n_files} files.")
