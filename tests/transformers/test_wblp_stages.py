import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from skecg.codecs import UniformCoder
from skecg.metrics import prdn
from skecg.transformers import (
    BeatSegmenter,
    BlockSegmenter,
    CoefficientSelector,
    LinearPredictor,
    OnFrames,
    PANNormalizer,
)
from skecg.transformers._predictor import run_loop


@pytest.mark.parametrize("length", [None, 512])
def test_short_beats_are_normalised_without_loss(ecg, length):
    pipe = make_pipeline(BeatSegmenter(), PANNormalizer(length))
    beats = pipe.fit_transform([ecg])
    assert set(beats.lengths) <= {128, 256, 512}
    assert ((np.abs(beats).max(axis=1) > 0.957) & (np.abs(beats).max(axis=1) <= 1)).all()
    np.testing.assert_allclose(pipe.inverse_transform(beats)[0], ecg, atol=1e-12)


def test_long_beats_lose_only_their_finest_detail(ecg):
    pipe = make_pipeline(BeatSegmenter(), PANNormalizer(256))
    assert 0.1 < prdn(ecg, pipe.inverse_transform(pipe.fit_transform([ecg]))) < 3


def test_sample_beats_come_from_the_whole_signal():
    X = np.zeros((100, 10))
    X[:70, 2], X[70:, 8] = 1, 5
    selector = CoefficientSelector(2, n_beats=5).fit(X)
    assert selector.positions_.tolist() == [2, 8]
    np.testing.assert_array_equal(selector.inverse_transform(selector.transform(X)), X)


def test_the_prediction_loop_on_paper():
    # Half the last decoded value, plus steps of 2: 0 + 2 * 2, 2 + 3 * 2, 4 - 4 * 2 (clipped).
    values, residuals = np.array([[4.6], [8.4], [-20]]), np.zeros((3, 1))
    run_loop(values, residuals, np.array([[0.5]]), np.array([2.0]), 4.0, False)
    assert (residuals.ravel().tolist(), values.ravel().tolist()) == ([2, 3, -4], [4, 8, -4])


def drifting():
    return np.random.default_rng(0).normal(size=(2, 2000, 4)).cumsum(axis=1).reshape(2, -1)


def test_exact_residuals_round_trip():
    pipe = make_pipeline(BlockSegmenter(4), LinearPredictor())
    np.testing.assert_allclose(
        pipe.inverse_transform(pipe.fit_transform(drifting())), drifting(), atol=1e-9
    )


@pytest.mark.parametrize("coder", [UniformCoder(2), UniformCoder(step=7, entropy="plain")])
def test_noise_does_not_build_up_and_the_coder_adds_none(coder):
    X, pipe = drifting(), make_pipeline(BlockSegmenter(4), LinearPredictor(bits=6), coder)
    bits = pipe.fit_transform(X)
    np.testing.assert_array_equal(bits, pipe[:2].transform(X))
    assert np.asarray(bits).min() >= -32
    assert np.asarray(bits).max() <= 31
    errors = pipe.inverse_transform(bits) - X
    assert errors[:, -1000:].std() < 1.2 * errors[:, :1000].std()


def test_prediction_restarts_for_each_signal():
    pipe = make_pipeline(BlockSegmenter(4), LinearPredictor(bits=6)).fit(drifting())
    np.testing.assert_array_equal(pipe.transform(drifting())[2000:], pipe.transform(drifting()[1:]))


def test_a_foreign_step_keeps_the_side_information_and_pays_for_its_state(ecg):
    pipe = make_pipeline(BeatSegmenter(), PANNormalizer(), OnFrames(PCA(20)), UniformCoder(10))
    bits = pipe.fit_transform([ecg])
    assert prdn(ecg, pipe.inverse_transform(bits)) < 5
    assert bits.bits_by_stage()["OnFrames"] > 8 * pipe["onframes"].estimator_.components_.nbytes
