"""`compress` and `decompress`: what goes in, chunks, parts and pipelines."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skecg
from skecg import ECGCompressor, Record
from skecg.codecs import EZWCoder, UniformCoder
from skecg.datasets import make_ecg
from skecg.io import Annotation, Lead, read_beats
from skecg.io._container.container import open_container
from skecg.metrics import compression_ratio, prd, prdn
from skecg.pipelines import make_ezw, make_mezw, make_spiht, make_wblp
from skecg.transformers import BlockSegmenter, DWTTransformer, OnFrames
from tests.support import annotated_record, assert_same_record, run_python


@pytest.mark.parametrize(
    "dtype", ["float64", "float32", "float16", "int16", "uint16", "int64", ">i2"]
)
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (3, -1)])
def test_an_array_comes_back_in_its_shape_and_dtype(ecg, dtype, shape):
    x = (200 * ecg + 500).astype(dtype).reshape(shape)
    decoded = skecg.decompress(skecg.compress(x, 360))
    assert (decoded.shape, decoded.dtype.name) == (x.shape, x.dtype.name)
    assert prdn(x, decoded, per_signal=True).max() <= 5


@pytest.mark.parametrize(
    "wrap", [list, pd.Series, lambda x: np.c_[x, x][:, 0], np.ma.masked_invalid]
)
def test_lists_columns_and_read_only_views_work(ecg, wrap):
    assert skecg.compress(wrap(ecg), 360) == skecg.compress(ecg, 360)


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
def test_the_fixed_overhead_is_under_100_bytes():
    blob = skecg.compress(make_ecg(10, random_state=0), 360, prdn=500)
    assert len(blob) < 100


@pytest.mark.parametrize(
    "options", [{"lossless": True}, {"prd": 3}, {"prdn": 3, "pipeline": make_spiht()}]
)
def test_a_record_comes_back_with_its_metadata(options):
    record = annotated_record()
    record.leads.append(Lead("ABP", np.arange(1000) % 50 + 1000, 50, "mmHg", 12.84, -1605, 12))
    record.start_time = datetime.datetime(2024, 2, 29, 23, 59, 1, 5, datetime.UTC)
    record.comments = ["69 M", "Zürich"]
    record.annotations.append(Annotation(19.9 + 1e-9, "Electrode off", 0.1, "left arm", 1, 2, 3))
    decoded = skecg.decompress(skecg.compress(record, chunk_seconds=7, **options))
    assert_same_record(decoded, record, atol=0 if "lossless" in options else 15)
    assert [(lead.gain, lead.baseline, lead.adc_bits) for lead in decoded.leads] == [
        (200, 0, None)
    ] * 2 + [(12.84, -1605, 12)]
    assert all((lead.samples % 1 == 0).all() for lead in decoded.leads)
    assert (prdn if "prdn" in options else prd)(record, decoded, per_signal=True).max() <= 3


def test_a_record_brings_its_own_bits_per_sample(ecg):
    record = Record([Lead("I", np.rint(1000 * ecg), 360, adc_bits=16)])
    assert 20 <= ecg.size * 2 / len(skecg.compress(record, cr=20)) <= 20.4
    assert ecg.size * 2 / len(skecg.compress(record, pipeline=make_ezw(cr=10))) == pytest.approx(
        10, rel=0.06
    )


@pytest.mark.filterwarnings("ignore:Anonymising")
def test_anonymize_strips_what_could_identify():
    record = annotated_record()
    record.comments, record.start_time = ["Jane Doe"], datetime.time(8, 30)
    record.annotations[:1] = [
        Annotation(0, "+", note="(AFIB"),
        Annotation(0, "Jane fell"),
        Annotation(0, '"', note="Jane"),
    ]
    decoded = skecg.decompress(skecg.compress(record, anonymize=True))
    assert (decoded.name, decoded.comments, decoded.start_time) == ("", [], None)
    assert decoded.annotations[:2] == [Annotation(0, "+", note="(AFIB"), Annotation(0, '"')]
    assert len(decoded.annotations) == len(record.annotations) - 1


@pytest.mark.parametrize("options", [{}, {"cr": 20}, {"lossless": True}, {"pipeline": make_wblp()}])
def test_the_bytes_are_the_same_for_any_n_jobs(options):
    X = make_ecg(80, n_leads=2, random_state=0)
    blobs = {skecg.compress(X, 360, chunk_seconds=20, n_jobs=n, **options) for n in (None, 2, 3)}
    with parallel_config("loky"):
        blobs.add(skecg.compress(X, 360, chunk_seconds=20, n_jobs=2, **options))
    assert len(blobs) == 1


def test_the_promise_is_of_the_whole_lead_across_unlike_chunks(ecg):
    x = np.r_[ecg, np.full(len(ecg), 0.3), 3 * ecg + 1]
    assert 4.9 <= prdn(x, skecg.decompress(skecg.compress(x, 360, prdn=5, chunk_seconds=30))) <= 5


def test_a_long_lead_is_cut_into_chunks(ecg):
    blob = skecg.compress(np.tile(ecg, 120), 360, effort="fast")
    with open_container(blob) as container:
        assert container.n_chunks == 4


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (9.5, 10.5), (None, 3), (25, None), (29, 99)])
def test_a_part_is_that_part_of_the_whole(ecg, start, stop):
    blob = skecg.compress(ecg, 360, chunk_seconds=10)
    part = slice(start and round(360 * start), stop and round(360 * stop))
    np.testing.assert_array_equal(
        skecg.decompress(blob, start=start, stop=stop), skecg.decompress(blob)[part]
    )


def test_a_part_reads_only_its_chunks():
    class Counting(io.BytesIO):
        n_read = 0

        def read(self, size=-1):
            self.n_read += len(data := super().read(size))
            return data

    blob = skecg.compress(make_ecg(200, random_state=0), 360, lossless=True, chunk_seconds=10)
    skecg.decompress(file := Counting(blob), start=101, stop=109)
    assert file.n_read < len(blob) / 10


def test_a_part_of_a_record_has_its_own_start_and_annotations():
    record = annotated_record()
    record.start_time = datetime.time(23, 59, 55)
    part = skecg.decompress(skecg.compress(record), start=10, stop=12)
    assert (part.duration, part.start_time) == (2, datetime.time(0, 0, 5))
    assert [e.onset + 10 for e in part.annotations] == pytest.approx(
        [e.onset for e in record.annotations if 10 <= e.onset < 12]
    )


@pytest.mark.parametrize(
    ("fs", "options", "message"),
    [
        (360, {"start": 31}, "lasts 30 s"),
        (360, {"start": -1}, "start must"),
        (None, {"stop": 1}, "without fs"),
    ],
)
def test_a_bad_part(ecg, fs, options, message):
    with pytest.raises(ValueError, match=message):
        skecg.decompress(skecg.compress(ecg, fs, pipeline=make_ezw()), **options)


def test_an_unfitted_pipeline_stays_unfitted_and_gets_the_rate():
    x, pipe = make_ecg(20, 1000, random_state=0), make_mezw(per_beat=True)
    assert skecg.compress(x, 1000, pipeline=pipe) == skecg.compress(
        x, 1000, pipeline=make_mezw(per_beat=True, fs=1000)
    )
    assert not hasattr(pipe["coder"], "n_features_in_")


def test_a_fitted_pipeline_is_used_as_it_is(ecg):
    pipe = make_wblp().fit([ecg[::-1]])
    np.testing.assert_array_equal(
        skecg.decompress(skecg.compress([ecg], pipeline=pipe)),
        pipe.inverse_transform(pipe.transform([ecg])),
    )


def test_a_pipeline_is_brought_to_a_target():
    X = make_ecg(30, n_leads=2, random_state=0)
    errors = prdn(
        X, skecg.decompress(skecg.compress(X, 360, prdn=6, pipeline=make_mezw())), per_signal=True
    )
    assert ((errors > 5.9) & (errors <= 6)).all()
    assert 12 <= compression_ratio(X, skecg.compress(X, 360, cr=12, pipeline=make_ezw())) < 12.2


def test_an_ecgcompressor_as_the_pipeline(ecg):
    assert skecg.compress(ecg, pipeline=ECGCompressor(250, prdn=7)) == skecg.compress(
        ecg, 250, prdn=7
    )


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1.0, 2], {"fs": None}, "give fs"),
        ([1.0, 2], {"fs": -3}, "fs must be a finite number above 0"),
        ([], {}, "not be empty"),
        (np.ones((2, 2, 2)), {}, r"\(2, 2, 2\). skecg.compress_collection"),
        ([1j, 2], {}, "real numbers"),
        ([1, 2, np.inf], {}, r"infinity, first at x\[0, 2\]"),
        ([2**60, 1], {}, r"smaller than 2\*\*53"),
        ([[1, 2], [3]], {}, "one length"),
        ([1.0, 2], {"prdn": 5, "cr": 8}, "Give only one"),
        ([1.0, 2], {"prdn": 0}, "prdn must be a finite number above 0"),
        ([1.0, 2], {"effort": "slow"}, "effort must be one of"),
        ([1.0, 2], {"pipeline": make_ezw(), "lossless": True}, "PredictiveCoder only"),
        ([1.0, 2], {"pipeline": make_pipeline(DWTTransformer())}, "has no coder"),
        (
            [1.0, 2],
            {"pipeline": make_pipeline(StandardScaler(), EZWCoder())},
            "StandardScaler is not a skecg stage",
        ),
        (
            [1.0, 2],
            {"pipeline": make_pipeline(OnFrames(PCA()), UniformCoder())},
            "cannot hold OnFrames.*no code",
        ),
        ([1.0, 2], {"pipeline": make_pipeline(EZWCoder(), PCA())}, r"cannot hold PCA\(\)"),
        (
            [1.0, 2],
            {"pipeline": make_pipeline(BlockSegmenter(2**21), EZWCoder())},
            "beyond the limits",
        ),
        (Record.from_signal([1, 2], 250), {}, "its own rate, 250 Hz"),
    ],
)
def test_bad_input_names_the_cause(x, options, message):
    with pytest.raises(ValueError, match=message):
        skecg.compress(x, **{"fs": 360} | options)


def test_beats_are_read_without_decoding_the_waveform(monkeypatch):
    x, beats, labels = make_ecg(120, ectopic=0.3, random_state=0, return_beats=True)
    blob = skecg.compress(x, 360, chunk_seconds=60)
    monkeypatch.delattr("skecg.codecs._context.ContextCode.decode")
    found = read_beats(blob)
    np.testing.assert_allclose(found.times, beats / 360, atol=0.05)
    np.testing.assert_allclose(found.rr[1:, 0], np.diff(found.times))
    assert found.models.tolist() == (beats >= 60 * 360).tolist()
    assert (
        np.abs(found.scores[labels == "V", 0]).min()
        > 2 * np.abs(found.scores[labels == "N", 0]).max()
    )


@pytest.mark.slow
def test_importing_compiles_nothing_and_works_without_a_cache():
    program = """
import numba.core.caching, numba.core.event
numba.core.caching.CacheImpl._locator_classes = []  # As when nowhere is writable.
with numba.core.event.install_recorder("numba:compile") as events:
    import skecg, skecg.pipelines, skecg.tuning, skecg.datasets, skecg.plotting
    skecg.compress, skecg.decompress
coefs = skecg.transformers.DWTTransformer("haar").fit_transform([[2, 2, 2, 2]])
print(len(events.buffer), coefs[0, 0].round())
"""
    assert run_python("-c", program).split() == ["0", "4.0"]
