"""What holds for each format that skecg only reads."""

import re
import sys
import tomllib

import numpy as np
import pytest

import skecg
from skecg import read_record
from tests.cli.support import command, tree
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, MAKERS, NAMED_MAKERS, put
from tests.support import ROOT


def files_of(kind):
    return NAMED_MAKERS[kind]() if kind in NAMED_MAKERS else {"export": MAKERS[kind]()}


@pytest.mark.filterwarnings("ignore:Anonymising")
@pytest.mark.parametrize("kind", MAKERS | NAMED_MAKERS)
def test_it_gives_millivolts_and_no_name_and_is_archived_byte_for_byte(tmp_path, kind):
    path = put(tmp_path / "in", files_of(kind))
    record = read_record(path)
    assert (record.lead_names, record.units, record.fs) == (["I", "II"], ["mV", "mV"], 500)
    np.testing.assert_allclose(record.signal, COUNTS / 200, atol=1e-12)
    assert "Jane" not in repr(vars(record))
    assert record.anonymize().source_format == record.source_format
    blob = skecg.archive(path)
    skecg.restore(blob, tmp_path / "out")
    assert tree(tmp_path / "out") == tree(tmp_path / "in")
    np.testing.assert_array_equal(skecg.decompress(blob).signal, record.signal)


def test_a_folder_of_them_goes_through_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put(tmp_path / "in", {f"{kind}.1": make() for kind, make in MAKERS.items()})
    put(tmp_path / "in", samples.gzipped() | samples.bids())
    assert command("compress", "in", "-o", "small", "--json").json["not_stored"] == []
    report = command("verify", "small", "--original", "in").out
    assert report.count("PRDN") == 2 * len(MAKERS | NAMED_MAKERS)
    command("decompress", "small", "-o", "out")
    written = {"r.csv", "sub-1_task-a_physio.csv", "workbook.csv", "npz.npy", "kardia.hea"}
    assert written <= set(tree("out"))


@pytest.mark.parametrize(
    ("kind", "module"),
    [
        ("aecg", "ecgdatakit.parsing.helpers.xml"),
        ("dicom", "pydicom"),
        ("hdf5", "h5py"),
        ("matlab_7_3", "h5py"),
        ("biopac", "bioread"),
        ("workbook", "python_calamine"),
    ],
)
def test_without_the_extra_the_error_names_a_package_of_it(tmp_path, monkeypatch, kind, module):
    path = put(tmp_path, files_of(kind))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="export") as caught:
        read_record(path)
    package = re.search(r'pip install "(.*)"$', str(caught.value))[1]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert package in [x.partition(">")[0] for x in project["optional-dependencies"]["formats"]]


@pytest.mark.parametrize("order", "<>")
def test_biopac_in_either_byte_order_with_its_markers(tmp_path, order):
    record = read_record(put(tmp_path, {"r.acq": samples.biopac(order=order)}))
    np.testing.assert_array_equal([lead.samples for lead in record.leads], COUNTS)
    assert [event[:2] for event in record.annotations] == [(0.5, "Rest")]


def test_biopac_that_is_compressed_and_has_several_rates(tmp_path):
    rows = [COUNTS[0], COUNTS[1, :125]]
    record = read_record(put(tmp_path, {"r.acq": samples.compressed_biopac(rows, [1, 4])}))
    assert [lead.fs for lead in record.leads] == [500, 125]
    assert [lead.samples.tolist() for lead in record.leads] == [row.tolist() for row in rows]
    uneven = samples.compressed_biopac([COUNTS[0], COUNTS[1, :62]], [1, 8])
    with pytest.warns(UserWarning, match=r"last 0\.008 s may be wrong"):
        read_record(put(tmp_path, {"r.acq": uneven}))


def test_biopac_that_is_cut_short(tmp_path, capfd):
    with pytest.raises(ValueError, match=r"r\.acq: not a valid Biopac file"):
        read_record(put(tmp_path, {"r.acq": samples.biopac()[:-400]}))
    assert capfd.readouterr().err == ""


def test_variable_is_refused_where_it_could_choose_nothing(tmp_path):
    with pytest.raises(ValueError, match="no arrays, sheets or waveforms for variable="):
        read_record(put(tmp_path, files_of("biopac")), variable="median")
