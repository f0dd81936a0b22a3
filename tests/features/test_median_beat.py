"""`MedianBeat`: an array of one shape from records of any kind."""

import numpy as np
import pytest
from sklearn import config_context

import skecg
from skecg.datasets import make_ecg
from skecg.features import MedianBeat
from tests.waves import as_record, hump, twelve_leads

RECORD = twelve_leads(axes=(0, 0, 0))


def test_it_is_the_beat_that_the_record_repeats():
    beat = MedianBeat().fit([RECORD])
    [found] = beat.transform([as_record(RECORD.signal + 2)])
    t = beat.times_ - beat.times_[found[0].argmax()] + 0.045  # From the onset of the complex.
    expected = 0.12 * hump(t, -0.16, -0.06) + 0.3 * hump(t, 0.22, 0.4) + hump(t, 0.02, 0.07)
    expected -= 0.15 * hump(t, 0, 0.02) + 0.3 * hump(t, 0.07, 0.1)
    assert found.shape == (12, 250)
    assert np.abs(found[0] - expected).mean() < 0.01
    assert abs(beat.times_[found[0].argmax()]) < 0.01


def test_records_of_any_kind_give_the_same_beat():
    others = [
        twelve_leads(axes=(0, 0, 0), fs=1000, seconds=31),
        as_record(1000 * RECORD.signal, units="uV").select(list(range(12))[::-1]),
        skecg.compress(RECORD),
        skecg.compress(RECORD, chunk_seconds=3),
    ]
    first, *found = MedianBeat().fit_transform([RECORD, *others])
    np.testing.assert_allclose(found, [first] * len(others), atol=0.04)


def test_odd_beats_and_artefacts_are_left_out():
    usual, odd = (make_ecg(20, 500, ectopic=share, random_state=0) for share in (0, 0.5))
    odd[3000:3100] += 2
    beats = MedianBeat(500, window=(0.1, 0.35)).fit_transform([usual, odd])
    np.testing.assert_allclose(*beats, atol=0.06)


def test_what_is_not_there_is_nan():
    beat = MedianBeat(window=(0.2, 0.4), rate=100).fit([RECORD])
    some, none = beat.transform([RECORD.select(["V1", "I"]), as_record(0 * RECORD.signal)])
    assert some.shape == (12, 60)
    assert np.flatnonzero(~np.isnan(some).any(axis=1)).tolist() == [0, 6]
    assert np.isnan(none).all()


def test_it_stays_an_array_where_tables_are_asked_for():
    with config_context(transform_output="pandas"):
        assert MedianBeat().fit_transform([RECORD]).shape == (1, 12, 250)


@pytest.mark.parametrize(
    ("params", "message"),
    [({"window": (0.6, 0.1)}, "up to"), ({"rate": 1000}, "up to"), ({"rate": 0}, "rate")],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        MedianBeat(**params).fit([RECORD])
