"""Corners of header(5), signal(5) and annot(5)."""

import struct

import numpy as np
import pytest
import soundfile

from skecg import archive, read_record, restore
from tests.io.foreign.test_wfdb import put


def segment(folder, name, leads, samples):
    lines = [f"{name}.dat 16 1 12 0 0 0 0 {lead}" for lead in leads]
    put(folder, name, "\n".join([f"{name} 2 100 2", *lines]), samples)


def test_segments_of_a_fixed_layout_are_joined_by_position(tmp_path):
    segment(tmp_path, "a", ["MLII", "V5"], [1, 2, 3, 4])
    segment(tmp_path, "b", ["II", "V"], [5, 6, 7, 8])
    record = read_record(put(tmp_path, "r", "r/2 2 100 4\na 2\nb 2"))
    assert record.lead_names == ["MLII", "V5"]
    np.testing.assert_array_equal(record.signal, [[1, 3, 5, 7], [2, 4, 6, 8]])
    segment(tmp_path, "b", ["V5", "MLII"], [5, 6, 7, 8])
    with pytest.warns(UserWarning, match=r"b\.hea has the leads V5, MLII.*joined in order"):
        np.testing.assert_array_equal(read_record(tmp_path / "r").signal, record.signal)


@pytest.mark.parametrize(
    ("line", "bits"),
    [
        ("16", 12),
        ("16 200 0", 12),
        ("32", 12),
        ("80", 8),
        ("310", 10),
        ("8", 10),
        ("16 200 16", 16),
    ],
)
def test_the_resolution_is_twelve_bits_unless_stated_or_the_format_holds_fewer(
    tmp_path, line, bits
):
    assert (
        read_record(put(tmp_path, "r", f"r 1 100\nr.dat {line}", [1, 2])).leads[0].adc_bits == bits
    )


def test_flac_without_a_length(tmp_path):
    counts = np.arange(600, dtype=np.int16).reshape(-1, 2)
    soundfile.write(tmp_path / "r.dat", counts, 96_000, format="FLAC", subtype="PCM_16")
    record = read_record(put(tmp_path, "r", "r 2 100\nr.dat 516 1\nr.dat 516 1"))
    np.testing.assert_array_equal(record.signal, counts.T)


@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/r", "a/b/1"])
def test_a_name_with_a_folder_in_it(tmp_path, name):
    path = put(tmp_path, "r", f"{name} 1 100 2\nr.dat 16 1 12 0 0 0 0 I", [7, 8])
    np.testing.assert_array_equal(read_record(path).signal, [[7, 8]])
    assert [file.name for file in restore(archive(path), tmp_path / "out")] == ["r.hea", "r.dat"]


@pytest.fixture
def with_annotations(tmp_path):
    def read(data):
        (tmp_path / "r.atr").write_bytes(data)
        record = read_record(put(tmp_path, "r", "r 1 100\nr.dat 16", np.zeros(70_000)))
        return [(event.onset, event.label, event.note) for event in record.annotations]

    return read


def test_annotations_without_an_end_mark(with_annotations):
    with pytest.warns(UserWarning, match=r"r\.atr has no end mark"):
        events = with_annotations(struct.pack("<2H", 1 << 10 | 50, 5 << 10 | 100))
    assert events == [(0.5, "N", ""), (1.5, "V", "")]
    with pytest.raises(ValueError, match=r"r\.atr.*no end mark, and do not lie within"):
        with_annotations(b"Some text that is long enough to pass the record's end. " * 9)


def aha(letter, time, code=0, note=b""):
    return struct.pack("<xcHHHxB6s", letter, time >> 16, time & 0xFFFF, 1, code, note)


def test_annotations_in_the_aha_format(with_annotations):
    data = aha(b"N", 50, 1) + aha(b"O", 80, 28, b"(AFIB") + aha(b"V", 66_000, 5)
    expected = [(0.5, "N", ""), (0.8, "+", "(AFIB"), (660, "V", "")]
    assert with_annotations(data) == with_annotations(data.ljust(1024, b"\xff")) == expected
    with pytest.raises(ValueError, match=r"r\.atr.*AHA's tapes.*a2m"):
        with_annotations(aha(b"N", 50) + aha(b"V", 900))
