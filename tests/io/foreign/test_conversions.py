"""What is written has passed its reader's checks, and what it cannot carry is named."""

import datetime
from dataclasses import replace

import numpy as np
import pyedflib
import pytest
import wfdb

import skecg
from skecg import Record, read_record, write_record
from skecg.io import Annotation, Lead
from tests.cli.support import command
from tests.support import annotated_record

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return annotated_record(10)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": 100}, "name must be a string; got 100"),
        ({"annotations": [Annotation(1.0, 5)]}, r"annotations\[0\].label must be a string"),
        ({"start_time": datetime.date(2020, 1, 2)}, "start_time must be a datetime"),
    ],
)
def test_a_field_of_the_wrong_type_is_refused(record, fields, message):
    vars(record).update(fields)
    with pytest.raises(ValueError, match=message):
        skecg.compress(record)


def test_a_whole_float_serves_for_the_adc_bits(record):
    record.leads[0].adc_bits = 12.0
    assert skecg.decompress(skecg.compress(record, lossless=True)).leads[0].adc_bits == 12


def test_a_bad_effort_is_not_taken_for_a_fault_of_the_recording(record):
    with pytest.raises(ValueError, match="effort must be"):
        skecg.archive(write_record(record, "r"), effort="maximum")


def test_an_effort_beside_a_compressor_is_used_or_refused(record):
    fast = skecg.compress(record, effort="fast")
    assert skecg.compress(record, pipeline=skecg.ECGCompressor(), effort="fast") == fast
    assert fast != skecg.compress(record)
    with pytest.raises(ValueError, match="effort to the ECGCompressor or to compress, not both"):
        skecg.compress(record, pipeline=skecg.ECGCompressor(effort="max"), effort="fast")


def start_by_peer(path):
    with pyedflib.EdfReader(path) as reader:
        return reader.getStartdatetime()


def test_both_dates_of_edf_plus_agree_after_a_crop_or_a_new_start(record):
    record.start_time = datetime.datetime(2023, 12, 31, 23, 59, 58)
    write_record(record, "night.edf")
    command("compress", "night.edf", "--lossless")
    command("decompress", "night.skecg", "--start", 5, "-o", "part.edf")
    next_day = datetime.datetime(2024, 1, 1, 0, 0, 3)
    assert read_record("part.edf").start_time == start_by_peer("part.edf") == next_day

    noon = datetime.datetime(2020, 5, 6, 12)
    write_record(replace(read_record("night.edf"), start_time=noon), "moved.edf")
    assert read_record("moved.edf").start_time == start_by_peer("moved.edf") == noon


def test_plain_edf_with_free_text_is_written_again_validly_and_with_its_fields(record):
    fields = {"transducer": "AgAgCl electrode", "prefilter": "HP:0.1Hz"}
    header = pyedflib.highlevel.make_signal_header("II", "uV", 100) | fields
    with pyedflib.EdfWriter("plain.edf", 1, pyedflib.FILETYPE_EDF) as writer:
        writer.setSignalHeaders([header])
        writer.writeSamples([np.sin(np.arange(500) / 9)])
    with open("plain.edf", "r+b") as file:
        file.seek(8)
        file.write(b"Jane Doe, ward 3".ljust(80))
    plain = read_record("plain.edf")
    plain.annotations = [Annotation(1.0, "N")]
    copy = read_record(write_record(plain, "again.edf"))
    assert copy.comments == plain.comments
    assert "Jane Doe, ward 3" in " ".join(copy.comments)
    with pyedflib.EdfReader("again.edf") as reader:
        assert (reader.getTransducer(0), reader.getPrefilter(0)) == tuple(fields.values())


@pytest.mark.filterwarnings("ignore:EDF cannot state")
def test_edf_at_an_odd_rate_has_little_padding(record):
    lead = Lead("II", np.arange(3500) % 90, 130.004, "mV")
    assert read_record(write_record(Record([lead]), "odd.edf")).fs == 130.004
    with pyedflib.EdfReader("odd.edf") as reader:
        assert 3500 <= reader.getNSamples()[0] < 1.05 * 3500
        assert reader.getSampleFrequency(0) == pytest.approx(130.004, rel=1e-4)


def test_wfdb_keeps_its_adc_zero_and_its_own_labels(record):
    record.leads[0].adc_zero = 1024
    write_record(replace(record, annotations=[]), "a")
    labels = [(42, "z", "My beat")]
    symbols, notes = ["N", "z", '"'], ["", "", "[V]"]
    wfdb.wrann("a", "atr", np.array([5, 9, 20]), symbols, aux_note=notes, custom_labels=labels)
    through_a_file = skecg.decompress(skecg.compress(read_record("a"), lossless=True))
    write_record(through_a_file, "b")
    assert wfdb.rdheader("b").adc_zero == [1024, 0]
    copy = wfdb.rdann("b", "atr")
    assert (copy.symbol, copy.aux_note) == (symbols, notes)
    assert copy.custom_labels.description.tolist() == ["My beat"]
    assert [event.label for event in read_record("b").annotations] == symbols


def test_a_finer_time_resolution_of_annotations_is_kept_by_the_command_or_named(record):
    write_record(replace(record, annotations=[]), "a")
    wfdb.wrann("a", "atr", np.array([1001, 2003]), ["N", "V"], fs=1000)
    command("compress", "a")
    assert command("decompress", "a.skecg", "-o", "b").errors == []
    assert [event.onset for event in read_record("b").annotations] == [1.001, 2.003]
    with pytest.warns(UserWarning, match="the onset of the annotation at 1.001 s becomes 1.0"):
        write_record(read_record("a"), "c")


@pytest.mark.parametrize(
    ("event", "field"),
    [(Annotation(1.0, "心"), "label"), (Annotation(1.0, "N", note="x" * 300), "note")],
)
def test_what_wfdb_annotations_cannot_hold_is_named(record, event, field):
    record.annotations = [event]
    with pytest.warns(UserWarning, match=f"the {field} of the annotation at 1 s becomes"):
        write_record(record, "r")


def test_a_column_with_one_entry_of_text_is_named(record):
    rows = [f"{i / 250},{i % 50}," for i in range(2500)]
    rows[2400] += "woke up"
    with open("r.csv", "w") as file:
        file.write("\n".join(["time,II,remark", *rows]))
    with pytest.warns(UserWarning, match="Columns of text are left out: remark"):
        assert read_record("r.csv").lead_names == ["II"]
