"""Tables inside gzip, in workbooks, described by BIDS, and with a recording in each row."""

import csv
import datetime
import gzip
import io
import json

import numpy as np
import pytest

import skecg
from skecg import read_record, read_records
from tests.cli.support import command, tree
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, as_text, as_workbook, put, table_rows
from tests.support import annotated_record, assert_same_record

HEADING, *ROWS = table_rows()
VARIANTS = {
    "clean": [HEADING, *ROWS],
    "upper case": [[cell.upper() for cell in HEADING], *ROWS],
    "a title": [["Resting ECG, visit 2"], [], HEADING, *ROWS],
    "empty rows": [[], [], HEADING, [], *ROWS[:200], [], *ROWS[200:], [], []],
    "an empty first column": [["", *row] for row in [HEADING, *ROWS]],
    "numbers as text": [HEADING, *([str(cell) for cell in row] for row in ROWS)],
    "decimal commas": [HEADING, *([str(x).replace(".", ",") for x in row] for row in ROWS)],
}
SAVERS = {
    "R.XLSX": lambda rows: as_workbook({"Sheet": rows}),
    "r.tsv.gz": lambda rows: gzip.compress(as_text(rows, "\t")),
    "R.CSV.GZ": lambda rows: gzip.compress(as_text(rows, ";").decode().encode("utf-16")),
}


def assert_clean(record):
    assert (record.lead_names, record.units, record.fs) == (["I", "II"], ["mV", "mV"], 500)
    np.testing.assert_array_equal(record.signal, COUNTS / 200)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", SAVERS)
def test_an_ordinary_variant_reads_as_the_clean_file_does(tmp_path, name, variant):
    record = read_record(put(tmp_path, {name: SAVERS[name](VARIANTS[variant])}))
    assert_clean(record)
    assert record.name == name[0]


def test_gzip_around_a_table_that_skecg_wrote_keeps_its_companion(tmp_path):
    for name in ("r.csv", "r.npy"):
        path = skecg.write_record(annotated_record(2), tmp_path / name)
        packed = put(tmp_path, {f"{name}.gz": gzip.compress(path.read_bytes())})
        assert_same_record(read_record(packed), read_record(path))


def test_gzip_around_a_stack_and_under_any_name(tmp_path):
    np.save(file := io.BytesIO(), [COUNTS, -COUNTS])
    records = read_records(put(tmp_path, {"r.npy.gz": gzip.compress(file.getvalue())}), 500)
    np.testing.assert_array_equal([record.signal for record in records], [COUNTS, -COUNTS])
    assert_clean(read_record(put(tmp_path, {"r.log.gz": samples.gzipped()["r.csv.gz"]})))


def test_gzip_that_is_cut_short(tmp_path):
    with pytest.raises(ValueError, match=r"r\.csv\.gz: not a valid gzip file"):
        read_record(put(tmp_path, {"r.csv.gz": samples.gzipped()["r.csv.gz"][:-20]}))


def test_a_workbook_with_moments_in_its_cells(tmp_path):
    start = datetime.datetime(2022, 5, 6, 23, 59, 59, 500_000)
    rows = [[start + datetime.timedelta(seconds=time), *values] for time, *values in ROWS]
    record = read_record(
        put(tmp_path, {"r.xlsx": as_workbook({"a": [["Time", *HEADING[1:]], *rows]})})
    )
    assert_clean(record)
    assert record.start_time == start


def test_a_workbook_with_a_sheet_for_each_recording(tmp_path):
    sheets = {"Notes": [["Made in 2022"]], "rest": table_rows(), "walk": table_rows(-COUNTS)}
    path = put(tmp_path, {"r.xlsx": as_workbook(sheets)})
    with pytest.raises(ValueError, match=r"variable=.*'rest' \(501 rows\), 'walk'"):
        read_record(path)
    assert_clean(read_record(path, variable="Rest"))
    assert [record.name for record in read_records(path)] == ["r/rest", "r/walk"]


def test_text_that_is_only_named_like_a_workbook(tmp_path):
    assert_clean(read_record(put(tmp_path, {"r.xls": as_text(table_rows(), "\t")})))


def test_a_workbook_of_labels_in_a_folder_is_only_listed(tmp_path):
    labels = [["name", "age", "rate"], *([f"JS{i:05}", 40 + i % 9, 70 - i % 7] for i in range(60))]
    put(tmp_path / "in", {"labels.xlsx": as_workbook({"a": labels})} | samples.gzipped())
    report = command("compress", tmp_path / "in", "--fs", 500, "-o", tmp_path / "out", "--json")
    assert report.json["not_stored"] == [str(tmp_path / "in" / "labels.xlsx")]


TABLE, DESCRIPTION = samples.bids()
BIDS_ROWS = (COUNTS.T / 200).tolist()


