import datetime

import numpy as np
import pytest
import wfdb

import skecg
from skecg import Record, read_record, write_record
from skecg.io import Annotation, Lead
from tests.support import DATA, annotated_record, assert_same_record, shared

HEADERS = sorted(DATA.glob("*/*.hea"))


def as_wfdb_reads(path):
    return wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False)


def put(folder, name, header, samples=None):
    (folder / f"{name}.hea").write_text(header, encoding="utf-8")
    if samples is not None:
        (folder / f"{name}.dat").write_bytes(
            samples if isinstance(samples, bytes) else np.array(samples, "<i2").tobytes()
        )
    return folder / f"{name}.hea"


@pytest.mark.slow
@pytest.mark.parametrize("path", HEADERS or [DATA / "absent"], ids=lambda path: path.stem)
def test_every_real_record_comes_back_exact_as_wfdb_reads_it(path, tmp_path):
    record = read_record(shared(path))
    decoded = skecg.decompress(skecg.compress(record, lossless=True, effort="fast"))
    original, copy = as_wfdb_reads(path), as_wfdb_reads(write_record(decoded, tmp_path / "copy"))
    for a, b in zip(original.e_p_signal, copy.e_p_signal, strict=True):
        np.testing.assert_array_equal(a, b)
    for field in (
        "fs",
        "samps_per_frame",
        "sig_name",
        "units",
        "adc_gain",
        "baseline",
        "base_time",
        "base_date",
    ):
        assert getattr(copy, field) == getattr(original, field), field
    assert list(map(str.strip, copy.comments)) == list(map(str.strip, original.comments))
    if record.annotations:
        a, b = (wfdb.rdann(str(base), "atr") for base in (path.with_suffix(""), tmp_path / "copy"))
        for field in ("sample", "symbol", "subtype", "chan", "num"):
            np.testing.assert_array_equal(getattr(a, field), getattr(b, field))
        assert [note.rstrip("\0") for note in a.aux_note] == b.aux_note


@pytest.mark.parametrize(
    ("header", "samples", "expected"),
    [
        ("r 1 100 2\nr.dat 16 0 12 0 0 0 0 I", [200, -100], [[1, -0.5]]),  # Gain 0 means 200.
        ("r 1 100\nr.dat 16 10 12 5 0 0 0 I", [15, 25, 35], [[1, 2, 3]]),  # No length.
        ("r 1 100 3\nr.dat 212 1 12 0 0 0 0 I", bytes([1, 0xF0, 0xFE, 3, 0]), [[1, -2, 3]]),
        (
            "r 2 100 2\nr.dat 16 1 12 0 0 0 0 I\nr.dat 16:1 1 12 0 0 0 0 II",
            [1, 10, 2, 20],
            [[1, 2], [20, np.nan]],
        ),
        (
            "r 1 100 2\nr.dat 16+4 1 12 0 0 0 0 I",
            [99, 99, 7, 8],
            [[7, 8]],
        ),  # An offset, as in .mat.
        ("r 1 100 3\nr.dat 16 1 12 0 0 0 0 I", [1, -32768, 3], [[1, np.nan, 3]]),
    ],
)
def test_headers_are_read_as_the_format_defines(tmp_path, header, samples, expected):
    np.testing.assert_array_equal(read_record(put(tmp_path, "r", header, samples)).signal, expected)


def test_each_lead_keeps_its_rate(tmp_path):
    record = read_record(
        put(
            tmp_path,
            "r",
            "r 2 50 2\nr.dat 16x2 1 12 0 0 0 0 I\nr.dat 16 1/mmHg 12 0 0 0 0 P",
            [1, 2, 10, 3, 4, 20],
        )
    )
    assert [(lead.fs, lead.signal.tolist()) for lead in record.leads] == [
        (100, [1, 2, 3, 4]),
        (50, [10, 20]),
    ]
    with pytest.raises(ValueError, match="I at 100 Hz, P at 50 Hz"):
        _ = record.signal
    assert (
        read_record(tmp_path / "r", leads="P").fs
        == read_record(tmp_path / "r.dat", leads=[1]).fs
        == 50
    )


