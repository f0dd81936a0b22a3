"""EDF, BDF, NumPy and CSV, and what all writers share."""

import csv
import datetime
import pickle

import edfio
import numpy as np
import pytest

import skecg
from skecg import Record, read_record, write_record
from skecg.io import Annotation, Lead
from tests.support import annotated_record, assert_same_record, shared

SUFFIXES = [".hea", ".edf", ".bdf", ".npy", ".csv", ".tsv"]


@pytest.fixture
def record():
    record = annotated_record(duration=10.3)
    record.leads[1].samples[100:130] = record.leads[1].samples[-1] = np.nan
    record.leads[0].name, record.leads[0].adc_bits, record.leads[1].adc_bits = (
        "A rather long name, µ",
        11,
        12,
    )
    record.start_time, record.comments = (
        datetime.datetime(2024, 1, 2, 10, 0, 1, 500000),
        ["b", "a; 1,5"],
    )
    record.annotations += [
        Annotation(10.2, "+", None, "(N", 0, 1, 0),
        Annotation(10.24, "Lights off", 1.5),
    ]
    return record


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_everything_survives_a_round_trip(record, tmp_path, suffix):
    copy = read_record(write_record(record, tmp_path / f"r{suffix}"))
    assert_same_record(copy, record)
    assert [(lead.gain, lead.adc_bits) for lead in copy.leads] == [(200, 11), (200, 12)]


