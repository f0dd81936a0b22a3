"""`units=` turns on the limits in volts, wherever an array is compressed."""

import numpy as np
import pytest
import zarr

import skecg
from skecg import ECGCompressor, Record
from skecg.datasets import make_ecg
from skecg.metrics import max_error

# So tall that the relative limits allow far more than 50 uV.
X = 8 * make_ecg(10, 250, n_leads=3, noise=0.02, random_state=0)


def through_compress(X, **options):
    return skecg.decompress(skecg.compress(X, 250, **options))


def through_a_collection(X, **options):
    return np.asarray(skecg.compress_collection(X[None], fs=250, **options))[0]


def through_the_estimator(X, **options):
    codec = ECGCompressor(250, **options)
    return codec.inverse_transform(codec.fit_transform(X))


def through_the_estimator_as_a_record(X, **options):
    return through_the_estimator(X[None], **options)[0]


def through_the_estimator_as_a_pipeline(X, **options):
    return skecg.decompress(skecg.compress(X, pipeline=ECGCompressor(250, **options)))


def through_zarr(X, **options):
    serializer = {"name": "skecg", "configuration": {"fs": 250, **options}}
    array = zarr.create_array(
        {}, shape=X.shape, chunks=X.shape, dtype=X.dtype, serializer=serializer
    )
    array[:1] = X[:1]
    array[1:] = X[1:]
    return array[:]


WAYS = [
    through_compress,
    through_a_collection,
    through_the_estimator,
    through_the_estimator_as_a_record,
    through_the_estimator_as_a_pipeline,
    through_zarr,
]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("units", "are_held"),
    [(None, [False] * 3), ("mV", [True] * 3), (["mV", "mmHg", "mv"], [True, False, True])],
)
def test_only_leads_in_volts_are_held_to_50_microvolts(way, units, are_held):
    decoded = way(X, units=units)
    assert isinstance(decoded, np.ndarray)
    assert (np.abs(decoded - X).max(axis=1) <= 0.05).tolist() == are_held


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("units", "message"), [(["mV", "mV"], "3 leads, but 2 units"), (1000, "units must be a text")]
)
def test_bad_units_are_refused(way, units, message):
    with pytest.raises(ValueError, match=message):
        way(X, units=units)


@pytest.mark.parametrize(
    ("unit", "scale", "dtype"), [("\u00b5V", 1000, "int16"), ("V", 0.001, "float32")]
)
def test_an_array_comes_back_as_it_was_given(unit, scale, dtype):
    x = (X[0] * scale).astype(dtype)
    decoded = through_compress(x, units=unit)
    assert (decoded.shape, decoded.dtype) == (x.shape, x.dtype)
    assert 0.04 * scale < max_error(x, decoded) <= 0.05 * scale


def test_a_target_replaces_the_limits_in_volts():
    np.testing.assert_array_equal(
        through_compress(X, units="mV", prdn=9), through_compress(X, prdn=9)
    )


def test_units_fill_in_those_of_a_record_and_replace_none():
    record = Record.from_signal(X, 250, units=[None, "mv", None])
    decoded = skecg.decompress(skecg.compress(record, units="mV"))
    assert decoded.units == ["mV", "mv", "mV"]
    assert max_error(record, decoded) <= 0.05
    assert record.units == [None, "mv", None]
    with pytest.raises(ValueError, match="'lead2' has its own unit, mv; got uV"):
        skecg.compress(record, units="uV")


def test_a_file_in_a_collection_keeps_its_own_unit(tmp_path):
    paths = [
        skecg.write_record(Record.from_signal(X, 250, units=unit), tmp_path / f"{unit}.hea")
        for unit in ("uV", None)
    ]
    collection = skecg.compress_collection(paths, units="mV")
    assert [collection[i].units[0] for i in range(2)] == ["uV", "mV"]
