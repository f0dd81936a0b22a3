import json
import lzma
import os
import random
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import wfdb

import skecg
from skecg import archive, read_record, restore, write_record
from skecg.cli import main
from skecg.io import _archiving as archiving
from skecg.io._container.container import assemble_file
from skecg.io._container.header import Attached, Header
from skecg.io._foreign.interleaving import PACKINGS, pack_samples, unpack_samples
from skecg.io._members import store_bytes
from tests.fuzz import mutate
from tests.support import DATA, annotated_record, assert_same_record, shared

SAMPLES = sorted(
    str(path.relative_to(DATA.parent))
    for pattern in ("faults/restore/*.hea", "faults/restore/*.edf")
    for path in DATA.parent.glob(pattern)
)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def command(line, status=0):
    with pytest.raises(SystemExit) as exit:
        main(line.split())
    assert exit.value.code == status


@pytest.fixture
def header(tmp_path, monkeypatch):
    """The record in/r, in format 212, with an odd length, a comment and two annotation files."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    counts = np.array([lead.samples[:4999] for lead in annotated_record(n_leads=3).leads], int)
    options = {"fmt": ["212"] * 3, "adc_gain": [200] * 3, "baseline": [0] * 3, "write_dir": "in"}
    wfdb.wrsamp("r", 250, ["mV"] * 3, list("abc"), None, counts.T, comments=["Jane"], **options)
    for suffix in ("atr", "ii"):
        notes = ["", "Jane woke", "(AFIB"]
        times = np.array([10, 600, 3000])
        wfdb.wrann("r", suffix, times, ["N", '"', "+"], aux_note=notes, write_dir="in")
    return Path("in/r.hea")


@pytest.mark.parametrize("fmt", PACKINGS)
def test_samples_are_packed_as_wfdb_reads_them(tmp_path, fmt):
    limit = 2 ** (PACKINGS[fmt].bits - 1)
    samples = np.random.default_rng(0).integers(1 - limit, limit, 60)
    (tmp_path / "r.dat").write_bytes(data := pack_samples(fmt, samples))
    (tmp_path / "r.hea").write_text(f"r 1 100 60\nr.dat {fmt} 1 0 0 0 0 0 a\n")
    np.testing.assert_array_equal(unpack_samples(fmt, data), samples)
    theirs = wfdb.rdrecord(str(tmp_path / "r"), physical=False).d_signal[:, 0]
    np.testing.assert_array_equal(theirs, samples.cumsum() if fmt == 8 else samples)
    np.testing.assert_array_equal(read_record(tmp_path / "r").signal[0], theirs)


def test_the_files_come_back_and_their_samples_are_not_stored_twice(header):
    blob = archive(header)
    assert restore(blob, "out")[0] == Path("out/r.hea")
    assert contents("out") == contents("in")
    assert_same_record(skecg.decompress(blob), read_record(header))
    assert len(blob) < len(skecg.compress(read_record(header), lossless=True)) + 400


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SAMPLES or ["absent"])
def test_odd_files_come_back(tmp_path, name):
    path = shared("..", name)
    for file in restore(archive(path), tmp_path):
        assert file.read_bytes() == path.with_name(file.name).read_bytes()
    assert {file.name for file in path.parent.glob(f"{path.stem}.*")} <= set(contents(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_mutated_files_come_back(header, seed):
    rng, path = random.Random(seed), header
    if seed % 2:
        Path("edf").mkdir()
        name = rng.choice(["edf/r.edf", "edf/r.bdf"])
        path = write_record(annotated_record(duration=4), name)
    victim = rng.choice(sorted(path.parent.iterdir()))
    data = victim.read_bytes()
    victim.write_bytes(mutate(data, rng, [data]))
    with warnings.catch_warnings(action="ignore"):
        restore(archive(path), "out")
    assert contents("out") == contents(path.parent)


def test_what_cannot_be_read_is_archived_with_a_warning(header, capsys):
    header.write_text(header.read_text().replace("212", "99"))
    with warnings.catch_warnings(action="default"):
        command("compress in/r --lossless -o r.skecg")
    assert "format 99" in capsys.readouterr().err
    for line in ("info r.skecg", "verify r.skecg in", "decompress r.skecg -o out/"):
        command(line)
    assert contents("out") == contents("in")
    with pytest.raises(ValueError, match=r"cannot be read as a recording.*restore"):
        skecg.decompress("r.skecg")


def test_many_equal_segments_are_no_larger_than_under_xz(header):
    for suffix in (".atr", ".ii"):
        header.with_suffix(suffix).unlink()
    for i in range(20):
        shutil.copy("in/r.dat", f"in/s{i}.dat")
        Path(f"in/s{i}.hea").write_text(header.read_text().replace("r.dat", f"s{i}.dat"))
    lines = [f"s{i} 4999\n~ 100\n" for i in range(20)]
    Path("in/r.dat").unlink()
    header.write_text("r/40 3 250\n" + "".join(lines))
    blob = archive(header)
    assert len(blob) < len(lzma.compress(b"".join(contents("in").values()))) + 20 * 41
    assert_same_record(skecg.decompress(blob), read_record(header))
    assert len(skecg.io.read_beats(blob).times) > 300
    restore(blob, "out")
    assert contents("out") == contents("in")


def archive_of_bytes(header, files):
    return b"".join(assemble_file(header, (), store_bytes(files)))


@pytest.mark.parametrize("name", ["../x", "/tmp/x", "a/b", "a\\b", "C:x", "..", ".profile", ""])
def test_a_stored_name_is_only_a_name(tmp_path, name):
    header = Header((), 0, attached=Attached.FILES)
    with pytest.raises(skecg.CorruptFileError, match="no file's name"):
        restore(archive_of_bytes(header, {"ok": b"1", name: b"2"}), tmp_path / "o")
    assert not list(tmp_path.iterdir())


def test_no_file_is_replaced_for_a_name_inside_an_archive(header):
    command("compress in/r --lossless -o other.skecg")
    Path("r.dat").write_text("mine")
    command("decompress other.skecg --force", status=1)
    assert Path("r.dat").read_text() == "mine"
    assert not Path("r.hea").exists()
    Path("other.skecg").rename("r.skecg")
    command("decompress r.skecg", status=1)
    command("decompress r.skecg --force")
    assert Path("r.dat").read_bytes() == Path("in/r.dat").read_bytes()


def test_a_batch_lists_what_it_left_and_verify_compares_bytes(header, capsys):
    Path("in/NOTES").write_text("x")
    command("compress in --lossless --recordings-only -o small --json")
    assert json.loads(capsys.readouterr().out)["not_stored"] == [str(Path("in/NOTES"))]
    command("verify small --original in --recordings-only")
    assert "the files are identical" in capsys.readouterr().out
    header.write_text(header.read_text() + "\n")
    command("verify small --original in", status=1)
    assert "does not give back r.hea" in capsys.readouterr().err


@pytest.mark.parametrize("options", ["", "--lossless --leads b", "--cr 8"])
def test_annotation_files_are_kept_where_the_bytes_are_not(header, options):
    command(f"compress in/r -o s.skecg {options}")
    command("decompress s.skecg -o out/")
    assert Path("out/s.ii").read_bytes() == Path("in/r.ii").read_bytes()
    assert "cr" not in options or 3 * 4999 * 12 / 8 / Path("s.skecg").stat().st_size >= 8
    command("decompress s.skecg -o part.hea --start 2 --stop 5")
    assert list(wfdb.rdann("part", "ii").sample) == [100]


@pytest.mark.filterwarnings("ignore:Anonymising", "ignore:A conversion leaves out")
@pytest.mark.parametrize("step", ["compress", "decompress"])
def test_nothing_identifying_survives_anonymising(header, step):
    Path("in/r.xws").write_text("Jane's view")
    flags = ["--anonymize --keep-names" * (step == name) for name in ("compress", "decompress")]
    command(f"compress in/r --lossless -o s.skecg {flags[0]}")
    command(f"decompress s.skecg -o out/ {flags[1]}")
    assert set(contents("out")) == {"s.hea", "s.dat", "s.atr", "s.ii"}
    assert not any(b"Jane" in data for data in contents("out").values())
    assert wfdb.rdann("out/s", "ii").aux_note == ["", "", "(AFIB"]


def test_a_wrong_checksum_warns(header):
    data = bytearray(Path("in/r.dat").read_bytes())
    data[300] ^= 1
    Path("in/r.dat").write_bytes(data)
    with pytest.warns(UserWarning, match="do not match their checksum"):
        read_record(header)


def test_years_of_gaps_take_no_time(header):
    Path("in/long.hea").write_text("long/2 3 250\nr 4999\n~ 99999999999\n")
    restore(archive("in/long"), "out")
    assert contents("out") == contents("in")


def test_a_single_file_comes_back_under_any_name(header):
    original = write_record(read_record(header), "night.edf")
    original.write_bytes(original.read_bytes().replace(b"X X X X", b"Y Y Y Y", 1))
    command("compress night.edf --lossless")
    command("decompress night.skecg -o copy.edf")
    assert Path("copy.edf").read_bytes() == original.read_bytes()


def test_annotations_that_end_inside_an_interval_are_refused_but_archived(header):
    header.with_suffix(".atr").write_bytes(b"\x01\x04\x00\xec\x00\x00")
    with pytest.raises(ValueError, match=r"r\.atr: not valid WFDB annotations"):
        read_record(header)
    with pytest.warns(UserWarning, match="archived as they are"):
        restore(archive(header), "out")
    assert contents("out") == contents("in")


@pytest.mark.parametrize("name", ["../x", "/tmp/x", "a/../../x", "a//b", ".", "", "ok/x", "a\0"])
def test_a_stored_path_stays_below_the_folder(tmp_path, name):
    header = Header((), 0, attached=Attached.FILES, has_paths=True)
    with pytest.raises(skecg.CorruptFileError, match=r"no file's name|have one name"):
        restore(archive_of_bytes(header, {"ok": b"1", name: b"2"}), tmp_path / "o")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_nothing_is_restored_through_a_link_that_leads_out(tmp_path):
    header = Header((), 0, attached=Attached.FILES, has_paths=True)
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "out" / "sig").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(ValueError, match="behind a link that leads out"):
        restore(archive_of_bytes(header, {"sig/x": b"1"}), tmp_path / "out")
    assert contents(tmp_path / "elsewhere") == {}


def test_a_gap_does_not_send_the_samples_through_lzma(tmp_path, monkeypatch):
    record = annotated_record()
    record.leads[0].samples[100:600] = np.nan
    path = write_record(record, tmp_path / "r")
    monkeypatch.delattr(archiving, "_without_samples")
    restored = restore(archive(path), tmp_path / "out")
    assert [file.read_bytes() for file in restored] == [
        (tmp_path / file.name).read_bytes() for file in restored
    ]
