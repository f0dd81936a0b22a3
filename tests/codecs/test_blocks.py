"""Blocks keep every promise that a chunk does, and each decodes alone."""

import numpy as np
import pytest

import skecg
from skecg import Record, metrics
from skecg._entropy.stream import counters
from skecg._signal.waves import largest_mean
from skecg.codecs._block_transform import Seams
from skecg.codecs._blocks import moved_counters, odds_steps, rough_index, rough_size
from skecg.datasets import make_ecg
from skecg.io import Lead, read_beats
from skecg.io._container.container import open_container
from skecg.pipelines import make_spiht
from tests.fixtures.long_cases import holter, scaled, uneven
from tests.support import HARD_SIGNALS, annotated_record, assert_same_record, shared

FS = 250


@pytest.fixture(scope="module")
def leads():
    return holter(2, FS, 2, seed=7)


def extents_of(blob):
    with open_container(blob) as container:
        return [container.chunk(row).extent for row in range(container.n_chunks)]


@pytest.mark.parametrize("effort", ["fast", "default", "max"])
def test_the_default_limits_hold_across_borders(leads, effort):
    blob = skecg.compress(leads, FS, units="mV", block_seconds=3, effort=effort)
    decoded = skecg.decompress(blob)
    assert extents_of(blob) == [(0, leads.shape[1], 3 * FS)]
    for x, copy in zip(leads, decoded, strict=True):
        assert metrics.prdn(x, copy) <= 5
        assert metrics.wave_error(x, copy, fs=FS) <= 12
        assert metrics.max_error(x, copy) <= 0.05
        assert largest_mean(copy - x, FS, 0) <= 0.1 / 3


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
@pytest.mark.parametrize(
    "target", [{}, {"prdn": 3}, {"cr": 12}, {"max_error": 0.02}, {"lossless": True}], ids=str
)
def test_a_window_is_exactly_that_slice_of_the_whole(leads, target):
    x = leads[:, : 60 * FS].copy()
    x[0, 900:2700] = np.nan
    blob = skecg.compress(x, FS, block_seconds=4, chunk_seconds=24, **target)
    whole = skecg.decompress(blob)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(x))
    for start, stop in np.sort(np.random.default_rng(0).choice(60 * FS, (12, 2), replace=False)):
        window = skecg.decompress(blob, start=start / FS, stop=stop / FS)
        assert window.tobytes() == whole[:, start:stop].tobytes()
    if "cr" in target:
        assert 12 <= metrics.compression_ratio(x, blob) <= 12.6
    if "prdn" in target:
        assert 2.9 <= metrics.prdn(x[1], whole[1]) <= 3
    if "max_error" in target:
        assert np.nanmax(np.abs(whole - x)) <= 0.02
    if "lossless" in target:
        np.testing.assert_array_equal(whole, x)


@pytest.mark.filterwarnings("ignore:.*waves may be erased")
@pytest.mark.parametrize("name", HARD_SIGNALS)
def test_hard_signals(name):
    x = HARD_SIGNALS[name]
    decoded = skecg.decompress(skecg.compress(x, 360, block_seconds=0.9))
    assert metrics.prdn(x, decoded) <= 5
    assert metrics.wave_error(x, decoded, fs=360) <= 12
    bound = np.ptp(x.astype(float)) / 100
    decoded = skecg.decompress(skecg.compress(x, 360, max_error=bound, block_seconds=0.9))
    assert metrics.max_error(x, decoded) <= bound


@pytest.mark.parametrize("n_over", [1, 2, 17])
@pytest.mark.parametrize("block_seconds", [1 / FS, 0.05, 2])
def test_blocks_of_any_length(leads, n_over, block_seconds):
    x = leads[:, : 2 * FS + n_over]
    blob = skecg.compress(x, FS, units="mV", block_seconds=block_seconds)
    assert metrics.max_error(x, skecg.decompress(blob)) <= 0.05
    blob = skecg.compress(x, FS, lossless=True, block_seconds=block_seconds)
    np.testing.assert_array_equal(skecg.decompress(blob), x)


