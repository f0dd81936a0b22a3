"""Workers that share a collection, a reader or a file of recordings each get what they ask for.

`python -m tests.io.collection.test_workers N` makes N reads of each kind.
"""

import gc
import gzip
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

import skecg
from skecg._utils import urls
from tests.io.foreign import samples
from tests.servers import serving

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork"),
]
N_WORKERS = 4
KINDS = ("path", "open file", "URL")


@cache
def blobs():
    """Records of which a row group has eight, so that a wrong offset would find another."""
    noise = np.random.default_rng(0).integers(0, 2**15, (48, 8000))
    return [skecg.compress(x, 250, lossless=True, effort="fast") for x in noise]


def read_some(collections, expected, seed, count, results):
    wrong = []
    for collection in collections:
        indices = np.random.default_rng(seed).integers(len(expected), size=count).tolist()
        wrong.append(sum(collection.tobytes(i) != expected[i] for i in indices))
    results.put(wrong)


def in_workers(method, work, *arguments):
    """What each worker puts into the queue that is its last argument."""
    context = multiprocessing.get_context(method)
    results = context.Queue()
    workers = [context.Process(target=work, args=(*own, results)) for own in arguments]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(300)
        worker.kill()  # One that hangs fails the test.
    assert [worker.exitcode for worker in workers] == [0] * len(workers)
    return [results.get() for _ in workers]


@contextmanager
def collections_in(folder):
    path = folder / "c.parquet"
    skecg.compress_collection(blobs(), path)
    with path.open("rb") as file, serving(c=path.read_bytes()) as server:
        yield list(map(skecg.read_collection, [path, file, server.url("c")]))


def count_wrong(collections, method, n_reads):
    for collection in collections:  # The workers inherit whatever that has opened.
        assert collection.tobytes(0) == blobs()[0]
    tasks = [(collections, blobs(), seed, n_reads // N_WORKERS) for seed in range(N_WORKERS)]
    wrong = np.sum(in_workers(method, read_some, *tasks), axis=0).tolist()
    for collection in collections:
        assert collection.tobytes(9) == blobs()[9]
    return dict(zip(KINDS, wrong, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_each_read_is_the_right_record(tmp_path, method):
    with collections_in(tmp_path) as collections:
        assert count_wrong(collections, method, 1200) == dict.fromkeys(KINDS, 0)


def outcome(call, results):
    try:
        results.put(call())
    except OSError as error:
        results.put(error.strerror)


def test_a_file_whose_position_cannot_be_had_apart_is_refused(tmp_path):
    skecg.compress_collection(blobs()[:4], tmp_path / "c")
    (tmp_path / "c.gz").write_bytes(gzip.compress((tmp_path / "c").read_bytes(), 1))
    with gzip.open(tmp_path / "c.gz") as file:
        collection = skecg.read_collection(file)
        [problem] = in_workers("fork", outcome, [lambda: collection.tobytes(3)])
        assert "cannot be shared with a forked process" in problem
        assert collection.tobytes(3) == blobs()[3]


@pytest.mark.parametrize("chain", ["", "zip://r::"])
def test_a_child_leaves_the_connections_of_its_parent_alone(chain, monkeypatch):
    def fetch():
        length = len(skecg.decompress(chain + server.url("r")))
        gc.collect()
        return length

    monkeypatch.setattr(urls, "_PATIENCE", 3)
    with serving(r=samples.as_zip({"r": blobs()[0]}) if chain else blobs()[0]) as server:
        assert [fetch()] == in_workers("fork", outcome, [fetch]) == [8000]
        first_time = [method for method, *_ in server.requests]
        server.requests.clear()
        assert fetch() == 8000
        assert [method for method, *_ in server.requests] * 2 == first_time


def test_a_reader_that_a_thread_holds_at_the_fork(tmp_path):
    (tmp_path / "r").write_bytes(blobs()[0])
    with (tmp_path / "r").open("rb") as file, skecg.RecordReader(file) as reader:
        expected = reader.read(1, 2).tolist()
        threading.Thread(target=reader._lock.__enter__).start()
        assert in_workers("fork", outcome, [lambda: reader.read(1, 2).tolist()]) == [expected]
        reader._lock.__exit__()


STACK = np.random.default_rng(0).integers(-99, 99, (40, 1, 20_000)).astype(float)
SEVERAL = {
    "a.npz": lambda: np.savez(file := io.BytesIO(), ecg=STACK, fs=250) or file.getvalue(),
    "a.h5": lambda: samples.as_hdf5({"ecg": STACK, "fs": 250}),
    "a.csv": lambda: b"fs;ecg\n" + b"".join(b'250;"%a"\n' % x[0].tolist() for x in STACK),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEVERAL)
def test_recordings_that_are_read_on_in_several_processes(tmp_path, name):
    records = skecg.read_records(samples.put(tmp_path, {name: SEVERAL[name]()}))
    next(records)
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]

    def are_right():
        return np.array_equal([record.signal for record in records], STACK[1:])

    assert in_workers("fork", outcome, [are_right], [are_right]) == [True, True]
    assert are_right()


@pytest.mark.parametrize("name", SEVERAL)
def test_a_file_that_is_replaced_meanwhile_is_not_read_on(tmp_path, name):
    data = SEVERAL[name]()
    records = skecg.read_records(samples.put(tmp_path, {name: data}))
    next(records)
    (tmp_path / name).write_bytes(data + b"\n")
    with pytest.raises(ValueError, match="has changed since it was opened"):
        list(records)


def test_no_file_is_open_when_it_is_replaced_or_removed(tmp_path, monkeypatch):
    """Windows would refuse that."""
    open_files = []

    def noting(call):
        def noted(*arguments, **options):
            paths = (file.path for file in psutil.Process().open_files())
            open_files.append([path for path in paths if path.endswith((".parquet", ".h5"))])
            return call(*arguments, **options)

        return noted

    collection = skecg.compress_collection(blobs()[:2], tmp_path / "c.parquet")
    zipped = samples.put(tmp_path, {"a.zip": samples.as_zip({"a.h5": SEVERAL["a.h5"]()})})
    monkeypatch.setattr(Path, "replace", noting(Path.replace))
    monkeypatch.setattr(shutil, "rmtree", noting(shutil.rmtree))
    collection.save(tmp_path / "c.parquet", overwrite=True)
    assert len(skecg.compress_collection(zipped, lossless=True, effort="fast")) == len(STACK)
    assert open_files == [[]] * 3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, collections_in(Path(folder)) as collections:
        for method in ("fork", "spawn"):
            wrong = count_wrong(collections, method, int(sys.argv[1]))
            print(f"Wrong, of {sys.argv[1]} reads of each kind after {method}: {wrong}")
            assert not any(wrong.values())
