import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg.datasets import make_ecg
from skecg.transformers import BeatSegmenter, BlockSegmenter, FramePooler, RhythmFeatures
from tests.support import HARD_SIGNALS


@given(st.lists(st.integers(1, 200), min_size=1, max_size=4), st.none() | st.integers(1, 300))
def test_blocks_round_trip(sizes, length):
    signals, segmenter = [np.arange(n) + 1.0 for n in sizes], BlockSegmenter(length)
    frames = segmenter.fit_transform(signals)
    assert np.count_nonzero(frames) == frames.lengths.sum() == sum(sizes)
    assert [list(x) for x in segmenter.inverse_transform(frames)] == [list(x) for x in signals]


@given(
    st.integers(1, 400),
    st.sets(st.integers(0, 399)),
    st.none() | st.tuples(st.floats(0, 2), st.floats(0.01, 2)),
)
def test_beats_round_trip_wherever_they_are(n, peaks, window):
    x = np.random.default_rng(n).normal(size=(1, n))
    segmenter = BeatSegmenter(20, window=window, detector=lambda *_: [p for p in peaks if p < n])
    np.testing.assert_allclose(segmenter.inverse_transform(segmenter.fit_transform(x)), x)


def test_cuts_run_from_r_to_r():
    frames = BeatSegmenter(10, detector=lambda *_: [3, 12, 20]).fit_transform([np.arange(24)])
    assert frames[:, 0].tolist() == [0, 3, 12, 20]
    assert frames.lengths.tolist() == [3, 9, 8, 4]


def test_windows_are_centred_and_what_lies_between_is_kept():
    frames = BeatSegmenter(10, window=(0.1, 0.2), detector=lambda *_: [0, 5, 7]).fit_transform(
        [np.arange(10) + 1]
    )
    assert frames.tolist() == [[1, 1, 2], [3, 4, 0], [5, 6, 7], [7, 8, 9], [10, 0, 0]]


@pytest.mark.parametrize("name", ["pause", "noise", "zeros"])
def test_stretches_without_beats_become_blocks(name):
    x = HARD_SIGNALS[name]
    frames = BeatSegmenter().fit_transform([x])
    assert np.median(frames.lengths) == 288
    assert frames.size < 3 * len(x)


@pytest.mark.parametrize("found", [[0.5, 1.3], [-1], [100], [[1, 2]], [True, False]])
def test_a_detector_must_return_sample_indices(found):
    with pytest.raises(ValueError, match="sample indices from 0 to 99"):
        BeatSegmenter(detector=lambda *_: found).fit_transform(np.ones((1, 100)))


def test_pooling_gives_a_row_per_signal():
    pooler = FramePooler(["min", "max"])
    pooled = pooler.fit_transform(BlockSegmenter(2).fit_transform([[1, 8, 3, 6], [5, 0, 4, 2]]))
    assert pooled.tolist() == [[1, 6, 3, 8], [4, 0, 5, 2]]
    assert pooler.get_feature_names_out(["a", "b"]).tolist() == ["min_a", "min_b", "max_a", "max_b"]


@pytest.mark.parametrize("window", [None, (0.25, 0.45)])
def test_rhythm_features_show_premature_beats(window):
    x, _, labels = make_ecg(ectopic=0.2, random_state=0, return_beats=True)
    frames = BeatSegmenter(360, window=window).fit_transform([x])
    features = RhythmFeatures().fit_transform(frames)
    assert features.shape == (len(frames), 6)
    assert len(np.unique(features[features[:, 3] < 0.8], axis=0)) == (labels != "N").sum()