def test_every_kind_of_lead_comes_back():
    """Several rates, one slower than the blocks; codes, fills, flat parts; floats on no grid."""
    record = annotated_record(30, FS)
    n = 30 * FS
    record.leads[1].samples[1000:1400] = -9999
    record.leads[0].samples[3000:4500] = 17
    record.leads += [
        Lead("Marker", np.arange(n) // 900, FS),
        Lead("Off", np.full(n, 3.0), FS),
        Lead("Pleth", np.sqrt(2 + np.sin(np.arange(1875) / 9)), 62.5),
        Lead("Pulse", 60 + np.arange(6) % 4, 0.2),
    ]
    assert_same_record(
        skecg.decompress(skecg.compress(record, lossless=True, block_seconds=2)), record
    )
    decoded = skecg.decompress(skecg.compress(record, block_seconds=2))
    for i in (2, 3):
        np.testing.assert_array_equal(decoded.leads[i].samples, record.leads[i].samples)
    assert (decoded.leads[1].samples[1000:1400] == -9999).all()
    assert (decoded.leads[0].samples[3000:4500] == 17).all()
    assert_same_record(decoded.select([0, 1]), record.select([0, 1]), atol=0.05)
    assert metrics.prdn(record.leads[4].signal, decoded.leads[4].signal) <= 5


def test_more_leads_than_are_coded_together():
    x = make_ecg(6, 128, n_leads=12, random_state=0).repeat(3, axis=0) * np.arange(1, 37)[:, None]
    decoded = skecg.decompress(skecg.compress(x, 128, prdn=5, block_seconds=2, effort="fast"))
    assert max(map(metrics.prdn, x, decoded)) <= 5


def test_lattices_and_derived_leads_still_pay(leads):
    x = scaled(np.rint(200 * leads))
    blob = skecg.compress(x, FS, lossless=True, block_seconds=10)
    np.testing.assert_array_equal(skecg.decompress(blob), x, strict=True)
    assert len(blob) < 1.1 * len(skecg.compress(x, FS, lossless=True))


def test_a_step_that_varies_in_time():
    x = uneven(60, 128)
    blob = skecg.compress(x, 128, block_seconds=7)
    with open_container(blob) as container:
        assert container.chunk(0).groups[0].chain.code.profile is not None
    for lead, copy in zip(x, skecg.decompress(blob), strict=True):
        assert metrics.wave_error(lead, copy, fs=128) <= 12


def test_a_border_leaves_no_jump_in_the_trace(monkeypatch):
    x = make_ecg(120, FS, noise=0.01, random_state=0)
    borders = np.arange(FS, len(x), FS)

    def jump_over_error():
        decoded = skecg.decompress(skecg.compress(x, FS, prdn=9, block_seconds=1))
        jumps = np.abs(np.diff(decoded, 3)) / 2  # A smooth trace has none.
        return np.median(jumps[borders - 2]) / np.std(decoded - x)

    assert jump_over_error() < 0.1
    monkeypatch.setattr(Seams, "add_to", lambda *_: None)
    assert jump_over_error() > 0.5


@pytest.mark.parametrize(("options", "most"), [({}, 1.3), ({"lossless": True}, 1.04)], ids=str)
def test_blocks_of_ten_seconds_cost_little(options, most):
    record = skecg.read_record(shared("mitdb", "208.hea"))
    x = np.array([lead.samples[: 600 * 360] for lead in record.leads]) / 200
    sizes = [
        len(skecg.compress(x, 360, units="mV", block_seconds=s, **options)) for s in (10, None)
    ]
    assert 1 < sizes[0] / sizes[1] < most


def test_beats_are_read_from_the_blocks():
    x = make_ecg(120, FS, n_leads=2, mains=50, random_state=0)
    plain, blocked = (
        read_beats(skecg.compress(x, FS, units="mV", block_seconds=seconds), waveforms=True)
        for seconds in (None, 5)
    )
    assert (blocked.models == 0).all()
    np.testing.assert_array_equal(blocked.times, plain.times)
    np.testing.assert_allclose(blocked.waveforms, plain.waveforms, atol=0.1)


@pytest.mark.parametrize(("seconds", "block"), [(3600, None), (3601, 60)])
def test_only_a_recording_of_over_an_hour_gets_blocks_by_default(seconds, block):
    blob = skecg.compress(np.arange(10 * seconds) % 7, 10, lossless=True)
    with open_container(blob) as container:
        assert container.header.is_indexed == bool(block)
    assert extents_of(blob) == ([(0, 10 * seconds, 10 * block)] if block else [(0, 1, 1)])


def test_a_single_block_changes_nothing(ecg):
    assert skecg.compress(ecg, 360, block_seconds=30) == skecg.compress(ecg, 360)


def test_chunks_are_whole_blocks():
    blob = skecg.compress(
        np.arange(1250) % 7, 10, lossless=True, chunk_seconds=60, block_seconds=10
    )
    assert extents_of(blob) == [(0, 400, 100), (400, 800, 100), (800, 1250, 100)]


def test_the_bytes_are_the_same_for_any_number_of_jobs(leads):
    options = {"block_seconds": 5, "chunk_seconds": 40, "effort": "fast"}
    assert skecg.compress(leads, FS, n_jobs=2, **options) == skecg.compress(leads, FS, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_seconds": 0}, "block_seconds must be a finite number above 0"),
        ({"block_seconds": 9, "chunk_seconds": 5}, "cannot be more than chunk_seconds=5"),
        (
            {"block_seconds": 9, "pipeline": make_spiht()},
            "is for the stages and wavelet of make_default",
        ),
    ],
)
def test_bad_options(ecg, options, message):
    with pytest.raises(ValueError, match=message):
        skecg.compress(Record.from_signal(ecg, 360), **options)


def test_stored_counters_on_paper():
    even = counters(3)
    moved = moved_counters(even, np.array([0, 4, -8]))  # Odds of 1, of 2 and of a quarter.
    assert (moved >> 16).tolist() == [32768, 65536 * 2 // 3, 65536 // 5]
    assert odds_steps(moved, even).tolist() == [0, 4, -8]
    assert rough_size(rough_index(np.array([0, 16, 24, 1000]))).tolist() == [16, 16, 23, 1024]
