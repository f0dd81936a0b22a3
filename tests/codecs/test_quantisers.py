"""The coders with one quantiser: uniform, MEZW and context."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.pipeline import make_pipeline

from skecg.codecs import ContextCoder, EZWCoder, MEZWCoder, UniformCoder
from skecg.transformers import DWTTransformer
from skecg.tuning import bd_rate, rd_curve

matrices = arrays(
    float, st.tuples(st.integers(1, 3), st.integers(1, 300)), elements=st.floats(-1e3, 1e3)
)


@pytest.mark.parametrize("entropy", ["arithmetic", "plain"])
@given(X=matrices, step=st.floats(1e-6, 100), bits=st.integers(1, 20))
def test_uniform_errors_are_half_a_step(entropy, X, step, bits):
    assert (
        np.abs(UniformCoder(step=step, entropy=entropy).fit_transform(X) - X).max()
        <= step / 2 + 1e-9
    )
    errors = np.abs(UniformCoder(bits, entropy=entropy).fit_transform(X) - X).max(axis=1)
    assert (errors <= np.ptp(X, axis=1) / (2**bits - 1) / 2 + 1e-9).all()


def test_plain_indices_take_their_bits():
    X = np.random.default_rng(0).random((1, 8000))
    assert 0 < UniformCoder(5, entropy="plain").fit_transform(X).nbits - 5 * 8000 < 300


@pytest.mark.parametrize("entropy", ["arithmetic", "plain", "runlength", "huffman"])
@given(X=matrices, threshold=st.floats(1e-2, 500), bits=st.integers(1, 12))
def test_mezw_keeps_what_reaches_the_threshold(entropy, X, threshold, bits):
    decoded = np.asarray(
        MEZWCoder(threshold=threshold, bits=bits, entropy=entropy).fit_transform(X)
    )
    kept = np.abs(X) >= threshold
    np.testing.assert_array_equal(decoded != 0, kept)
    assert (np.abs(decoded - X)[kept] <= 0.53 * np.abs(X).max() / 2**bits).all()


def test_mezw_with_a_fixed_number_of_coefficients():
    X = np.random.default_rng(0).laplace(size=(4, 100))
    assert np.count_nonzero(MEZWCoder(n_coefs=9).fit_transform(X), axis=1).tolist() == [9] * 4


def test_four_standard_deviations_clip_a_peak():
    X = np.r_[100, np.tile([2, -2], 100)][None]
    assert MEZWCoder(threshold=1, bits=8).fit_transform(X)[0, 0] == pytest.approx(100, rel=0.01)
    assert MEZWCoder(threshold=1, bits=8, n_std=4).fit_transform(X)[0, 0] < 35


@pytest.mark.parametrize("effort", ["fast", "default", "max"])
@given(X=matrices, step=st.floats(1e-4, 100))
def test_context_errors_stay_near_the_step(effort, X, step):
    assert np.abs(ContextCoder(step, effort=effort).fit_transform(X) - X).max() < 2.5 * step


def test_the_trellis_comes_nearer_to_the_gaussian_bound_than_any_scalar_quantiser():
    X = np.random.default_rng(0).normal(size=(1, 50_000))
    gaps = {}
    for effort in ("fast", "default", "max"):
        bits = ContextCoder(0.25, effort=effort).fit_transform(X)
        gaps[effort] = bits.nbits / X.size + 0.5 * np.log2(np.mean((bits - X) ** 2))
    assert 0 < gaps["max"] < gaps["default"] < 0.15 < 0.25 < gaps["fast"]


def test_the_context_coder_beats_ezw(ecg):
    curves = [
        rd_curve(make_pipeline(DWTTransformer(level=8), coder), [ecg])
        for coder in (EZWCoder(), ContextCoder())
    ]
    assert bd_rate(*curves) < -5


@pytest.mark.parametrize("coder", [UniformCoder, ContextCoder])
def test_a_step_that_would_overflow_is_refused(coder):
    with pytest.raises(ValueError, match="step=1e-30 is too small"):
        coder(step=1e-30).fit_transform([[1, 5, 2]])
