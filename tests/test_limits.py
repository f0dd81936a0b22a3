"""Each row of docs/limits.md: input just past it is refused, under a cap of 2 GB on memory.

`python -m tests.test_limits` prints how long each refusal takes.
"""

import json
import os
import re
import struct
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skecg
from skecg import Record, compress, read_record
from skecg.codecs import UniformCoder
from skecg.io import Annotation, Lead
from skecg.io._container.container import assemble_file, open_container
from skecg.transformers import BeatSegmenter, BlockSegmenter, LeadDecorrelator
from tests.io.foreign import samples
from tests.io.foreign.test_expansion import gzip_bomb
from tests.support import ROOT, run_python

CAP = 2 * 10**9
X = np.sin(np.arange(1000) / 9).round(3)
TABLE = b"1\n2\n4\n" * 20


def zeros(*shape):
    return np.broadcast_to(0.0, shape)


def record(**fields):
    return Record([Lead("II", X, 250)], **fields)


def read(files, **options):
    return read_record(samples.put(Path(), files), **options)


def nested(depth):
    return {"a": nested(depth - 1)} if depth else {"ecg": X, "fs": 250}


def with_a_jump(n_samples):
    rows = (f"{(i + n_samples * (i > 500)) / 250:.3f},{i % 7}\n" for i in range(1000))
    return f"time (s),ECG\n{''.join(rows)}".encode()


def biopac(n_channels):
    data = bytearray(samples.biopac())
    struct.pack_into("<h", data, 10, n_channels)
    return bytes(data)


def far_apart():
    late = samples.multiplex_group(samples.COUNTS, channel={"ChannelOffset": "40"})
    return samples.dicom(groups=[late])


def through(*stages):
    return compress(X, 250, pipeline=make_pipeline(*stages, UniformCoder()))


@cache
def small():
    return compress(X, 250, lossless=True)


def mostly_lost():
    """A file that has just the first of its chunks."""
    with open_container(small()) as container:
        n_chunks = 2**31 // len(X) + 2
        lead = container.header.leads[0]._replace(length=n_chunks * len(X))
        header = replace(container.header, leads=(lead,), n_chunks=n_chunks)
        return b"".join(assemble_file(header, container.coded_chunks()))


bomb = cache(gzip_bomb)

#: By the start of each row: what passes its limit, and what the error says.
CASES = {
    "Sampling rate": (lambda: compress(X, 1e6 + 1), "to 1,000,000 Hz"),
    "Resampling": (lambda: skecg.compress_collection([small()]).read(fs=0.002), "100,000 times"),
    "Magnitude of a value": (lambda: compress(2e100 * X, 250), r"magnitude is 1e\+100"),
    "Magnitude of an integer": (lambda: compress(np.array([1, 2**53]), 250), r"2\*\*53"),
    "Peak of a signal": (lambda: skecg.metrics.prdn(9e-101 * X, 0 * X), "from 1e-100"),
    "Leads in a file": (lambda: compress(zeros(2**20 + 1, 200), 250), "limit is 1048576"),
    "Leads that a stage": (lambda: LeadDecorrelator().fit_transform(zeros(257, 999)), "to 256"),
    "Samples in a file": (lambda: compress(zeros(2**40 + 1), 250), "limit is 1099511627776"),
    "Samples in a chunk": (
        lambda: compress(zeros(2**27 + 1), 250, chunk_seconds=1e9),
        "limit is 134217728",
    ),
    "Samples in a packet": (
        lambda: skecg.ECGCompressor(250).encode(zeros(2**22 + 1)),
        "limit is 4194304",
    ),
    "Chunks in a file": (
        lambda: compress(zeros(2**24 + 1), 250, chunk_seconds=1 / 250),
        "limit is 16777216",
    ),
    "Annotations": (
        lambda: compress(record(annotations=[Annotation(0.0, "N")] * (2**25 + 1))),
        "limit is 33554432",
    ),
    "Comments": (lambda: compress(record(comments=["a" * 2**20] * 257)), "limit is 268435456"),
    "Samples that are decoded": (lambda: skecg.decompress(small(), max_samples=999), "max_samples"),
    "Samples that salvage": (lambda: skecg.decompress(mostly_lost(), salvage=True), "are lost"),
    "Memory": (lambda: read({"a.hea": b"a 1 250 250000000\n~ 0\n"}), "GB is free"),
    "Stages": (lambda: through(*(BlockSegmenter(None) for _ in range(32))), "than 32 stages"),
    "Length of a block": (lambda: through(BlockSegmenter(2**24 + 1)), "to 16777216"),
    "Window": (lambda: through(BeatSegmenter(250, window=(1, 3600))), "may last 3600"),
    "Expansion": (lambda: read({"a.csv.gz": bomb()}), "100 times"),
    "Depth of groups": (lambda: read({"a.h5": samples.as_hdf5(nested(32))}), "than 32 deep"),
    "Depth of folders": (
        lambda: read({"a.zip": samples.as_zip({"a/" * 101 + "a.csv": TABLE})}),
        "than 100 folders",
    ),
    "Depth of JSON": (lambda: read({"b.csv": TABLE, "b.csv.json": b"[" * 200_000}), "too deeply"),
    "Gaps": (lambda: read({"a.csv": with_a_jump(2**25 + 9)}), "may have 33,554,432"),
    "Span": (lambda: read({"a.dcm": far_apart()}), "too far apart"),
    "Letters": (lambda: read({"a.csv": b"a" * 4097 + b"\n" + TABLE}), "more than 4,096"),
    "Cell": (lambda: read({"a.csv": b'"' + b"a." * 65537 + b'"\n' + TABLE}), "131072"),
    "Channels of a Biopac": (lambda: read({"a.acq": biopac(257)}), "more than 256 channels"),
    "Samples in a frame": (
        lambda: skecg.write_record(Record([Lead("a", X, 0.01), Lead("b", X, 2e5)]), "out"),
        "WFDB cannot hold these rates",
    ),
}


