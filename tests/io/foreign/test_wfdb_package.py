"""What the wfdb package cannot do, and so why skecg has WFDB code of its own.

When one of these fails because wfdb has learnt it, see whether that code can go.
"""

import struct

import numpy as np
import pytest
import wfdb

import skecg

COUNTS = [0, 200, -200, 400]


def put(folder, rate="360", calibration="200/mV"):
    (folder / "r.hea").write_text(f"r 1 {rate} 4\nr.dat 16 {calibration} 12 0 0 0 0 II\n", "utf-8")
    np.array(COUNTS, "<i2").tofile(folder / "r.dat")
    return str(folder / "r")


def test_it_misreads_a_rate_with_an_exponent(tmp_path):
    path = put(tmp_path, rate="3.6e2")
    assert (skecg.read_record(path).fs, wfdb.rdheader(path).fs) == (360, 3.6)


def test_it_takes_microvolts_for_volts(tmp_path):
    path = put(tmp_path, calibration="200/µV")
    assert (skecg.read_record(path).units, wfdb.rdheader(path).units) == (["uV"], ["V"])


def test_it_does_not_notice_samples_that_miss_their_checksum(tmp_path):
    path = put(tmp_path)
    (tmp_path / "r.hea").write_text("r 1 360 4\nr.dat 16 200/mV 12 0 0 1 0 II\n")
    assert wfdb.rdrecord(path).p_signal.shape == (4, 1)
    with pytest.warns(UserWarning, match="checksum"):
        skecg.read_record(path)


def test_it_has_no_label_for_a_code_without_a_symbol(tmp_path):
    path = put(tmp_path)
    (tmp_path / "r.atr").write_bytes(struct.pack("<HH", 45 << 10 | 2, 0))
    assert [event.label for event in skecg.read_record(path).annotations] == ["[45]"]
    assert not any(isinstance(symbol, str) for symbol in wfdb.rdann(path, "atr").symbol)


@pytest.mark.parametrize(("name", "second"), [("a.b", 1.0), ("r", np.nan)], ids=["dot", "all gap"])
@pytest.mark.filterwarnings("ignore:All-NaN")
def test_it_cannot_write_some_records(tmp_path, name, second):
    signal = np.array([COUNTS, [second] * 4])
    names, units = ["I", "II"], ["mV", "mV"]
    with pytest.raises(Exception, match=r"'\.'|empty"):
        wfdb.wrsamp(name, 360, units, names, signal.T, write_dir=str(tmp_path))
    record = skecg.Record.from_signal(signal, 360, lead_names=names, units=units)
    path = skecg.write_record(record, tmp_path / f"{name}.hea")
    np.testing.assert_array_equal(skecg.read_record(path).signal, signal)
