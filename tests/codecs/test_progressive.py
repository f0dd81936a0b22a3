"""EZW and the other embedded coders."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.pipeline import make_pipeline

from skecg.codecs import EmbeddedCoder, EZWCoder, SPIHTCoder, ThreeLevelCoder
from skecg.codecs._zerotree import build_tree
from skecg.metrics import compression_ratio, prdn
from skecg.transformers import BlockSegmenter, DWTTransformer

VARIANTS = [
    (coder, entropy)
    for coder in (EZWCoder, EmbeddedCoder, SPIHTCoder, ThreeLevelCoder)
    for entropy in coder._entropies
]
each_variant = pytest.mark.parametrize(("coder", "entropy"), VARIANTS)

# One approximation; its child; that one's two children; and their two each.
#
#            26
#            |
#            6
#          /   \
#       -13     3
#       /  \   / \
#     -18   2 1  -9
TREE = [[26, 6, -13, 3, -18, 2, 1, -9]]


def payload(coder, X):
    return "".join(f"{byte:08b}" for byte in coder.fit_transform(X)._read().code.payloads[0])


def spell(text, code):
    """The bits of symbols and of literal bits, filled up to whole bytes."""
    bits = "".join(code.get(word, word) for word in text.split())
    return bits + "0" * (-len(bits) % 8)


def test_ezw_symbols_of_a_tree_worked_out_on_paper():
    # Threshold 16: 26 is POS; 6 and -13 hide -18; 3 roots a zerotree; then the leaves -18 and 2.
    # 26 lies in the upper half of [16, 32), and 18 in the lower.
    first = "POS IZ IZ ZTR NEG ZTR  1 0"
    # Threshold 8, leaving 26 and -18 out: 6; -13 and 3, which hides -9; the leaves 2, 1 and -9.
    # 26 is low in [24, 32), 18 low in [16, 24), 13 high in [8, 16), and 9 low.
    second = "IZ NEG IZ ZTR ZTR NEG  0 0 1 0"
    coder = EZWCoder(n_passes=2, entropy="plain")
    assert payload(coder, TREE) == spell(
        f"{first} {second}", {"ZTR": "00", "IZ": "01", "POS": "10", "NEG": "11"}
    )
    assert coder.transform(TREE)[0].tolist() == [26, 0, -14, 0, -18, 0, 0, -10]


def test_the_run_length_code_without_trees():
    # POS; three zeros; NEG; three zeros; two refinement bits. A run is stored less one.
    expected = spell("11  0 00010  10  0 00010  1 0", {})
    assert payload(EmbeddedCoder(n_passes=1, entropy="runlength"), TREE) == expected
    # Forty zeros overflow the five bits: 32, and 8 more in log2(64) bits.
    row = [[0] * 40 + [1] + [0] * 23]
    assert payload(EmbeddedCoder(n_passes=1, entropy="runlength"), row) == spell(
        "0 11111 001000  11  0 10110  0", {}
    )


def test_spiht_decisions_of_the_same_tree():
    # 26 and its sign; its descendants; 6; those below 6; the descendants of 6; -13 and 3; those
    # below them; the descendants of -13; -18 and its sign; 2; the descendants of 3.
    expected = spell("1 0  1  0  1  1  0 0  1  1  1 1  0  0", {})
    assert payload(SPIHTCoder(n_passes=1, entropy="plain"), TREE) == expected


def test_three_level_symbols_of_the_same_tree():
    # At 16 as in EZW. At 8, what is left of 26 is 10, and of -18 only -2.
    symbols = "P Z Z T N T  P Z N Z T T T N"
    code = {"Z": "1", "T": "01", "P": "001", "N": "000"}
    assert payload(ThreeLevelCoder(threshold=8, entropy="fixed"), TREE) == spell(symbols, code)


def test_three_level_starts_at_half_the_largest_magnitude():
    assert ThreeLevelCoder(n_passes=1).fit_transform([[100, 60, -55, 45]])[0] == pytest.approx(
        [50, 50, -50, 0], rel=0.025
    )


def test_trees_over_bands_of_any_size():
    tree = build_tree(np.array([[2, 0, 2, 5]]))
    assert tree.roots.tolist() == [0, 1]
    assert tree.children[:4].tolist() == [[2, 3], [3, 4], [4, 6], [6, 9]]


@each_variant
@given(
    X=arrays(
        float, st.tuples(st.integers(1, 3), st.integers(1, 300)), elements=st.floats(-1e3, 1e3)
    ),
    threshold=st.floats(1e-3, 100),
)
def test_no_error_reaches_the_last_threshold(coder, entropy, X, threshold):
    decoded = np.asarray(coder(threshold=threshold, entropy=entropy).fit_transform(X))
    assert np.abs(decoded - X).max() <= threshold * (1 + 1e-9)


@each_variant
def test_cr_is_met_and_a_lower_one_is_better(ecg, coder, entropy):
    errors = []
    for cr in (5, 10, 20):
        pipe = make_pipeline(BlockSegmenter(), DWTTransformer(), coder(cr=cr, entropy=entropy))
        bits = pipe.fit_transform([ecg])
        assert cr <= compression_ratio(ecg, bits) < cr * 1.005
        errors.append(prdn(ecg, pipe.inverse_transform(bits)))
    assert errors[0] < errors[1] < errors[2]


@each_variant
def test_n_coefs_keeps_the_largest_of_each_row(coder, entropy):
    X = np.random.default_rng(0).laplace(size=(4, 100))
    decoded = np.asarray(coder(n_coefs=7, entropy=entropy).fit_transform(X))
    np.testing.assert_array_equal(decoded != 0, np.abs(X) >= np.sort(np.abs(X))[:, [-7]])


def test_better_entropy_codes_are_smaller(ecg):
    coefs = DWTTransformer().fit_transform([ecg])
    sizes = [
        EZWCoder(threshold=0.03, entropy=e).fit_transform(coefs).nbits
        for e in ("arithmetic", "huffman", "plain")
    ]
    assert sizes == sorted(sizes)


def test_many_short_signals_meet_cr_together(ecg):
    X = ecg[:10240].reshape(40, 256)
    bits = make_pipeline(DWTTransformer(), EZWCoder(cr=4, bits_per_sample=12)).fit_transform(X)
    assert 4 <= compression_ratio(X, bits, 12) < 4.1


def test_a_cr_that_leaves_no_room_warns():
    with pytest.warns(UserWarning, match="cr cannot be met: it allows 0.5 bytes"):
        assert EZWCoder(cr=8).fit_transform([[1, 2, 3]]).shape == (1, 3)