def test_segments_with_other_gains_or_missing_leads(tmp_path):
    put(tmp_path, "layout", "layout 2 100 0\n~ 0 1/mV 12 0 0 0 0 I\n~ 0 1/mV 12 0 0 0 0 II")
    put(
        tmp_path,
        "a",
        "a 2 100 2\na.dat 16 200/mV 12 0 0 0 0 I\na.dat 16 200/mV 12 0 0 0 0 II",
        [1, 2, 3, 4],
    )
    put(tmp_path, "b", "b 1 100 2\nb.dat 16 0.3(10)/uV 12 0 0 0 0 II", [13, 40])
    record = read_record(put(tmp_path, "r", "r/4 2 100 5\nlayout 0\na 2\n~ 1\nb 2"))
    expected = [[0.005, 0.015, np.nan, np.nan, np.nan], [0.01, 0.02, np.nan, 0.01, 0.1]]
    np.testing.assert_array_equal(record.signal, expected)
    np.testing.assert_array_equal(
        skecg.decompress(skecg.compress(record, lossless=True)).signal, expected
    )


def test_a_rate_with_an_exponent(tmp_path):
    assert read_record(put(tmp_path, "r", "r 1 3.6e2 1\nr.dat 16", [5])).fs == 360


def test_text_beyond_ascii_is_not_dropped(tmp_path):
    record = read_record(
        put(tmp_path, "r", "r 1 100 1\nr.dat 16 1/µV 12 0 0 0 0 Dérivation I\n# Zoë", [5])
    )
    assert (record.units, record.lead_names, record.comments) == (["uV"], ["Dérivation I"], ["Zoë"])


@pytest.mark.parametrize(
    ("header", "samples", "error", "message"),
    [
        ("r 1 100 2\nr.dat 16", None, FileNotFoundError, "r.dat is missing; r.hea names it"),
        (
            "r 1 100 5\nr.dat 16",
            [1, 2],
            ValueError,
            "r.dat is shorter than r.hea says: it holds 2 of 5",
        ),
        ("r 2 100 1\nr.dat 16", [1, 2], ValueError, "a line for each of its 2 signals"),
        ("r/1 1 100 2\nlost 2", None, FileNotFoundError, "lost.hea is missing"),
        ("r 1 100 1\nr.dat 99", [1], ValueError, "format 99"),
        ("<html>", None, ValueError, "r.hea: not valid WFDB header"),
        ("", None, ValueError, "r.hea: not valid WFDB header"),
    ],
)
def test_a_broken_record_names_the_file_and_the_cause(tmp_path, header, samples, error, message):
    with pytest.raises(error, match=message):
        read_record(put(tmp_path, "r", header, samples))


def test_writing_an_empty_lead_microvolts_and_a_dotted_name(tmp_path):
    record = Record.from_signal([[1.5, -2], [np.nan, np.nan]], 250, units="µV")
    write_record(Record.from_signal([9], 250), tmp_path / "visit_1")
    copy = as_wfdb_reads(write_record(record, tmp_path / "visit.1"))
    assert copy.units == ["uV", "uV"]
    np.testing.assert_array_equal(copy.e_p_signal, record.signal)
    np.testing.assert_array_equal(read_record(tmp_path / "visit.1.hea").signal, record.signal)
    assert read_record(tmp_path / "visit_1").signal.tolist() == [[9]]


def test_metadata_survive(tmp_path):
    record = annotated_record()
    record.leads.append(Lead("Resp", np.arange(2000) * 100.0, 100, None, 3.5, 0.5))
    record.start_time, record.comments = (
        datetime.datetime(1999, 12, 31, 1, 2, 3, 250000),
        ["one", "two words"],
    )
    record.annotations.insert(0, Annotation(0, "Recording starts"))
    record.annotations += [
        Annotation(19.9, "+", None, "(AFIB", 1, 2, 3),
        Annotation(19.96, "Lights off", 2.5),
    ]
    assert_same_record(read_record(write_record(record, tmp_path / "r")), record)


@pytest.mark.filterwarnings("ignore:.*is rounded to steps")
def test_floats_on_no_grid_keep_nine_digits(tmp_path):
    record = Record.from_signal(np.random.default_rng(0).normal(1e-3, 1e-4, 500), 250)
    assert_same_record(read_record(write_record(record, tmp_path / "r.hea")), record, atol=1e-12)
