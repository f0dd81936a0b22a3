import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from skecg._signal.wavelets import SYMMETRIC, WAVELETS
from skecg.metrics import prd, prdn
from skecg.transformers import CMFBTransformer, DWTTransformer, WaveletPacketTransformer
from skecg.transformers._cmfb import design_filters


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", WAVELETS)
def test_the_dwt_is_that_of_pywavelets(wavelet):
    X = noise(2, 1280)
    expected = np.hstack(pywt.wavedec(X, wavelet, "periodization", level=5))
    np.testing.assert_allclose(DWTTransformer(wavelet, 5).fit_transform(X), expected, atol=1e-10)


@pytest.mark.parametrize("wavelet", SYMMETRIC)
def test_mirrored_edges_are_those_of_a_mirrored_signal(wavelet):
    [x] = X = noise(1, 101)
    low, high = pywt.dwt(np.r_[x, x[-2:0:-1]], wavelet, "periodization")
    np.testing.assert_allclose(
        DWTTransformer(wavelet, 1, mode="reflect").fit_transform(X)[0], np.r_[low[:51], high[:50]]
    )


stages = st.one_of(
    st.builds(DWTTransformer, st.sampled_from(WAVELETS), st.integers(1, 12)),
    st.builds(
        DWTTransformer, st.sampled_from(SYMMETRIC), st.integers(1, 12), mode=st.just("reflect")
    ),
    st.builds(WaveletPacketTransformer, st.sampled_from(WAVELETS), st.integers(1, 6)),
)


@given(stages, st.sampled_from([1, 2, 3, 250, 1025]) | st.integers(1, 2100))
def test_any_length_round_trips_with_no_extra_coefficients(stage, n):
    X = noise(2, n)
    coefs = stage.fit_transform(X)
    assert coefs.shape == X.shape
    assert coefs.bands.sum(axis=1).tolist() == [n, n]
    np.testing.assert_allclose(stage.inverse_transform(coefs), X, atol=1e-7)


@pytest.mark.parametrize("n", [7, 250, 1025])
def test_an_orthogonal_wavelet_keeps_the_energy_at_any_length(n):
    assert np.linalg.norm(DWTTransformer("db4").fit_transform(noise(1, n))) == pytest.approx(
        np.linalg.norm(noise(1, n))
    )


def test_the_best_basis_is_the_best_of_all():
    [x] = X = np.sin(1 + np.arange(64) ** 1.4 / 3)[None]

    def bases(node, depth):
        yield node
        if depth:
            low, high = pywt.dwt(node, "db2", "periodization")
            yield from (np.r_[a, b] for a in bases(low, depth - 1) for b in bases(high, depth - 1))

    every = np.array(list(bases(x, 4)))
    assert len(every) == 677
    best = every[np.argmin(-(every**2 * np.log(every**2)).sum(axis=1))]
    np.testing.assert_allclose(WaveletPacketTransformer("db2", 4).fit_transform(X)[0], best)


def test_neighbouring_channels_cross_at_3_db():
    filters = design_filters(16, 191)
    response = np.abs(filters[3] @ np.exp(-1j * np.pi * np.outer(np.arange(192), [3, 3.5, 4]) / 16))
    assert filters.shape == (16, 192)
    assert response / response[1] == pytest.approx([0.5**0.5, 1, 0.5**0.5], rel=1e-3)


@given(st.integers(1, 6000), st.sampled_from([(2, None), (16, None), (16, 200), (32, None)]))
def test_the_filter_bank_nearly_reconstructs(n, design):
    bank = CMFBTransformer(*design)
    assert prd(noise(2, n), bank.inverse_transform(bank.fit_transform(noise(2, n)))) < 0.5


def test_a_block_of_ecg_keeps_its_size_and_its_shape(ecg):
    X, bank = ecg[:10240].reshape(10, 1024), CMFBTransformer()
    assert bank.fit_transform(X).shape == X.shape
    assert prdn(X, bank.inverse_transform(bank.transform(X))) < 0.15