@pytest.mark.parametrize(
    "rows",
    [
        [["I", "II"], *BIDS_ROWS],
        [["Resting ECG"], [], *BIDS_ROWS],
        [[], *BIDS_ROWS[:9], [], *BIDS_ROWS[9:], []],
    ],
)
def test_an_ordinary_variant_of_bids(tmp_path, rows):
    files = samples.bids() | {TABLE: gzip.compress(as_text(rows, "\t"))}
    record = read_record(put(tmp_path, files))
    assert_clean(record)
    assert record.comments == ["StartTime: -1.5"]


def test_in_bids_every_column_is_a_channel_and_a_missing_value_a_gap(tmp_path):
    rows = [[i, "n/a" if i < 2 else value] for i, value in enumerate(COUNTS[0])]
    record = read_record(
        put(tmp_path, samples.bids() | {TABLE: gzip.compress(as_text(rows, "\t"))})
    )
    np.testing.assert_array_equal(record.signal, [range(500), [np.nan] * 2 + list(COUNTS[0, 2:])])
    with pytest.raises(ValueError, match="it has 3 columns, but its JSON file names 2"):
        read_record(put(tmp_path, {TABLE: gzip.compress(as_text(ROWS, "\t"))}))


@pytest.fixture
def inheriting(tmp_path):
    """A table whose description is spread over the folders above it."""
    general = json.loads(samples.bids()[DESCRIPTION]) | {"SamplingFrequency": 100}
    files = {
        f"sub-1/ses-1/beh/{TABLE}": samples.bids()[TABLE],
        "task-a_physio.json": json.dumps(general).encode(),
        "task-b_physio.json": b'{"SamplingFrequency": 7, "Columns": []}',
        "sub-1/sub-1_physio.json": b'{"SamplingFrequency": 500}',
        "dataset_description.json": b"{}",
    }
    return put(tmp_path / "set", files)


def test_bids_inherits_from_the_folders_above(inheriting, monkeypatch):
    assert_clean(read_record(inheriting))
    monkeypatch.chdir(inheriting.parent)
    assert_clean(read_record(inheriting.name))


def test_an_archive_has_what_it_inherits(inheriting, tmp_path):
    with pytest.warns(UserWarning, match="from a folder above"):
        assert_clean(skecg.decompress(skecg.archive(inheriting)))
    command("compress", tmp_path / "set", "--lossless", "--all-files", "-o", tmp_path / "all")
    assert command("verify", tmp_path / "all", "--original", tmp_path / "set").verdict[:3] == "Yes"
    command("decompress", tmp_path / "all", "-o", tmp_path / "back")
    assert tree(tmp_path / "back") == tree(tmp_path / "set")


def test_bids_without_a_description_asks_for_the_rate(tmp_path):
    path = put(tmp_path, {TABLE: samples.bids()[TABLE]})
    with pytest.raises(ValueError, match=r"add sub-1_task-a_physio\.json, or give fs"):
        read_record(path)
    np.testing.assert_array_equal(read_record(path, 500).signal, COUNTS / 200)


WATCH = samples.watch(COUNTS).decode()
WATCH_VARIANTS = {
    "clean": WATCH,
    "upper case": WATCH.upper(),
    "a title": f"My recordings\n\n{WATCH}",
    "empty rows": WATCH.replace("\n", "\r\n\r\n,,,,,,\r\n") + "\n\n",
    "brackets": WATCH.replace(',"', ',"[').replace('",', ']",'),
    "semicolons": "\n".join(map(";".join, csv.reader(WATCH.splitlines()))),
}


@pytest.mark.parametrize("variant", WATCH_VARIANTS)
def test_a_recording_in_each_row(tmp_path, variant):
    records = list(read_records(put(tmp_path, {"r.csv": WATCH_VARIANTS[variant].encode()})))
    np.testing.assert_array_equal([record.signal[0] for record in records], COUNTS)
    assert [(x.name, x.fs, x.start_time.day) for x in records] == [("r/0", 500, 6), ("r/1", 500, 7)]


def test_a_row_that_is_spoilt_or_empty_is_not_passed_over_in_silence(tmp_path):
    spoilt = put(tmp_path, {"r.csv": samples.watch([COUNTS[0], [*COUNTS[1], "x"], COUNTS[1]])})
    with pytest.raises(ValueError, match=r"r\.csv: line 3 has no list of numbers"):
        list(read_records(spoilt))
    empty = put(tmp_path, {"r.csv": samples.watch([COUNTS[0], [], COUNTS[1]])})
    with pytest.warns(UserWarning, match="Lines without samples are left out: 3"):
        assert len(list(read_records(empty))) == 2


def test_short_lists_with_a_time_each_are_the_packets_of_one_recording(tmp_path):
    packets = np.split(COUNTS[0] + 1000, 10)
    lines = [f'{100 * i},"{packet.tolist()}"' for i, packet in enumerate(packets)]
    record = read_record(
        put(tmp_path, {"r.csv": "\n".join(["time (ms),ECG (uV)", *lines]).encode()})
    )
    assert (record.fs, record.lead_names, record.units) == (500, ["ECG"], ["uV"])
    np.testing.assert_array_equal(record.signal[0], COUNTS[0] + 1000)
