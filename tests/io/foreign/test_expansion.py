"""Files that expand too far, lead to other files, or trip the library that reads them."""

import gzip
import io
import itertools
import pickle
import zipfile
import zlib

import h5py
import numpy as np
import pydicom
import pytest

from skecg import read_record, read_records
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, as_zip, put
from tests.support import run_python

GIB = 2**30


def errors_of(folder):
    """The error of each file, in a process with 256 MiB to spare and a minute to live."""
    pytest.importorskip("resource")
    script = """
import faulthandler, pathlib, resource, sys, psutil, h5py, pydicom, scipy.io, skecg.io
cap = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, resource.RLIM_INFINITY))
faulthandler.dump_traceback_later(60, exit=True)
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        list(skecg.read_records(path, 500))
    except ValueError as error:
        print(error)
"""
    return run_python("-c", script, folder).splitlines()


def deflated_zeros(size):
    """Raw deflate of so many zeros, made of one block that repeats."""
    block = bytes(2**24)
    packer = zlib.compressobj(9, wbits=-15)
    piece = packer.compress(block) + packer.flush(zlib.Z_FULL_FLUSH)
    return piece * (size // len(block)) + packer.flush()


def gzip_bomb():
    return gzip.compress(b"0\n" * 2**23) * (2 * GIB // 2**24)


def zip_bomb(name, others=()):
    """A zip with an entry of 2 GiB. It is written as stored, and then called deflated."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for other in others:
            archive.writestr(*other)
        archive.writestr(name, deflated_zeros(2 * GIB))
        archive.getinfo(name).compress_type = zipfile.ZIP_DEFLATED
        archive.getinfo(name).file_size = 2 * GIB
    return file.getvalue()


def workbook_parts():
    with zipfile.ZipFile(io.BytesIO(samples.workbook())) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def workbook_with_a_far_cell():
    parts = workbook_parts()
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    sheet = "xl/worksheets/sheet2.xml"
    return as_zip(parts | {sheet: parts[sheet].replace(b"</sheetData>", far)})


def deflated_dicom(counts):
    dataset = pydicom.dcmread(io.BytesIO(samples.dicom(counts)))
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()


def test_a_deflated_dicom_file_within_the_limit(tmp_path):
    record = read_record(put(tmp_path, {"a.dcm": deflated_dicom(COUNTS)}))
    np.testing.assert_allclose(200 * record.signal, COUNTS)


def hdf5_of(fill):
    with h5py.File(file := io.BytesIO(), "w") as root:
        root["fs"] = 500
        fill(root)
    return file.getvalue()


@pytest.mark.slow
def test_what_expands_too_far_is_refused_under_a_cap_on_memory(tmp_path):
    other_parts = [x for x in workbook_parts().items() if not x[0].endswith("sheet2.xml")]
    files = {
        "a.csv.gz": gzip_bomb(),
        "a.npy.gz": gzip_bomb(),
        "sub-1_physio.tsv.gz": gzip_bomb(),
        "a.zip": zip_bomb("a.csv"),
        "a.npz": zip_bomb("ecg.npy"),
        "a.xlsx": zip_bomb("xl/worksheets/sheet2.xml", other_parts),
        "far.xlsx": workbook_with_a_far_cell(),
        "unwritten.h5": hdf5_of(
            lambda root: root.create_dataset("ecg", (12, 10**10), "f4", chunks=True)
        ),
        "stack.h5": hdf5_of(
            lambda root: root.create_dataset("ecg", (10**7, 12, 500), "f4", chunks=True)
        ),
        "chunk.h5": hdf5_of(
            lambda root: root.create_dataset("ecg", (500,), "f4", maxshape=(None,), chunks=(2**29,))
        ),
        "a.dcm": deflated_dicom(np.zeros((2, 2**24), np.int16)),
        "a.mat": samples.as_matlab({"ecg": np.zeros(2**23)}, do_compression=True),
    }
    put(tmp_path, files)
    lines = errors_of(tmp_path)
    assert [line.partition(": it expands to more than")[0] for line in lines] == [
        str(tmp_path / name) for name in sorted(files)
    ]
    assert all("100 times a file's size, or 32 MiB" in line for line in lines)


@pytest.mark.parametrize("name", ["../r.csv", "a/../../r.csv", "/r.csv", "C:/r.csv", "..\\r.csv"])
def test_a_zip_whose_names_lead_out_of_it(tmp_path, name):
    table = samples.as_text(samples.table_rows())
    path = put(tmp_path, {"a.zip": as_zip({"good.csv": table, name: table})})
    with pytest.raises(ValueError, match=r"a\.zip: the name .* may lead out of it"):
        next(read_records(path))


def test_a_zip_with_a_link_or_a_header_that_leads_out_of_it(tmp_path):
    link = zipfile.ZipInfo("r.csv")
    link.external_attr = 0o120777 << 16
    with pytest.raises(ValueError, match=r"the link 'r\.csv' in it may lead out"):
        next(read_records(put(tmp_path, {"a.zip": as_zip({link: "../elsewhere"})})))
    put(tmp_path, {"own.dat": bytes(20)})
    header = f"r 1 100 10\n{tmp_path / 'own.dat'} 16\n"
    with pytest.raises(ValueError, match=r"a\.zip.r\.hea names .* outside the record's folder"):
        next(read_records(put(tmp_path, {"a.zip": as_zip({"r.hea": header})})))


def test_hdf5_that_leads_to_other_files(tmp_path):
    other = put(tmp_path, {"other.h5": samples.hdf5(), "raw": COUNTS.tobytes()})
    layout = h5py.VirtualLayout(COUNTS.shape, "f8")
    layout[:] = h5py.VirtualSource(other, "ecg", COUNTS.shape)
    stored = [(str(tmp_path / "raw"), 0, COUNTS.nbytes)]
    for fill in (
        lambda root: root.__setitem__("ecg", h5py.ExternalLink(other, "ecg")),
        lambda root: root.create_virtual_dataset("ecg", layout),
        lambda root: root.create_dataset("ecg", COUNTS.shape, "<i2", external=stored),
    ):
        with h5py.File(tmp_path / "a.h5", "w") as root:
            fill(root)
        with pytest.raises(ValueError, match=r"a\.h5: ecg is a link to another file"):
            read_record(tmp_path / "a.h5", 500)


def test_a_group_that_has_many_names_is_read_once(tmp_path):
    def fill(root):
        groups = [root.create_group(f"g{i}") for i in range(28)]
        for outer, inner in itertools.pairwise(groups):
            outer["a"] = outer["b"] = inner
        groups[-1]["up"] = root
        groups[-1]["ecg"] = COUNTS

    record = read_record(put(tmp_path, {"a.h5": hdf5_of(fill)}))
    np.testing.assert_array_equal(record.signal, COUNTS)


@pytest.mark.slow
def test_damage_that_would_end_or_hang_a_library_is_an_error(tmp_path):
    heap = bytearray(samples.hdf5())
    first_object = heap.index(b"GCOL") + 16
    heap[first_object : first_object + 16] = bytes(16)
    no_type = bytearray(samples.as_matlab({"ecg": COUNTS}))
    no_type[no_type.index(b"ecg") + 4] = 99
    many_channels = bytearray(samples.biopac(np.tile(COUNTS, 50)))
    many_channels[10] = 200
    many_channels[1894 + 2 * 252 :] = bytes(len(many_channels) - 1894 - 2 * 252)
    put(tmp_path, {"a.h5": heap, "a.mat": no_type, "a.acq": many_channels})
    biopac, hdf5, matlab = errors_of(tmp_path)
    assert "its headers do not follow one another" in biopac
    assert "the heap that holds its texts is damaged" in hdf5
    assert "the type 99, where values belong" in matlab


class Marker:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Marker(tmp_path / "unpickled")] * 2)
    np.save(file := io.BytesIO(), objects)
    files = {
        "a.npy": file.getvalue(),
        "a.npy.gz": gzip.compress(file.getvalue()),
        "b.npy": pickle.dumps(objects),
        "a.npz": samples.as_npz({"ecg": objects}),
        "a.zip": as_zip({"a.npy": file.getvalue()}),
    }
    put(tmp_path, files)
    for name in files:
        with pytest.raises(ValueError, match=name):
            list(read_records(tmp_path / name, 500))
    with_more = put(tmp_path, {"b.npz": samples.as_npz({"ecg": COUNTS, "info": objects})})
    np.testing.assert_array_equal(read_record(with_more, 500).signal, COUNTS)
    assert not (tmp_path / "unpickled").exists()
    np.load(tmp_path / "a.npy", allow_pickle=True)
    assert (tmp_path / "unpickled").exists()
