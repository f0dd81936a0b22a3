"""A record knows how often it has been coded with loss, wherever it goes."""

import warnings
from dataclasses import replace

import pytest
import wfdb

import skecg
from skecg.datasets import make_ecg
from skecg.io._container.container import open_container
from skecg.pipelines import make_spiht
from tests.support import ROOT

X = make_ecg(5, 200, n_leads=2, random_state=0)
RECORD = replace(skecg.Record.from_signal(X, 200, units="mV"), comments=["At rest"])
AGAIN = "with loss once already.*against the decoded samples"


def round_trip(record, **options):
    return skecg.decompress(skecg.compress(record, **options))


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 1),
        ({"cr": 4}, 1),
        ({"max_error": 0.01}, 1),
        ({"pipeline": make_spiht(cr=4)}, 1),
        ({"anonymize": True}, 1),
        ({"lossless": True}, 0),
        ({"max_error": 0}, 0),
    ],
)
def test_only_lossy_coding_counts_and_an_original_gives_no_warning(options, count):
    with warnings.catch_warnings(action="error"):
        assert round_trip(RECORD, **options).generations == count
    assert RECORD.generations == 0


def test_lossy_coding_of_a_decoded_record_needs_a_target_and_lossless_keeps_the_count():
    with warnings.catch_warnings(action="error"):
        once = round_trip(round_trip(RECORD), lossless=True)
    with pytest.raises(ValueError, match=r"with loss once already.*give a target"):
        skecg.compress(once)
    with pytest.warns(UserWarning, match=AGAIN):
        blob = skecg.compress(once.anonymize().select(0), prdn=5)
    assert skecg.decompress(blob, start=1, stop=2).generations == 2
    with pytest.warns(UserWarning, match="with loss 2 times already"):
        assert round_trip(skecg.decompress(blob), prdn=9).generations == 3


@pytest.mark.parametrize("suffix", [".hea", ".edf", ".bdf", ".csv", ".npy"])
def test_other_formats_carry_the_count(suffix, tmp_path):
    path = skecg.write_record(replace(RECORD, generations=2), tmp_path / f"r{suffix}")
    copy = skecg.read_record(path)
    assert (copy.generations, copy.comments) == (2, ["At rest"])
    path = skecg.write_record(copy, tmp_path / f"anonymous{suffix}", anonymize=True)
    assert skecg.read_record(path).generations == 2


def test_the_count_survives_the_wfdb_package_and_an_archive(tmp_path):
    path = skecg.write_record(round_trip(RECORD), tmp_path / "r.hea")
    theirs = wfdb.rdrecord(tmp_path / "r")
    assert list(map(str.strip, theirs.comments)) == ["At rest", "Lossy codings by skecg: 1"]
    with pytest.raises(ValueError, match="with loss once already"):
        skecg.compress(theirs)
    assert skecg.decompress(skecg.archive(path)).generations == 1


@pytest.mark.parametrize("x", [RECORD, X])
def test_a_collection_counts_only_what_it_codes_again(x):
    def header(collection):
        with open_container(collection.tobytes(0)) as container:
            return container.header

    first = skecg.compress_collection([x], fs=200, units="mV")
    assert header(skecg.compress_collection(first, anonymize=True)).generations == 1
    with pytest.warns(UserWarning, match=AGAIN):
        second = header(skecg.compress_collection(first, prdn=9))
    assert (second.generations, second.leads[1].unit) == (2, "mV")


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_older_files_count_by_their_target(version):
    for path in (ROOT / "tests" / "fixtures" / version).glob("*-record.skecg"):
        expected = 0 if path.name.startswith("lossless") else 1
        assert skecg.decompress(path).generations == expected


@pytest.mark.parametrize("count", [-1, 1.5, "1"])
def test_a_count_that_is_none_is_refused(count):
    with pytest.raises(ValueError, match="generations must be"):
        skecg.compress(replace(RECORD, generations=count))
