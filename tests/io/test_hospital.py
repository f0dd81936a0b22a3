import sys

import numpy as np
import pydicom
import pytest
import sierraecg

import skecg
from skecg import read_record
from skecg.cli import main
from tests.io.samples import COUNTS, MAKERS, aecg
from tests.support import shared

REAL = ("aecg.xml", "dicom.dcm", "ishne.ecg", "muse.xml", "philips.xml", "scp.scp")


@pytest.mark.parametrize("kind", MAKERS)
def test_a_format_is_known_by_its_content_and_gives_millivolts(tmp_path, kind):
    (path := tmp_path / "export").write_bytes(MAKERS[kind]())
    record = read_record(path)
    assert (record.lead_names, record.units, record.fs) == (["I", "II"], ["mV", "mV"], 500)
    np.testing.assert_allclose(record.signal, COUNTS / 200, atol=1e-12)
    assert "Jane" not in repr(vars(record))
    [restored] = skecg.restore(skecg.archive(path), tmp_path / "out")
    assert restored.read_bytes() == path.read_bytes()


def test_a_folder_of_them_goes_through_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for kind, make in MAKERS.items():
        (tmp_path / "in" / f"{kind}.1").write_bytes(make())
    for line in ("compress in -o small", "verify small --original in", "decompress small -o out"):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
    assert capsys.readouterr().out.count("PRDN") == 2 * len(MAKERS)


@pytest.mark.filterwarnings("ignore")
def test_a_rate_that_is_no_whole_number_is_not_rounded(tmp_path):
    (tmp_path / "r.xml").write_bytes(aecg(increment="0.0016384"))
    assert read_record(tmp_path / "r.xml").fs == pytest.approx(610.3515625, rel=1e-9)


def test_entities_are_not_expanded(tmp_path):
    doctype = b'<!DOCTYPE AnnotatedECG [<!ENTITY a "1 2 3">]>'
    (tmp_path / "r.xml").write_bytes(doctype + aecg().replace(b"<digits>", b"<digits>&a; "))
    with pytest.raises(ValueError, match=r"r\.xml: not a valid HL7 aECG"):
        read_record(tmp_path / "r.xml")


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecgdatakit.parsing.parsers.hl7_aecg", None)
    (tmp_path / "r.xml").write_bytes(aecg())
    with pytest.raises(ImportError, match=r"skecg\[formats\]"):
        read_record(tmp_path / "r.xml")


@pytest.mark.parametrize("name", REAL)
def test_real_files_obey_einthoven(name):
    record = read_record(shared("..", "corpus", "hospital", name))
    assert record.duration >= 10
    assert set(record.units) == {"mV"}
    if "III" in record.lead_names and name != "aecg.xml":  # That one's leads are made up.
        one, two, three = record.select(["I", "II", "III"]).signal[:, :5000]  # Then comes a pulse.
        assert np.abs(two - one - three).max() <= 2.01 / record.leads[0].gain


def test_real_files_agree_with_other_readers():
    path = shared("..", "corpus", "hospital", "dicom.dcm")
    theirs = pydicom.dcmread(path).waveform_array(0).T / 1000
    np.testing.assert_allclose(read_record(path).signal, theirs, atol=1e-12)
    path = path.with_name("philips.xml")
    theirs = [lead.samples for lead in sierraecg.read_file(str(path)).leads]
    np.testing.assert_allclose(read_record(path).signal, np.multiply(theirs, 0.005), atol=1e-12)
