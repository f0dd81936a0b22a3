"""The decoder's shortcuts against the plain computations that they stand for."""

import numpy as np
import pytest
from scipy import fft
from scipy.signal import resample_poly

from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._signal import rotations
from skecg._signal.resampling import resample, resampler
from skecg._signal.sums import add_cosines, are_narrow, unmix
from skecg._utils import spec
from skecg.metrics import prdn
from skecg.transformers._mains import Hum, Lines


@pytest.mark.parametrize(
    ("size", "n_times", "spans", "is_narrow"),
    [
        (5000, 5000, [(990, 20)], True),
        (5000, 4999, [(1960, 80), (1, 3), (4990, 10)], True),
        (650_000, 650_000, [(216_000, 430), (108_000, 1)], True),
        (12, 11, [(3, 5)], True),
        (5000, 5000, [(1000, 900)], False),
        (5000, 5000, [(0, 4)], False),
        (5000, 5000, [(10, 5), (12, 5)], False),
    ],
)
def test_runs_of_cosines_are_the_inverse_transform(size, n_times, spans, is_narrow):
    rng = np.random.default_rng(0)
    runs = [(start, rng.integers(-99, 99, count)) for start, count in spans]
    spectrum = np.zeros(size)
    for start, values in runs:
        spectrum[start : start + len(values)] = values
    expected = 0.5 * fft.idct(spectrum, norm="ortho")[:n_times]
    signal = np.ones(n_times)
    add_cosines(signal, runs, size, 0.5)
    assert are_narrow(runs, size) == is_narrow
    tolerance = 1e-7 if is_narrow else 1e-6
    np.testing.assert_allclose(signal - 1, expected, rtol=0, atol=tolerance * abs(expected).max())


def test_the_bytes_of_rotations_are_exact_for_every_count():
    rng = np.random.default_rng(0)
    for n_leads in range(2, spec.MAX_MIXED_LEADS + 1):
        base = n_leads * (n_leads - 1) // 2 * spec.ANGLES_A_TURN
        # Only a power that is close to a whole number of bytes could be miscounted.
        n_bytes = np.arange(1, spec.MAX_ROTATIONS + 1) * np.log2(base) / 8
        closest = 1 + np.argsort(np.abs(n_bytes - np.rint(n_bytes)), kind="stable")[:4]
        for count in [0, 1, *closest.tolist(), int(rng.integers(spec.MAX_ROTATIONS))]:
            assert rotations._size(count, n_leads) == ((base**count - 1).bit_length() + 7) // 8


@pytest.mark.parametrize(("n_leads", "count"), [(2, 3), (12, 70), (256, 300)])
def test_rotations_are_read_as_they_were_written(n_leads, count):
    rng = np.random.default_rng(0)
    pairs = np.sort([rng.choice(n_leads, 2, replace=False) for _ in range(count)])
    written = np.column_stack([pairs, rng.integers(spec.ANGLES_A_TURN, size=count)])
    out = Writer()
    rotations.write_rotations(out, written, n_leads)
    source = Reader(out.getvalue())
    np.testing.assert_array_equal(rotations.read_rotations(source, n_leads), written)
    source.check_end()


def test_unmixing_is_a_product_for_each_band():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6, 700))
    rows[1:5, 40:] = 0
    matrices, scales = rng.normal(size=(2, 6, 6)), rng.uniform(1, 2, 6)
    bands = matrices[0].T @ rows[:, :40], matrices[1].T @ rows[:, 40:690], np.zeros((6, 10))
    unmix(rows, np.array([40, 0, 650]), matrices, scales)
    np.testing.assert_allclose(rows, np.hstack(bands) / scales[:, None], atol=1e-12)


@pytest.mark.parametrize("fs", [100, 250, 257, 1000])
def test_resampling_is_that_of_scipy_away_from_the_ends(ecg, fs):
    how = resampler(360, fs)
    expected = resample_poly(ecg, fs, 360)
    assert how.length(len(ecg)) == len(expected)
    [found] = resample(ecg[None].copy(), how, 0.0, len(expected))
    assert prdn(expected[40:-40], found[40:-40]) < 0.1


def test_resampling_removes_what_the_new_rate_cannot_hold_and_keeps_the_time():
    old_fs = 499.9731
    old_times, times = np.arange(50_000) / old_fs, np.arange(10_000) / 100
    signal = 7 + np.sin(2 * np.pi * 5 * old_times) + np.sin(2 * np.pi * 95 * old_times)
    [found] = resample(signal[None], resampler(old_fs, 100), 0.0, len(times))
    np.testing.assert_allclose(found[20:-20], 7 + np.sin(2 * np.pi * 5 * times[20:-20]), atol=0.005)


@pytest.mark.parametrize("is_marked", [False, True])
def test_only_hum_without_a_mark_has_the_last_digits_of_the_transform(is_marked):
    indices = np.random.default_rng(0).integers(-99, 99, 20)
    spectrum = np.zeros(5000, np.float32)
    spectrum[990:1010] = indices
    expected = np.array([np.zeros(5000), fft.idct(spectrum, norm="ortho")])
    out = Writer()
    Hum((Lines(0, ()), Lines(0, ((990, indices),))), is_marked).write(out)
    layout = Layout.of_shape(2, 5000)
    hum = Hum.read(Reader(out.getvalue()), layout)
    assert hum.is_marked == is_marked
    np.testing.assert_allclose(hum.waveform(layout), expected, rtol=0, atol=1e-5)
    assert np.array_equal(hum.waveform(layout), expected) != is_marked
