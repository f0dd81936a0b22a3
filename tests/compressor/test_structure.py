import numpy as np
import pytest

import skecg
from skecg.datasets import make_ecg

COUNTS = np.rint(200 * make_ecg(10, 500, n_leads=2, noise=0.02, random_state=0))


def size(x, **options):
    blob = skecg.compress(x, 500, lossless=True, **options)
    np.testing.assert_array_equal(skecg.decompress(blob), x)
    return len(blob)


@pytest.mark.parametrize("rounding", [np.rint, np.trunc, np.floor, np.ceil])
@pytest.mark.parametrize("factors", [(4.88, 4.88), (2.44, 37.3), (1.5, 6)])
def test_scaled_counts_cost_what_the_counts_do(rounding, factors):
    scaled = rounding(COUNTS * np.array(factors)[:, None]).astype(np.int32)
    scaled[0, [5, 900]] += 1
    assert size(scaled) < 1.05 * size(COUNTS)


@pytest.mark.parametrize("rounding", [np.rint, np.trunc, np.floor])
def test_computed_leads_cost_next_to_nothing(rounding):
    one, two = COUNTS
    others = rounding(np.array([two - one, -(one + two) / 2, one - two / 2, two - one / 2])) + 0.0
    assert size(np.rint(4.88 * np.r_[COUNTS, others]).astype(np.int16)) < 1.08 * size(COUNTS)


def test_the_most_effort_follows_a_signal_that_changes():
    rng, t = np.random.default_rng(0), np.arange(40_000)
    x = np.rint(40 * np.sin(0.3 * t + 2e-5 * t**2) + rng.normal(size=len(t))).astype(np.int16)
    assert size(x, effort="max") < size(x)


def test_volts_that_were_printed_to_a_few_digits():
    volts = np.round(((COUNTS + 512) * np.float32(5 / 1023)).astype(np.float32).astype(float), 10)
    assert size(volts) < 1.3 * size(COUNTS)
