import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg import CorruptFileError
from skecg._core.chain import Chain
from skecg._core.frames import KINDS
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader
from skecg.metrics import compression_ratio, prdn
from skecg.pipelines import make_efb, make_ezw, make_mezw, make_spiht, make_three_level
from tests.support import FACTORIES


def decode(data):
    """Decode with no estimator and no Bitstream; also return the number of bytes read."""
    source = Reader(data, KINDS)
    signals = Layout.of_signals(source.ints(source.uint()))
    return Chain.read(source, signals).restore(), source.position


@pytest.mark.slow
@pytest.mark.parametrize("name", FACTORIES)
@given(n_signals=st.integers(1, 3), n_times=st.integers(1, 2500), start=st.integers(0, 3000))
def test_nbits_is_the_size_of_what_decoding_reads(ecg, name, n_signals, n_times, start):
    X = ecg[start : start + n_signals * n_times].reshape(n_signals, n_times)
    pipe = FACTORIES[name]()
    bits = pipe.fit_transform(X)
    decoded, n_read = decode(bits.tobytes() + b"never read")
    np.testing.assert_array_equal(decoded, pipe.inverse_transform(bits))
    assert 8 * n_read == bits.nbits == sum(bits.bits_by_stage().values())
    with pytest.raises(CorruptFileError):
        decode(bits.tobytes()[:-1])


def test_it_looks_like_the_decoded_matrix_but_holds_no_copy(ecg):
    bits = make_spiht(cr=16).fit_transform([ecg])
    matrix = np.asarray(bits)
    assert (bits.shape, bits.dtype, len(bits)) == (matrix.shape, matrix.dtype, 11)
    np.testing.assert_array_equal(bits[3, :5], matrix[3, :5])
    np.testing.assert_array_equal(list(bits), matrix)
    assert len(pickle.dumps(bits)) < bits.nbits / 8 + 500
    np.testing.assert_array_equal(bits.tosparse().toarray(), matrix)
    assert bits.tosparse().nnz < matrix.size / 5


@pytest.mark.parametrize("make", [make_ezw, make_efb, make_spiht, make_three_level])
@pytest.mark.parametrize("entropy", ["arithmetic", "plain"])
def test_cutting_equals_coding_at_the_lower_rate(ecg, make, entropy):
    pipe = make(cr=4, entropy=entropy)
    cut = pipe.fit_transform([ecg]).truncate(cr=12)
    assert cut.tobytes() == make(cr=12, entropy=entropy).fit_transform([ecg]).tobytes()
    assert 12 <= compression_ratio(ecg, cut) < 12.05
    assert (
        prdn(ecg, pipe.inverse_transform(pipe.transform([ecg])))
        < prdn(ecg, pipe.inverse_transform(cut))
        < 100
    )


def test_other_streams_cannot_be_cut(ecg):
    with pytest.raises(ValueError, match="not embedded"):
        make_mezw().fit_transform([ecg]).truncate(cr=30)
