"""`Collection.read` and `Collection.dataset`."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly
from sklearn.exceptions import NotFittedError

import skecg
from skecg import CorruptFileError, Record, compress_collection, read_collection
from skecg.datasets import make_ecg
from skecg.features import MedianBeat
from skecg.io._container.chunks import Chunk
from skecg.metrics import prdn

NAMES = ["I", "aVR", "V1"]
X = make_ecg(4, 500, n_leads=3, random_state=0)
TABLE = pd.DataFrame(
    {
        "age": pd.array([40, None, 42, 43], "Int64"),
        "sick": [True, False, True, False],
        "sex": pd.Categorical(list("fmfm")),
        "hot": [[1, 0], [0, 1], [1, 1], [0, 0]],
        "note": ["w", None, "y", "z"],
    }
)


def record(name, x=X, fs=500, leads=NAMES, units="mV"):
    made = Record.from_signal(x, fs, lead_names=leads, units=units)
    made.name = name
    return made


def exact(*records):
    return compress_collection(records, lossless=True, effort="fast")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Two records of the usual kind, one with a gap and a flat lead, and a lossless one."""
    odd = X * [[1], [0], [1]]
    odd[0, 1000:1100] = np.nan
    blobs = [skecg.compress(record(*each)) for each in (("a", X), ("b", X[::-1]), ("c", odd))]
    blobs.append(skecg.compress(record("d"), lossless=True))
    path = tmp_path_factory.mktemp("read") / "data.parquet"
    return compress_collection(blobs, path, metadata=TABLE)


@pytest.mark.parametrize("dtype", ["float32", "float64", "float16"])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_it_is_what_decompress_gives(data, dtype, n_jobs):
    expected = np.asarray(data).astype(dtype)
    np.testing.assert_array_equal(data.read(dtype=dtype, n_jobs=n_jobs), expected, strict=True)


@pytest.mark.parametrize(
    ("key", "rows"),
    [
        ([3, 0, 3, -2], [3, 0, 3, 2]),
        (slice(1, None, 2), [1, 3]),
        (TABLE.sick[::-1], [0, 2]),
        (["c", "a"], [2, 0]),
        ("b", 1),
        (np.int64(2), 2),
        ([], []),
    ],
)
def test_records_are_chosen_as_by_indexing(data, key, rows):
    np.testing.assert_array_equal(data.read(key), data.read()[rows], strict=True)


def test_leads_a_span_and_the_order_of_axes(data):
    found = data.read(leads=["v1", 0], start=0.5, stop=3, channels_last=True)
    assert found.flags.c_contiguous
    np.testing.assert_array_equal(found, data.read()[:, [2, 0], 250:1500].transpose(0, 2, 1))


def test_leads_go_by_name_and_units_by_the_first_record():
    other = record("b", 1000 * X[::-1], leads=["v1", "AVR", "i"], units="uV")
    mixed = exact(record("a"), other)
    np.testing.assert_allclose(mixed.read(), [X, X], atol=1e-6)
    np.testing.assert_allclose(mixed.read([1]), [X], atol=1e-6)
    np.testing.assert_allclose(mixed.read(leads="Avr"), [X[[1]]] * 2, atol=1e-6)


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_threads_read_each_record_or_raise(n_jobs):
    data = exact(*(record(str(i), i * X[:, :50]) for i in range(40)), record("odd", X[:, :60]))
    np.testing.assert_array_equal(data[:40].read(n_jobs=n_jobs), data[:40].read())
    for place in range(1, 40, 3):
        with pytest.raises(ValueError, match=r"\(odd\) cannot be read"):
            data[np.insert(np.arange(40), place, 40)].read(n_jobs=n_jobs)


def test_a_part_has_the_leads_and_the_units_of_the_whole():
    other = record("b", 1000 * X[::-1], leads=["v1", "AVR", "i"], units="uV")
    part = exact(record("a"), other)[1:]
    sent = pickle.loads(pickle.dumps(part))
    for each in (part, sent, skecg.concat_collections([sent])):
        np.testing.assert_allclose(each.read(), [X], atol=1e-6)
        np.testing.assert_allclose(each.dataset(), [X], atol=1e-6)


