"""The promises of ECGCompressor, on what `decompress` returns."""

import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import skecg
from skecg import ECGCompressor, Record
from skecg.datasets import load_sample, make_ecg
from skecg.metrics import compression_ratio, max_error, prd, prdn
from skecg.pipelines import make_spiht
from tests.support import HARD_SIGNALS, mitdb_counts, shared

EFFORTS = ["fast", "default", "max"]

pytestmark = pytest.mark.filterwarnings("ignore:.*has a wave error")


def round_trip(x, fs=360, **options):
    return skecg.decompress(skecg.compress(x, fs, **options))


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("limit", [1.5, 5, 9])
@pytest.mark.parametrize("measure", [prdn, prd])
def test_a_distortion_target_is_met_on_each_lead_and_used_on_a_lone_one(effort, limit, measure):
    X = (make_ecg(n_leads=2, mains=60, random_state=0) + 0.2) * [[1], [50]]
    used = (
        measure(X, round_trip(X, effort=effort, **{measure.__name__: limit}), per_signal=True)
        / limit
    )
    assert 0.98 <= used.max() <= 1
    alone = measure(X[1], round_trip(X[1], effort=effort, **{measure.__name__: limit})) / limit
    assert 0.98 <= alone <= 1


@pytest.mark.parametrize("fs", [100, 200, 511.562, 2000])
@pytest.mark.parametrize("scale", [-1e-6, 1e6])
def test_any_rate_and_amplitude(fs, scale):
    x = make_ecg(30, fs, random_state=0)
    blob = skecg.compress(scale * x, fs)
    assert 4 <= prdn(scale * x, skecg.decompress(blob)) <= 5
    assert len(blob) == pytest.approx(len(skecg.compress(x, fs)), rel=0.15)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("signal", HARD_SIGNALS)
def test_hard_signals_meet_the_target(signal, effort):
    x = HARD_SIGNALS[signal]
    decoded = round_trip(x, effort=effort)
    assert (decoded.shape, decoded.dtype) == (x.shape, x.dtype)
    assert prdn(x, decoded) <= 5


@pytest.mark.parametrize(
    "options", [{}, {"prd": 5}, {"cr": 20}, {"max_error": 1}, {"lossless": True}]
)
def test_a_constant_comes_back_exact(options):
    x = HARD_SIGNALS["constant"]
    np.testing.assert_array_equal(round_trip(x, **options), x)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("cr", [5, 20, 80])
@pytest.mark.parametrize("chunk_seconds", [None, 20])
def test_cr_is_of_the_whole_file(effort, cr, chunk_seconds):
    X = make_ecg(n_leads=2, noise=0.03, random_state=0)
    blob = skecg.compress(X, 360, cr=cr, effort=effort, chunk_seconds=chunk_seconds)
    assert cr <= compression_ratio(X, blob) <= 1.02 * cr


@pytest.mark.parametrize(("target", "limit"), [("cr", 1000), ("prdn", 1e-13), ("max_error", 1e-17)])
def test_a_target_out_of_reach_names_one_within_it(target, limit):
    x = np.random.default_rng(0).normal(size=3000)
    with pytest.raises(ValueError, match=f"the nearest that can.* {target}=") as error:
        skecg.compress(x, 360, **{target: limit})
    nearest = float(re.findall(rf"{target}=([\d.e+-]+\d)", str(error.value))[-1])
    assert round_trip(x, **{target: nearest}).shape == x.shape


@pytest.mark.parametrize("limit", [0.3, 1, 3])
def test_rounding_to_the_adc_grid_is_inside_the_promise(ecg, limit):
    counts = np.rint(200 * ecg).astype(np.int16) + 1024
    assert prdn(counts, round_trip(counts, prdn=limit)) <= limit
    assert (
        len(skecg.compress(counts, 360, prdn=limit))
        <= len(skecg.compress(counts, 360, lossless=True)) + 8
    )


integers = hnp.arrays(
    hnp.integer_dtypes(sizes=(8, 16, 32)) | hnp.unsigned_integer_dtypes(sizes=(8, 16, 32)),
    hnp.array_shapes(max_dims=2, max_side=40) | st.just((600,)),
)


@given(integers)
def test_lossless_is_exact_for_any_integers(x):
    np.testing.assert_array_equal(round_trip(x, lossless=True), x)


@given(
    integers
    | hnp.arrays(
        st.sampled_from([np.float32, np.float64]),
        st.integers(1, 400),
        elements=st.floats(-1e3, 1e3, width=32),
    ),
    st.floats(0.01, 300),
)
def test_no_sample_is_further_off_than_max_error(x, bound):
    assume(not 0 < np.ptp(x.astype(float)) <= 2 * bound)  # A limit that leaves no wave is refused.
    assert max_error(x, round_trip(x, max_error=bound)) <= bound


@given(
    hnp.arrays(
        float,
        hnp.array_shapes(min_dims=2, max_dims=2, max_side=30),
        elements=st.floats(-1e6, 1e6, width=32) | st.just(np.nan),
    ),
    st.floats(0.5, 50),
)
def test_prdn_holds_for_any_small_array(X, limit):
    decoded = round_trip(X, prdn=limit, effort="fast")
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(X))
    assert prdn(X, decoded, per_signal=True).max() <= limit


