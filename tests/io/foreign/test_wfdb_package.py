"""What the wfdb package cannot do, and so why skecg has WFDB code of its own.

When one of these fails because wfdb has learnt it, see whether that code can go.
"""

import struct

import numpy as np
import pytest
import wfdb

import skecg

COUNTS = [0, 200, -200, 400]


def put(folder, checksum=0):
    (folder / "r.hea").write_text(f"r 1 360 4\nr.dat 16 200/mV 12 0 0 {checksum} 0 II\n")
    np.array(COUNTS, "<i2").tofile(folder / "r.dat")
    return str(folder / "r")


def test_it_does_not_notice_samples_that_miss_their_checksum(tmp_path):
    path = put(tmp_path, checksum=1)
    assert wfdb.rdrecord(path).p_signal.shape == (4, 1)
    with pytest.warns(UserWarning, match="checksum"):
        skecg.read_record(path)


def test_it_has_no_label_for_a_code_without_a_symbol(tmp_path):
    path = put(tmp_path)
    (tmp_path / "r.atr").write_bytes(struct.pack("<HH", 45 << 10 | 2, 0))
    assert [event.label for event in skecg.read_record(path).annotations] == ["[45]"]
    assert not any(isinstance(symbol, str) for symbol in wfdb.rdann(path, "atr").symbol)


def test_it_cannot_write_a_name_with_a_dot(tmp_path):
    signal = np.array([COUNTS], float)
    with pytest.raises(Exception, match=r"'\.'|record_name must be"):
        wfdb.wrsamp("a.b", 360, ["mV"], ["I"], signal.T, write_dir=str(tmp_path))
    path = skecg.write_record(skecg.Record.from_signal(signal, 360), tmp_path / "a.b.hea")
    np.testing.assert_array_equal(skecg.read_record(path).signal, signal)
