"""The table of formats, and what it takes to add one."""

import json

import numpy as np
import pytest

from skecg import Record, archive, read_record, restore, write_record
from skecg._core.anonymize import KNOWN_FORMATS
from skecg.cli import _commands
from skecg.cli._inventory import take_inventory
from skecg.io import Lead
from skecg.io._foreign import formats
from skecg.io._foreign.base import Format
from skecg.io._foreign.interleaving import OpenRecord

EDF_START = b" " * 160 + b"01.02.03"


class Toy(Format):
    """A line of JSON after a signature, and the samples in a file beside it."""

    name = "toy"
    suffixes = (".toy",)
    is_writable = True

    def recognises(self, file):
        return file.starts_with(b"TOY")

    def files(self, path):
        return [path.with_suffix(".raw")]

    def read(self, path, options):
        lead = Lead(samples=np.fromfile(*self.files(path)), **json.loads(path.read_text()[3:]))
        return OpenRecord(Record([lead], path.stem, source_format=self.name), {})

    def write(self, record, path):
        (lead,) = record.leads
        path.write_text("TOY" + json.dumps({"name": lead.name, "fs": lead.fs}))
        lead.signal.tofile(*self.files(path))


@pytest.fixture
def toy_file(monkeypatch, tmp_path):
    monkeypatch.setattr(formats, "FORMATS", [Toy(), *formats.FORMATS])
    return write_record(Record([Lead("II", np.arange(50.0), 250)]), tmp_path / "a.toy")


def test_a_format_in_the_table_is_read_by_its_content(toy_file):
    record = read_record(toy_file.rename(toy_file.with_suffix(".csv")))
    assert record.source_format == "toy"
    np.testing.assert_array_equal(record.signal, [np.arange(50.0)])


def test_a_format_in_the_table_is_found_in_a_folder_with_its_files(toy_file):
    (entry,) = take_inventory([toy_file.parent]).entries
    assert [path.name for path in entry.files.parts] == ["a.toy", "a.raw"]


def test_a_format_in_the_table_is_archived(toy_file, tmp_path):
    paths = restore(archive(toy_file), tmp_path / "back")
    assert [path.name for path in paths] == ["a.toy", "a.raw"]
    assert all(path.read_bytes() == (tmp_path / path.name).read_bytes() for path in paths)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.HEA", b"ISHNE1.0", "wfdb"),
        ("a.csv", b"0       " + EDF_START, "edf"),
        ("a.edf", b"\xffBIOSEMI" + EDF_START, "bdf"),
        ("a.npy", b"ISHNE1.0", "ishne"),
        ("a", bytes(128) + b"DICM", "dicom"),
        ("a.txt", b"<?xml?><!-- <RestingECG> --><x:AnnotatedECG >", "aecg"),
        ("a.xml", "<RestingECG>".encode("utf-16"), "muse"),
        ("a.edf", b"<other>", "csv"),
        ("a.edf", b"", "edf"),
        ("a.MAT", b"", "matlab"),
        ("a.npy", b"", "npy"),
        ("a.other", b"1,2", "csv"),
    ],
)
def test_content_counts_before_the_suffix(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content)
    assert formats.find_format(tmp_path / name).name == expected


def test_the_lists_below_and_above_the_table_agree_with_it():
    writable = [each.name for each in formats.FORMATS if each.is_writable]
    assert sorted(_commands.OUTPUT_FORMATS) == sorted(writable)
    assert sorted(KNOWN_FORMATS) == sorted(each.name for each in formats.FORMATS)