@pytest.mark.parametrize("signal", ["int16-swings", "int32-swings"])
def test_full_scale_swings_stay_exact(signal):
    np.testing.assert_array_equal(
        round_trip(HARD_SIGNALS[signal], lossless=True), HARD_SIGNALS[signal]
    )


@pytest.mark.parametrize(
    "calibrate",
    [
        lambda k: k / 200,
        lambda k: -k / 2963.77,
        lambda k: k * 0.005,
        lambda k: (k + 0.5) * (2000 / 65535),
        lambda k: k * 4.88 + 0.1,
        lambda k: (k / 200).astype(np.float32),
        lambda k: np.round(k / 409.6, 3),
        lambda k: k * 2**40,
    ],
)
def test_lossless_floats_on_a_grid_are_bit_exact(ecg, calibrate):
    x = calibrate(np.rint(200 * ecg))
    x[5:9] = np.nan
    blob = skecg.compress(x, 360, lossless=True)
    assert skecg.decompress(blob).tobytes() == x.tobytes()
    assert len(blob) < len(x) * 0.75


def test_floats_on_no_grid_are_refused_unless_in_a_record():
    x = np.random.default_rng(0).normal(size=500)
    with pytest.raises(ValueError, match="no ADC grid"):
        skecg.compress(x, 360, lossless=True)
    np.testing.assert_array_equal(
        round_trip(Record.from_signal(x, 360), lossless=True).signal[0], x
    )


@pytest.mark.parametrize("bound", [0.01, 0.0123, 0.1])
def test_max_error_of_a_record_is_in_its_physical_unit(ecg, bound):
    for x in (ecg, Record.from_signal(ecg, 360)):
        assert bound / 2.1 < max_error(x, round_trip(x, max_error=bound)) <= bound


@pytest.mark.parametrize(
    "options",
    [{"prdn": 4}, {"cr": 15}, {"max_error": 0.02}, {"lossless": True}, {"pipeline": make_spiht()}],
)
def test_gaps_are_restored_exactly_and_the_rest_is_measured(options):
    X = make_ecg(30, n_leads=4, random_state=0)
    X[0, 17], X[1, :3000], X[1, -500:], X[2] = np.nan, np.nan, np.nan, np.nan
    decoded = round_trip(X, **options)
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(X))
    assert prdn(X, decoded, per_signal=True).max() <= options.get("prdn", 10)


def test_hum_and_noise_are_kept():
    x = make_ecg(mains=50, noise=0.03, random_state=0)
    spectra = [np.abs(np.fft.rfft(signal)) for signal in (x, round_trip(x, prdn=3))]
    assert spectra[1][3000] == pytest.approx(spectra[0][3000], rel=0.02)
    assert spectra[1][6000:].mean() == pytest.approx(spectra[0][6000:].mean(), rel=0.1)


def test_a_tool_that_does_not_pay_switches_itself_off():
    def stages(x):
        return set(ECGCompressor(360).fit_transform([x]).bits_by_stage()) & {
            "BeatModel",
            "MainsModel",
        }

    assert stages(make_ecg(mains=50, random_state=0)) == {"BeatModel", "MainsModel"}
    assert stages(make_ecg(random_state=0)) == {"BeatModel"}
    assert stages(HARD_SIGNALS["noise"]) == set()


def test_the_estimator_codes_rows_alone_or_jointly():
    X = make_ecg(10, 500, n_leads=12, noise=0.002, random_state=0)
    alone, joint = (
        ECGCompressor(500, prdn=5, joint=joint).fit_transform(X) for joint in (False, True)
    )
    assert alone.nbits > 1.5 * joint.nbits
    assert max(prdn(X, bits, per_signal=True).max() for bits in (alone, joint)) <= 5
    assert 12 <= compression_ratio(X, ECGCompressor(500, cr=12, n_jobs=2).fit_transform(X)) <= 12.25


def test_more_leads_than_one_rotation_takes():
    X = make_ecg(2, n_leads=40, random_state=0)
    assert prdn(X, round_trip(X, effort="fast"), per_signal=True).max() <= 5


def test_on_the_real_sample_effort_pays_and_all_beat_spiht():
    x = load_sample().signal
    sizes = [
        len(skecg.compress(x, 360, prdn=5, wave_error=12, effort=effort)) for effort in EFFORTS
    ]
    assert (
        len(skecg.compress(x, 360, prdn=5, pipeline=make_spiht())) > sizes[0] > sizes[1] > sizes[2]
    )


def test_record_100_is_three_times_smaller_than_the_best_published_result():
    x = mitdb_counts(100)
    assert compression_ratio(x, skecg.compress(x, 360, prdn=12.99)) > 3 * 28.65


def test_a_real_twelve_lead_record():
    record = skecg.read_record(shared("twelve_lead", "HR06000.hea"))
    blob = skecg.compress(record)
    errors = prdn(record, skecg.decompress(blob), per_signal=True)
    assert errors.max() <= 5
    assert np.median(errors) > 4.5
    assert sum(len(skecg.compress(x, 500)) for x in record.signal) > 1.5 * len(blob)
