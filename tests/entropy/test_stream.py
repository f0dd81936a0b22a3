import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg import CorruptFileError
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._utils.jit import kernel


@kernel
def code_bit(stream, model, bit):
    return streams.code_bit(stream, model, 0, bit)


def code(stream, bits):
    """The bits that go through `stream` before it ends."""
    model, passed = streams.counters(1), []
    for bit in bits:
        bit = code_bit(stream, model, int(bit))
        if streams.has_ended(stream):
            break
        passed.append(bit)
    return passed


def test_arithmetic_coding_comes_near_the_entropy():
    bits = np.random.default_rng(0).random(20_000) < 0.05
    share = bits.mean()
    entropy = -len(bits) * (share * np.log2(share) + (1 - share) * np.log2(1 - share))
    assert 0.99 * entropy < 8 * len(streams.encode(lambda s: code(s, bits), 0)) < 1.02 * entropy


@given(st.lists(st.booleans(), max_size=300))
def test_every_prefix_decodes_to_a_prefix(bits):
    data = streams.encode(lambda stream: code(stream, bits), 0)
    decoded = [code(streams.reader(data[:size]), [0] * len(bits)) for size in range(len(data) + 1)]
    assert all(part == bits[: len(part)] for part in decoded)
    assert decoded[-1] == bits


def test_plain_bits_go_in_from_the_top():
    data = streams.encode(
        lambda s: streams.code_plain_bits(s, 10, 0b1011000011), 0, arithmetic=False
    )
    assert data == bytes([0b10110000, 0b11000000])


@given(
    st.lists(st.integers(-(2**58), 2**58) | st.integers(-3, 3), max_size=60),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(),
)
def test_fields_round_trip(integers, real, text):
    out = Writer()
    out.ints(integers)
    out.real(real)
    out.text(text)
    source = Reader(out.getvalue())
    assert (source.ints(len(integers)).tolist(), source.real(), source.text()) == (
        integers,
        real,
        text,
    )
    source.check_end()


def test_a_size_is_checked_before_it_is_allocated():
    with pytest.raises(CorruptFileError, match="asks for 1000000000000 values where 100 fit"):
        Reader(b"\0\0", max_values=100).ints(10**12)
