"""Data sets, on the 700 twelve-lead records of Chapman, with the default limits."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

import skecg
from benchmarks._common import DATA, run_sections, show, sz3_at_prdn, timed
from benchmarks.command import MEASURE, SKECG, run

FOLDER = DATA.parent / "corpus" / "chapman"
PATHS = sorted(FOLDER.glob("*.hea"))

MANY = """
import itertools, sys, time
import numpy as np, pandas as pd, skecg
source, path, n = skecg.read_collection(sys.argv[1]), sys.argv[2], int(sys.argv[3])
blobs = [source.tobytes(i) for i in range(len(source))]
table = source.metadata.iloc[np.arange(n) % len(source)].reset_index(drop=True)
skecg.compress_collection(itertools.islice(itertools.cycle(blobs), n), path, metadata=table)[0]
start = time.perf_counter()
collection = skecg.read_collection(path)
opened = time.perf_counter()
for i in np.random.default_rng(0).integers(n, size=1000):
    collection[i]
print(opened - start, time.perf_counter() - opened)
"""


def speed():
    records, totals = list(map(skecg.read_record, PATHS[::5])), np.zeros(6)
    collection = skecg.compress_collection(records, Path(tempfile.mkdtemp(), "some.parquet"))
    skecg.compress(records[0], effort="fast"), collection[0]
    for i in np.random.default_rng(0).permutation(len(records)):
        record, blob = records[i], collection.tobytes(i)
        tasks = (
            lambda r=record: [sz3_at_prdn(x, 5) for x in r.signal if np.ptp(x)],
            lambda r=record: skecg.compress(r),
            lambda r=record: skecg.compress(r, effort="fast"),
            lambda i=i: wfdb.rdrecord(PATHS[5 * i].with_suffix("")),
            lambda blob=blob: skecg.decompress(blob),
            lambda i=i: collection[(i + 50) % len(records)],
        )
        totals += [timed(task)[1] for task in tasks]
    names = (
        "SZ3 to PRDN 5",
        "`compress`",
        '`effort="fast"`',
        "`wfdb.rdrecord`",
        "`decompress`",
        "`collection[i]`",
    )
    peers = np.repeat(totals[::3], 3)
    rows = zip(names, 1000 * totals / len(records), totals / peers, strict=True)
    show(f"One record, over {len(records)}", ["Step", "ms", "Over the peer"], rows)


def whole_set():
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        library = [
            timed(lambda n=n: skecg.compress_collection(PATHS, folder / f"{n}.parquet", n_jobs=n))[
                1
            ]
            for n in (1, 2)
        ]
        command = [
            run(*SKECG, "compress", FOLDER / ".", "-o", folder / f"j{n}", "-j", n, check=False)[0]
            for n in (1, 2)
        ]
        files = [
            [x.read_bytes() for x in sorted((folder / f"j{n}").glob("*.skecg"))] for n in (1, 2)
        ]
        assert files[0] == files[1]
        assert (folder / "1.parquet").read_bytes() == (folder / "2.parquet").read_bytes()
        rows = [
            [label, *t, t[0] / t[1]]
            for label, t in (("`compress_collection`", library), ("`skecg compress`", command))
        ]
        show("Seconds for all, with the same bytes", ["By", "One job", "Two jobs", "Ratio"], rows)

        run(*SKECG, "pack", *PATHS, "-o", folder / "packed.parquet", "-j", 2)
        sizes = sum(map(len, files[0])), (folder / "packed.parquet").stat().st_size
        show(
            "Bytes",
            ["Separate files", "`skecg pack`, with its columns", "Ratio"],
            [[*sizes, f"{sizes[1] / sizes[0]:.3f}"]],
        )

        rows = []
        for n in (1000, 100_000):
            arguments = folder / "packed.parquet", folder / "many.parquet", n
            output = run(sys.executable, "-c", MEASURE, sys.executable, "-c", MANY, *arguments)[
                1
            ].split()
            rows.append([n, float(output[0]), float(output[1]), int(output[2]) / 1024])
        show(
            "The same records repeated: written, opened and read at random",
            ["Records", "Open (s)", "A read (ms)", "Peak MB"],
            rows,
        )


if __name__ == "__main__":
    run_sections(__doc__, speed, whole_set)
