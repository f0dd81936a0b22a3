"""`LeadBasis`, `BeatDictionary` and `LearnedCoder`, outside a compressor."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skecg._signal.dictionary import Dictionary, _describe, _placed, whiten
from skecg.codecs import LearnedCoder
from skecg.datasets import make_ecg
from skecg.metrics import prdn
from skecg.pipelines import make_learned
from skecg.transformers import BeatSegmenter, BlockSegmenter, DWTTransformer, LeadBasis
from tests.support import learnt, windows


def test_a_shape_is_placed_between_samples_and_cut_at_the_ends():
    parabola = (np.arange(12.0) ** 2)[None]
    [row] = _placed(parabola, np.array([-3.25]), np.array([2.0]), 5)
    np.testing.assert_allclose(row, 2 * (np.arange(5) + 3.25) ** 2)
    assert not _placed(parabola, np.array([-16.0, 9.0]), np.ones(2), 5).any()


def test_whitening_scales_down_what_is_slow_and_can_be_undone():
    t = np.arange(3600) / 360
    waves = np.sin(2 * np.pi * np.array([[1], [60]]) * t)
    white = whiten(waves, 360)
    assert white[0].std() < white[1].std() / 20
    np.testing.assert_allclose(whiten(white, 360, undo=True), waves, atol=1e-9)


def test_a_beat_gets_the_class_that_spans_it():
    dictionary = Dictionary(360, np.eye(4).reshape(2, 2, 4), np.full((2, 2), 0.5))
    classes, scores, _ = _describe(np.array([[0.1, 0, -9.2, 4.1], [7, 0.2, 0, 1]]), dictionary)
    assert (classes.tolist(), scores.tolist()) == ([1, 0], [[-9, 4], [7, 0]])


def test_the_dictionary_finds_the_beats_wherever_a_window_is_cut():
    stage = learnt().pipeline_["beats"]
    x, peaks, _ = make_ecg(10, 128, random_state=0, return_beats=True)
    starts = range(0, 500, 37)
    X = np.array([x[start : start + 256] for start in starts])
    rest = stage.transform(X)
    np.testing.assert_allclose(stage.inverse_transform(rest), X, atol=1e-12)
    assert np.diff(rest).std() < np.diff(X).std() / 3
    for start, found in zip(starts, rest.layout.beats, strict=True):
        inside = peaks[(peaks > start + 5) & (peaks < start + 251)] - start
        assert np.abs(inside[:, None] - found).min(axis=1).max() <= 3
    assert stage.shapes_.shape == (2, 102)


def test_the_dictionary_takes_out_hum_and_leaves_a_window_without_beats():
    stage = learnt().pipeline_["beats"]
    t = np.arange(256) / 128
    wander = np.sin(t)
    rest = stage.transform([wander, wander + 0.2 * np.sin(2 * np.pi * 50 * t + 1)])
    np.testing.assert_array_equal(rest[0], wander)
    assert np.abs(rest[1] - wander).max() < 0.02
    assert not any(map(len, rest.layout.beats))


def test_a_derived_lead_leaves_nothing_whatever_its_size():
    first, second = np.random.default_rng(0).normal(size=(2, 9, 200))
    second *= np.geomspace(0.2, 5, 9)[:, None]
    X = np.stack([first, second, second - first], axis=1)
    stage = LeadBasis().fit(X[::2])
    rotated = stage.transform(X)
    assert np.abs(rotated.matrix[2::3]).max() < 1e-3
    np.testing.assert_allclose(stage.inverse_transform(rotated), X, atol=1e-12)
    np.testing.assert_allclose(stage.inverse_transform(stage.transform(X[:, :2])), X[:, :2])


def test_the_axes_do_not_hang_on_the_last_digit_of_a_weight():
    x = np.random.default_rng(0).normal(size=200)
    model = LeadBasis().fit([[x, x, x, -x]]).model_  # Three variances are equal.
    weights = np.ones(4)
    nudged = weights + np.array([0, 1, -1, 2]) * np.spacing(1.0)
    np.testing.assert_allclose(model.rotation(nudged), model.rotation(weights), atol=1e-8)


@pytest.mark.parametrize("n_leads", [1, 3])
def test_the_pipeline_runs_by_itself_at_a_prdn_of_about_5(n_leads):
    pipeline = learnt(n_leads).pipeline_
    X = windows(68, n_leads=n_leads)[30:]
    X[0] *= 100
    bits = pipeline.transform(X)
    errors = prdn(X, pipeline.inverse_transform(bits), per_signal=True)
    assert 2 < errors.min() < errors.max() < 10
    assert X.size * 11 / bits.nbits > 4


@pytest.mark.parametrize("segmenter", [BlockSegmenter(200), BeatSegmenter(128)])
def test_the_coder_follows_other_stages(segmenter):
    X = make_ecg(20, 128, n_leads=2, random_state=0)
    pipeline = make_pipeline(clone(segmenter), DWTTransformer(), LearnedCoder(0.02)).fit(X)
    assert np.abs(pipeline.inverse_transform(pipeline.transform(X)) - X).max() < 0.06


@pytest.mark.parametrize(
    "params", [{"beats__n_classes": 0}, {"beats__n_atoms": 999}, {"coder__step": -1}]
)
def test_bad_parameters(params):
    [name] = params
    with pytest.raises(ValueError, match=name.partition("__")[2]):
        make_learned(16).set_params(**params).fit(windows(2))
