"""Codes and fill values are exact under every target, and waveforms are not taken for them."""

import numpy as np
import pytest

import skecg
from skecg import ECGCompressor, Record, pipelines
from skecg._compressor.verbatim import holds_codes
from skecg.datasets import make_ecg
from skecg.io import Lead
from skecg.metrics import compression_ratio, prdn, wave_error
from tests.support import HARD_SIGNALS

FS = 256
ECG = np.rint(200 * make_ecg(20, FS, n_leads=2, random_state=0))
TIMES = np.arange(ECG.shape[1])
CODES = {
    "triggers": np.where(TIMES % 90 < 3, 1 + TIMES // 90 % 7, 0) + 2**20,
    "a flag": TIMES // 700 % 2,
    "a counter that wraps": TIMES % 256,
    "packet numbers": TIMES // 73,
    "a clock": np.cumsum(3 + TIMES**2 % 3),
    "one marker": 5 * (TIMES == 3000),
}
TARGETS = [
    {},
    {"prdn": 20},
    {"cr": 8},
    {"max_error": 30},
    {"wave_error": 50, "chunk_seconds": 7},
    {"prdn": 10, "pipeline": pipelines.make_mezw()},
    {"pipeline": pipelines.make_mezw()},
]


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
@pytest.mark.parametrize("kind", CODES)
def test_codes_are_known_by_their_values(kind):
    x = np.array([ECG[0], CODES[kind], ECG[1]])
    decoded = skecg.decompress(skecg.compress(x, FS, prdn=20))
    np.testing.assert_array_equal(decoded[1], x[1])
    assert 15 < prdn(ECG, decoded[::2], per_signal=True).min() <= 20


@pytest.mark.parametrize("target", TARGETS)
def test_the_status_channel_of_a_bdf_file_keeps_its_events(tmp_path, target):
    leads = [Lead("EXG1", ECG[0], FS, "uV"), Lead("Status", CODES["triggers"], FS)]
    record = skecg.read_record(skecg.write_record(Record(leads), tmp_path / "r.bdf"))
    blob = skecg.compress(record, **target)
    decoded = skecg.decompress(blob)
    np.testing.assert_array_equal(decoded.leads[1].signal, CODES["triggers"])
    assert prdn(record.signal[0], decoded.signal[0]) > 1
    assert compression_ratio(record, blob) >= target.get("cr", 1)


def test_a_name_alone_keeps_a_channel_exact():
    record = Record([Lead("II", ECG[0], FS), Lead("Marker", ECG[1], FS)])
    decoded = skecg.decompress(skecg.compress(record, prdn=20))
    np.testing.assert_array_equal(decoded.signal[1], ECG[1])


def test_the_estimator_keeps_codes_too():
    X = np.array([[ECG[0], CODES["triggers"]]])
    compressor = ECGCompressor(fs=FS, prdn=20)
    decoded = compressor.inverse_transform(compressor.fit_transform(X))
    np.testing.assert_array_equal(np.asarray(decoded)[0, 1], X[0, 1])


@pytest.mark.parametrize("name", ["noise", "sine", "pressure", "pause", "inverted", "tiny"])
def test_a_waveform_is_not_taken_for_codes(name):
    assert not holds_codes(HARD_SIGNALS[name], 360)


def test_nor_is_an_ecg_of_few_counts_or_with_repeated_samples():
    assert not holds_codes(np.rint(ECG[0] / 10), FS)
    assert not holds_codes(np.repeat(ECG[0], 4), 4 * FS)


@pytest.mark.parametrize("fill", [-9999, 32767, 9.969209968386869e36])
def test_a_fill_value_is_exact_and_does_not_raise_the_allowance(fill):
    x = ECG.copy()
    x[0, 1000:1700] = x[1, 4000] = fill
    decoded = skecg.decompress(skecg.compress(x, FS))
    np.testing.assert_array_equal(decoded == fill, x == fill)
    real, copy = (np.where(x == fill, np.nan, each) for each in (x, decoded))
    assert 2 < prdn(real, copy, per_signal=True).max() <= 5
    assert wave_error(real, copy, FS) <= 12