def refusals():
    """The message and the seconds of each case."""
    import resource

    for prepare in (small, bomb, through):  # These make inputs, and load the kernels.
        prepare()
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    found = {}
    for name, (case, _) in CASES.items():
        start = time.perf_counter()
        try:
            case()
            message = "It was not refused."
        except ValueError as error:
            message = str(error)
        found[name] = message, round(time.perf_counter() - start, 3)
    return found


@pytest.mark.slow
def test_input_past_each_limit_is_refused():
    pytest.importorskip("resource")
    found = json.loads(run_python("-m", "tests.test_limits", OPENBLAS_NUM_THREADS="1"))
    messages = {name: message for name, (message, _) in found.items()}
    assert {x: messages[x] for x in CASES if not re.search(CASES[x][1], messages[x])} == {}


def test_each_row_of_the_table_has_a_case():
    text = (ROOT / "docs" / "limits.md").read_text("utf-8")
    _, *rows = re.findall(r"(?m)^\| (.*?) \|", text)
    assert len(rows) == len(CASES)
    assert [row for row, name in zip(rows, CASES, strict=True) if not row.startswith(name)] == []


@pytest.mark.filterwarnings("ignore")
def test_input_just_within_some_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for fs in (1e-6, 1e6):
        assert skecg.metrics.prdn(X, skecg.decompress(compress(X, fs, prdn=5))) <= 5
    assert read({"a.h5": samples.as_hdf5(nested(31))}).shape == (1, 1000)
    assert read({"a.zip": samples.as_zip({"a/" * 100 + "a.csv": TABLE})}, fs=250).shape == (1, 60)
    assert read({"a.csv": b"a" * 4096 + b"\n" + TABLE}, fs=250).shape == (1, 60)
    assert np.isnan(read({"a.csv": with_a_jump(2**22)}).leads[0].samples).sum() == 2**22


@pytest.mark.filterwarnings("ignore:.*too slow for an ECG")
@pytest.mark.parametrize("fs", [1e8, 1e9, 1e300, 1e-300])
def test_every_way_in_refuses_a_rate_past_the_limit(fs, tmp_path):
    fast = Record([Lead("II", X, fs)])
    (tmp_path / "a.hea").write_text(f"a 1 {fs} 100\n~ 0\n")
    calls = [
        lambda: compress(X, fs),
        lambda: compress(fast, lossless=True),
        lambda: skecg.ECGCompressor(fs).fit_transform(X[None]),
        lambda: skecg.ECGCompressor().fit_transform([fast]),
        lambda: skecg.detect_qrs(fast),
        lambda: skecg.features.RecordFeatures().fit_transform([fast]),
        lambda: skecg.metrics.wave_error(X, X, fs),
        lambda: skecg.RecordWriter(tmp_path / "live", fs),
        lambda: skecg.write_record(fast, tmp_path / "a.edf"),
        lambda: read_record(tmp_path / "a.hea"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="fs must be from 1e-06 to 1,000,000 Hz"):
            call()


@pytest.mark.parametrize("scale", [1e-99, 1e-101, 1e-160, 1e-310])
@pytest.mark.parametrize("pipeline", [None, skecg.pipelines.make_spiht()])
def test_a_lead_of_any_smallness_keeps_its_limit(ecg, scale, pipeline):
    x = np.array([ecg[:3600], scale * ecg[:3600]])
    copy = skecg.decompress(compress(x, 360, prdn=5, pipeline=pipeline))
    assert skecg.metrics.prdn(x[1] / scale, copy[1] / scale) <= 5
    assert skecg.metrics.prdn(x, copy, per_signal=True).max() <= 5


@pytest.mark.parametrize("fs", [None, 250])
def test_a_clock_that_jumps_twelve_days(tmp_path, monkeypatch, fs):
    monkeypatch.chdir(tmp_path)
    times = np.arange(1000) / 250 + 12 * 86_400 * (np.arange(1000) > 500)
    arrays = samples.as_npz({"ecg": X, "time": times, "fs": 250})
    for files in ({"a.csv": with_a_jump(12 * 86_400 * 250)}, {"a.npz": arrays}):
        with pytest.raises(ValueError, match="time jumps by 259,200,001 samples"):
            read(files, fs=fs)


def test_estimators_keep_a_tiny_lead(ecg):
    x = 1e-160 * ecg[None, :3600]
    np.testing.assert_array_equal(skecg.ECGCompressor(360, prdn=5).fit_transform(x), x)
    control = skecg.tuning.RateControl(UniformCoder(), prdn=5)
    np.testing.assert_array_equal(control.fit_transform(x), x)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print(json.dumps(refusals(), indent=1))