def test_records_that_are_unlike_the_first_are_read_by_themselves():
    mixed = exact(record("a"), record("b", X[:1], 250, ["ABP"], "mmHg"))
    np.testing.assert_allclose(mixed.read([1], dtype=float), [X[:1]])


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (
            record("b", fs=250),
            {"stop": 1},
            "lead at 250 Hz, where the batch is at 500 Hz. Give fs=",
        ),
        (record("b", X[:, :-1]), {}, "1999 samples, where the batch has 2000. Give stop="),
        (record("b", fs=250), {"fs": 100}, "800 samples, where the batch has 400"),
        (record("b", leads=["I", "aVR", "V2"]), {}, "leads are I, aVR, V2, where the batch has"),
        (record("b", X[:2], leads=NAMES[:2]), {"leads": "V1"}, "no lead 'V1'"),
        (record("b", leads=["I", "v1", "v1"]), {"leads": "V1"}, "Several leads"),
        (record("b", units="mmHg"), {}, "lead I is in mmHg, where the batch has mV"),
        (record("b", units=None), {}, "lead I is in no known unit"),
    ],
)
def test_a_record_that_does_not_fit_is_named(other, options, message):
    mixed = exact(record("a"), other)
    for read in (lambda: mixed.read(**options), lambda: mixed.dataset(**options)[1]):
        with pytest.raises(ValueError, match=rf"Record 1 \(b\) cannot be read.*{message}"):
            read()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 2, "stop": 1}, "stop must be after start"),
        ({"start": 4}, "no sample from start=4"),
        ({"fs": 0}, "fs must be a finite number above 0"),
        ({"dtype": "int16"}, "dtype must be one of floats"),
        ({"leads": []}, "at least one lead"),
        ({"stop": 1e12}, "GB is free"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.read(**options)


@pytest.mark.parametrize("fs", [None, 100])
def test_what_ends_before_stop_is_filled(data, fs):
    found = data.read([0, 3], start=3, stop=6, fs=fs)
    n_left = fs or 500
    np.testing.assert_array_equal(found[..., :n_left], data.read([0, 3], fs=fs)[..., -n_left:])
    assert found.shape[2] == 3 * n_left
    assert np.isnan(found[..., n_left:]).all()
    assert np.isnan(data.read(start=5, stop=6, fs=fs)).all()


def test_resampling(data):
    found = data.read(fs=100)
    expected = resample_poly(np.asarray(data[[0, 1, 3]]), 1, 5, axis=2)
    assert prdn(expected[..., 10:-10], found[[0, 1, 3], :, 10:-10], per_signal=True).max() < 1e-3
    assert np.flatnonzero(np.isnan(found[2, 0])).tolist() == list(range(200, 221))
    np.testing.assert_array_equal(data.read(start=1.01, stop=3, fs=100), found[..., 101:300])


def test_mixed_rates_meet_at_fs_within_and_between_records():
    def wave(fs):
        return np.round(np.sin(2 * np.pi * 3 * np.arange(4 * fs) / fs), 4)

    leads = [record("", wave(fs), fs, [name]).leads[0] for name, fs in (("I", 500), ("II", 125))]
    mixed = exact(Record(leads), record("b", [wave(360)] * 2, 360, ["I", "II"]))
    found = mixed.read(fs=250)
    np.testing.assert_allclose(found[..., 30:-30] - wave(250)[30:-30], 0, atol=0.005)


def test_a_window_of_a_long_record_decodes_only_its_blocks(monkeypatch):
    long = compress_collection([make_ecg(60, random_state=0)], fs=360, block_seconds=10)
    expected = long[0][21 * 360 : 23 * 360]
    blocks, decode = [], Chunk.decode
    monkeypatch.setattr(Chunk, "decode", lambda *args: blocks.append(args[1]) or decode(*args))
    np.testing.assert_array_equal(long.read(0, start=21, stop=23, dtype=float), [expected])
    assert blocks == [2]


def test_a_damaged_record_is_named_and_the_others_are_read(data, tmp_path):
    path = tmp_path / "damaged.parquet"
    data.save(path)
    content = bytearray(path.read_bytes())
    content[content.find(data.tobytes(0)) + 20] ^= 1
    content[content.find(data.tobytes(1)) + len(data.tobytes(1)) - 9] ^= 1
    path.write_bytes(content)
    damaged = read_collection(path)
    with pytest.raises(CorruptFileError, match=r"Record 1 of .*\.parquet cannot be read.*checksum"):
        damaged.read([3, 1], n_jobs=2)
    np.testing.assert_array_equal(damaged.read([2, 3]), data.read([2, 3]))


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ("sick", [False, False]),
        ("sex", ["m", "m"]),
        ("age", [43, np.nan]),
        ("hot", [[0, 0], [0, 1]]),
        (["age", "sick"], [[43, 0], [np.nan, 0]]),
        (np.arange(8).reshape(4, 2), [[6, 7], [2, 3]]),
        (list("wxyz"), ["z", "x"]),
        (pd.Series([4, 3, 2, 1], list("dcba")), [4, 2]),
    ],
)
def test_a_dataset_has_labels_that_can_be_stacked(data, y, expected):
    signals, labels = zip(*data.dataset(y, fs=100).__getitems__([3, 1]), strict=True)
    np.testing.assert_array_equal(signals, data.read([3, 1], fs=100))
    np.testing.assert_array_equal(labels, expected)
    assert all(np.asarray(label).dtype != object for label in labels)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ("weight", "no column 'weight'"),
        (["age", "sex"], "must all hold numbers"),
        ("note", "record 1 is|missing values"),
        ([1, 2], r"shape \(2,\), for 4 records"),
    ],
)
def test_bad_labels(data, y, message):
    with pytest.raises((KeyError, ValueError), match=message):
        data.dataset(y)


def test_a_dataset_gives_the_median_beats_of_unlike_records():
    other = record("b", make_ecg(7, 250, n_leads=3, random_state=0), fs=250)
    data = compress_collection([record("a"), other])
    beat = MedianBeat().fit(data)
    dataset = pickle.loads(pickle.dumps(data.dataset([3, 4], beat)))
    x, y = dataset[1]
    assert (x.dtype, x.shape, y) == (np.float32, (3, 250), 4)
    np.testing.assert_allclose([x for x, _ in dataset], beat.transform(data), atol=1e-6)
    with pytest.raises(ValueError, match=r"leave out .*fs"):
        data.dataset(transformer=beat, fs=100)
    with pytest.raises(NotFittedError):
        data.dataset(transformer=MedianBeat())


def test_a_dataset_is_a_sequence(data):
    dataset = data.dataset(leads="I")
    np.testing.assert_array_equal(list(dataset), data.read(leads="I"))
    np.testing.assert_array_equal(dataset[1:][-1], dataset[3])
    assert len(pickle.dumps(dataset)) < data.nbytes / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_workers_read_a_dataset(data, method):
    dataset = data.dataset("sick")
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        [(x, y)] = pool.submit(dataset.__getitems__, [0]).result()
    np.testing.assert_array_equal(x, data.read(0))
    assert y
