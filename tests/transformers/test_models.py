"""The parts of ECGCompressor, as stages of any pipeline."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import skecg
from skecg.codecs import ContextCoder, EZWCoder
from skecg.datasets import make_ecg
from skecg.metrics import prdn, rd_scores
from skecg.transformers import (
    BeatModel,
    BlockSegmenter,
    DWTTransformer,
    LeadDecorrelator,
    MainsModel,
)
from tests.support import HARD_SIGNALS


@pytest.mark.parametrize("signal", HARD_SIGNALS)
@pytest.mark.parametrize(
    "stage", [MainsModel(), BeatModel(), BeatModel(joint=True), LeadDecorrelator(equalize=True)]
)
def test_the_inverse_is_exact(stage, signal):
    X = np.array([HARD_SIGNALS[signal], 0.3 * HARD_SIGNALS[signal][::-1]])
    np.testing.assert_allclose(
        stage.inverse_transform(stage.fit_transform(X)), X, atol=1e-12 * np.abs(X).max()
    )


@pytest.mark.parametrize("fs", [100, 128, 200, 360, 1000])
@pytest.mark.parametrize("mains", [50, 60, 49.9])
def test_hum_is_found_from_the_data(fs, mains):
    clean = make_ecg(60, fs, random_state=0)
    hum = 0.1 * np.sin(2 * np.pi * mains * np.arange(len(clean)) / fs + 1)
    assert (
        np.std(MainsModel(fs, step=0.02).fit_transform([clean + hum])[0] - clean) < 0.15 * hum.std()
    )


def test_without_hum_or_beats_or_likeness_nothing_changes():
    X = np.random.default_rng(0).normal(size=(3, 20_000))
    for stage in (MainsModel(), BeatModel(), LeadDecorrelator()):
        np.testing.assert_array_equal(stage.fit_transform(X), X)


def test_signals_of_unequal_length_stay_padded_with_zeros(ecg):
    frames = make_pipeline(MainsModel(), BeatModel()).fit_transform([ecg, ecg[:2950]])
    assert frames.lengths.tolist() == [len(ecg), 2950]
    assert not frames[1, 2950:].any()


@pytest.mark.parametrize("n_components", [0, 3, None])
def test_the_beat_model_helps_a_published_coder(n_components):
    X = [make_ecg(120, random_state=0)]
    steps = BlockSegmenter(), DWTTransformer(), EZWCoder(cr=40)
    plain, modelled = (
        rd_scores(make_pipeline(*first, *steps).fit(X), X)
        for first in ([], [BeatModel(n_components=n_components)])
    )
    assert modelled["cr"] >= 40
    assert -modelled["neg_prdn"] < 0.6 * -plain["neg_prdn"]


def test_all_parts_in_a_pipeline_go_through_a_file():
    X = make_ecg(30, n_leads=6, mains=50, noise=0.002, random_state=0)

    def size(*models, mixing=()):
        pipe = make_pipeline(*models, DWTTransformer(level=8), *mixing, ContextCoder(0.04))
        blob = skecg.compress(X, 360, pipeline=pipe)
        assert prdn(X, skecg.decompress(blob)) < 6
        return len(blob)

    mains, beats = MainsModel(step=0.04), BeatModel(step=0.04, joint=True)
    assert size() > size(mains) > size(mains, mixing=[LeadDecorrelator(step=0.04)])
    assert size(mains) > 2 * size(mains, beats, mixing=[LeadDecorrelator(step=0.04)])


def test_leads_that_are_sums_of_others_vanish():
    first, second = make_ecg(10, n_leads=2, random_state=0)
    sizes = np.sort(
        LeadDecorrelator(step=1e-3).fit_transform([first, second, second - first]).std(axis=1)
    )
    assert sizes[0] < 0.05 * sizes[1]