@pytest.mark.filterwarnings("ignore:Anonymising")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_anonymize_leaves_no_trace(record, tmp_path, suffix):
    record.name, record.comments = "Doe", ["EDF patient: 123 F 01-JAN-1950 Doe", "Doe"]
    record.annotations.append(Annotation(10.28, "Doe coughs"))
    assert (
        read_record(write_record(record, tmp_path / f"r{suffix}", anonymize=True)).start_time
        is None
    )
    assert not any(b"Doe" in file.read_bytes() for file in tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_are_replaced_only_if_allowed_and_only_whole(record, tmp_path, suffix, monkeypatch):
    path = write_record(record, tmp_path / f"r{suffix}")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(FileExistsError, match="exists"):
        write_record(annotated_record(), path)
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        write_record(annotated_record(), path, overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_name_inside_a_record_chooses_where_output_goes(record, tmp_path, suffix):
    record.name = record.leads[0].name = "../outside"
    (tmp_path / "in").mkdir()
    write_record(record, tmp_path / "in" / f"r{suffix}")
    assert all(
        file.name.startswith("r.") and file.parent.name == "in" for file in tmp_path.rglob("*.*")
    )


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-aVR", "@SUM(A1)", "\t=cmd", "I;=1+1"])
def test_a_lead_name_stays_text_in_a_spreadsheet(tmp_path, name):
    path = write_record(Record.from_signal([1, 2, 3], 100, lead_names=[name]), tmp_path / "r.csv")
    for separator in ",;":
        cells = next(csv.reader(path.read_text().splitlines(), delimiter=separator))
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
    assert read_record(path).lead_names == [name]


def test_csv_stands_without_its_companion(record, tmp_path):
    write_record(record, tmp_path / "r.csv")
    (tmp_path / "r.csv.json").unlink()
    copy = read_record(tmp_path / "r.csv")
    assert (copy.fs, copy.lead_names, copy.units) == (250, record.lead_names, record.units)
    np.testing.assert_array_equal(copy.signal, record.signal)


def test_a_companion_of_another_table_is_ignored(record, tmp_path):
    write_record(record, tmp_path / "r.csv")
    (tmp_path / "r.csv").write_text("time (s),X\n0,1\n0.004,2\n0.008,3\n")
    with pytest.warns(UserWarning, match="describes another table"):
        assert read_record(tmp_path / "r.csv").lead_names == ["X"]


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_edfio_reads_what_is_written(tmp_path, suffix):
    leads = [
        Lead("I", np.arange(1000) - 500, 500, "mV", 2963.77, 3),
        Lead("P", np.arange(125) + 9e4, 62.5, "mmHg", 16, 9e4),
    ]
    path = write_record(Record(leads), tmp_path / f"r{suffix}")
    edf = edfio.read_edf(path) if suffix == ".edf" else edfio.read_bdf(path)
    assert (edf.labels, [signal.sampling_frequency for signal in edf.signals]) == (
        ("I", "P"),
        [500, 62.5],
    )
    for signal, lead in zip(edf.signals, leads, strict=True):
        np.testing.assert_allclose(signal.data, lead.signal, atol=1e-7)


def test_edf_warns_where_it_must_round(tmp_path):
    record = Record([Lead("I", np.arange(0, 10**6, 1001), 100, "uV")])
    with pytest.warns(UserWarning, match="rounded to steps of 16 uV"):
        assert_same_record(read_record(write_record(record, tmp_path / "r.edf")), record, atol=8.5)
    assert_same_record(read_record(write_record(record, tmp_path / "r.bdf")), record)


@pytest.fixture
def edf_bytes():
    signal = edfio.EdfSignal(np.arange(30.0), 10, physical_range=(-32768, 32767))
    return edfio.Edf([signal], annotations=[edfio.EdfAnnotation(0.5, None, "Start")]).to_bytes()


@pytest.mark.filterwarnings("ignore:.*too slow for an ECG")
def test_a_break_in_edf_plus_is_a_gap(tmp_path, edf_bytes):
    (tmp_path / "r.edf").write_bytes(
        edf_bytes.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+4\x14\x14")
    )
    np.testing.assert_array_equal(
        read_record(tmp_path / "r.edf").signal[0], np.r_[:20, [np.nan] * 20, 20:30]
    )


@pytest.mark.filterwarnings("ignore:.*too slow for an ECG")
def test_a_short_edf_file_gives_its_whole_records(tmp_path, edf_bytes):
    (tmp_path / "r.edf").write_bytes(edf_bytes[:-5])
    with pytest.warns(UserWarning, match="does not match its header.*3 data records"):
        np.testing.assert_array_equal(read_record(tmp_path / "r.edf").signal[0], range(20))
    (tmp_path / "r.edf").write_bytes(edf_bytes[:100])
    with pytest.raises(ValueError, match="not a valid EDF"):
        read_record(tmp_path / "r.edf")


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_a_real_edf_file_comes_back(tmp_path, suffix):
    path = shared("formats", "test_generator_2.edf")
    record = read_record(path)
    np.testing.assert_allclose(
        record.signal, [signal.data for signal in edfio.read_edf(path).signals], atol=1e-9
    )
    decoded = skecg.decompress(skecg.compress(record, lossless=True, effort="fast"))
    assert_same_record(read_record(write_record(decoded, tmp_path / f"r{suffix}")), record)


@pytest.mark.parametrize("dtype", ["int16", "float32", "float64"])
@pytest.mark.parametrize("shape", [(600,), (2, 300), (300, 2)])
def test_a_numpy_file_comes_back_as_it_was(tmp_path, ecg, dtype, shape):
    array = (ecg[:600] * (200 if dtype == "int16" else 1)).astype(dtype).reshape(shape)
    np.save(tmp_path / "a.npy", array)
    record = read_record(tmp_path / "a.npy", fs=360)
    assert record.signal.shape == (600 // max(shape), max(shape))
    copy = np.load(
        write_record(skecg.decompress(skecg.compress(record, lossless=True)), tmp_path / "b.npy")
    )
    np.testing.assert_array_equal(copy, array, strict=True)


@pytest.mark.parametrize(
    ("array", "fs", "message"),
    [
        (np.ones(5), None, "give fs"),
        (np.ones((2, 2, 2)), 1, "several recordings.*read_records"),
        (np.ones((2, 2, 2, 2)), 1, "one, two or three axes"),
        (np.array([{}]), 1, "not a NumPy file of numbers"),
        (np.ones((200, 100)), 1, "which axis is time"),
    ],
)
def test_a_bad_numpy_file(tmp_path, array, fs, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_record(tmp_path / "a.npy", fs)


def test_other_mistakes_name_their_cause(record, tmp_path):
    path = write_record(record, tmp_path / "r")
    with pytest.raises(FileNotFoundError, match="nor does a WFDB header"):
        read_record(tmp_path / "other")
    with pytest.raises(ValueError, match=r"no lead 'V9'; the leads are .*II"):
        read_record(path, leads=["V9"])
    with pytest.warns(UserWarning, match="states 250 Hz; fs=500 overrides"):
        faster = read_record(path, fs=500)
    assert (faster.fs, faster.annotations[3].onset) == (500, record.annotations[3].onset / 2)
    with pytest.raises(ValueError, match=r"skecg writes .*, not \.xlsx"):
        write_record(record, tmp_path / "r.xlsx")
    record.leads[0].fs = 500
    with pytest.raises(ValueError, match="different rates"):
        write_record(record, tmp_path / "r.csv")


def test_the_dtype_and_layout_of_a_numpy_file_are_fields_that_every_path_keeps(tmp_path, ecg):
    np.save(tmp_path / "a.npy", ecg[:600].astype("float32").reshape(300, 2))
    record = read_record(tmp_path / "a.npy", fs=360)
    decoded = skecg.decompress(skecg.compress(record, lossless=True))
    for each in (record, decoded, record.anonymize(), pickle.loads(pickle.dumps(record))):
        source = each.source_format, each.source_dtype, each.source_layout
        assert source == ("npy", "float32", "columns")


def test_an_older_pickle_has_its_one_text_split_into_those_fields(ecg):
    record = Record.from_signal(ecg[:600], fs=360)
    record.source_format = "npy int16 flat"
    del record.source_dtype, record.source_layout
    copy = pickle.loads(pickle.dumps(record))
    assert (copy.source_format, copy.source_dtype, copy.source_layout) == ("npy", "int16", "flat")


def test_a_format_that_would_be_read_as_three_fields_is_refused(ecg):
    record = Record.from_signal(ecg[:600], fs=360)
    record.source_format = "npy int16 flat"
    with pytest.raises(ValueError, match="source_dtype and source_layout"):
        skecg.compress(record, lossless=True)
