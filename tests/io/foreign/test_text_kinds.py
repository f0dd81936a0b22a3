"""Kinds of text that devices and programs write, each with the right reading."""

import datetime
import json

import numpy as np
import pytest

from skecg import read_record
from skecg.datasets import make_ecg
from tests.support import DATA, shared

FAULTS = DATA.parent / "faults" / "read" / "expected.json"
EXPECTED = json.loads(FAULTS.read_text()) if FAULTS.exists() else {"absent": {}}
X = np.rint(300 * make_ecg(3, 200, n_leads=2, random_state=0)).astype(int)
A, B, N = *X, np.arange(600)


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def along(sep, *parts):
    return sep.join(map(str, parts)) + "\n"


CLOCK = [
    datetime.datetime(2022, 5, 6, 7, 8) + datetime.timedelta(seconds=i / 200) for i in range(600)
]
BURSTS = [f"{CLOCK[max(i - i % (7 + i // 200), 0)]:%H:%M:%S.%f}" for i in range(600)]
TWO, ONE = rows("{}\t{}", A, B), rows("{}", A)

#: The text, the `fs` that it needs, and its names and units, if it has any.
KINDS = {
    "one row": (along(";", *A), 200, None, None),
    "named rows": (along(",", "I", *A) + along(",", "II", *B), 200, ["I", "II"], None),
    "a row of times": (along(",", "time", *N / 200) + along(",", "ECG", *A), None, ["ECG"], None),
    "a wrapping counter": ("fs = 200\n" + rows("{},{},{}", N % 16, A, B), None, None, None),
    "packets": ("t_ms,ecg\n" + rows("{},{}", N // 20 * 100, A), None, ["ecg"], None),
    "bursts": ("Rate: 200 Hz\nTime,ECG\n" + rows("{},{}", BURSTS, A), None, ["ECG"], None),
    "a lost time": (rows("{},{}", [*N[:9] / 200, "", *N[10:] / 200], A), None, None, None),
    "an exponent": ("Sample rate;2.0E+02\n" + ONE, None, None, None),
    "an interval": ("Sampling interval: 5 ms\n" + ONE, None, None, None),
    "Russian": (
        "Частота дискретизации,200 Гц\n" + "Частота фильтра,150 Гц\n" + ONE,
        None,
        None,
        None,
    ),
    "Korean": ("샘플률,200헤르츠\n" + ONE, None, None, None),
    "a stale separator": ("sep=;\n" + TWO, 200, None, None),
    "labels": (rows("I:{} II:{}", A, B), 200, ["I", "II"], None),
    "a list": (f'id,fs,values\n7,200,"{A.tolist()}"\n', None, None, None),
    "keyed rows": (
        "dt=\t0.005 s\nChannel names=\tV1\tV2\nUnits=\tuV\tmV\n" + TWO,
        *(None, ["V1", "V2"], ["uV", "mV"]),
    ),
    "a list of channels": (
        "5 ms/sample\n2 channels\nEKG (0.5 - 150 Hz)\nuV\nB\nVolts\nA1\tA2\n600\t600\n" + TWO,
        *(None, ["EKG (0.5 - 150 Hz)", "B"], ["uV", "V"]),
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, fs=None, encoding="utf-8"):
        (tmp_path / "r.txt").write_text(text, encoding)
        return read_record(tmp_path / "r.txt", fs)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_read_rightly(read, kind, encoding):
    text, fs, names, units = KINDS[kind]
    record = read(text, fs, encoding)
    np.testing.assert_array_equal(record.signal, X if text.endswith(f"{B[-1]}\n") else X[:1])
    assert record.fs == 200
    assert record.lead_names == (names or record.lead_names)
    assert record.units == (units or [None] * len(record.leads))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (TWO + "17\n", "last row is cut short"),
        (TWO.replace("\n", "\t# woke up\n", 1), "Comments at the ends of rows"),
        ("I\tII\tHR\n" + TWO.replace("\n", "\t61\n", 1), "few rows have are left out: HR"),
        ("Sample rate,500 Hz\n" + TWO, "states 500 Hz; fs=200 overrides"),
    ],
)
def test_what_is_left_out_or_overridden_is_said(read, text, warning):
    with pytest.warns(UserWarning, match=warning):
        record = read(text, 200)
    assert record.fs == 200
    np.testing.assert_array_equal(record.signal, X)


def test_lost_packets_and_leads_that_are_off_are_gaps(read):
    kept = np.delete(N, [100, 101])
    signal = read("n,ecg\n" + rows("{},{}", kept % 256, A[kept]), 200).signal[0]
    np.testing.assert_array_equal(signal, np.where(np.isin(N, kept), A, np.nan))
    signal = read(rows("{}", [*A[:100], "!", "!", *A[102:]]), 200).signal[0]
    np.testing.assert_array_equal(signal, np.where(np.isin(N, kept), A, np.nan))


@pytest.mark.parametrize("day", ["2022/05/06", "2022-5-6", "06.05.2022"])
def test_the_start_in_any_clear_spelling(read, day):
    record = read(rows(day + " {:%H:%M:%S.%f};{}", CLOCK, A))
    assert (record.start_time, record.fs) == (CLOCK[0], 200)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ECG 0.05-35 Hz\n" + ONE, "no sampling rate"),
        ("Tiefenbegrenzung 40 Hz\n" + ONE, "no sampling rate"),
        ("<?xml version='1.0'?>\n<Strip>\n" + TWO + "</Strip>", "this is XML"),
        (along(",", *A) * 40, "40 rows of 600 values.*compress_collection"),
        (f'"{A.tolist()}"\n' * 3, "several recordings"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(ValueError, match=rf"r\.txt: .*{message}"):
        read(text)


def test_an_implausible_reading_warns(read):
    with pytest.warns(UserWarning, match="2 Hz, which is too slow"):
        read("time (s),ecg\n" + rows("{},{}", N / 2, A))
    with pytest.warns(UserWarning, match="20 leads of 2 samples"):
        read(along(",", *A[:20]) * 2, 200)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EXPECTED)
def test_files_as_their_owners_saved_them(name):
    path, expected = shared("..", "faults", "read", name), EXPECTED[name]
    if path.suffix == ".xml":
        with pytest.raises(ValueError, match="not a valid HL7 aECG"):
            read_record(path, **expected["read_with"])
        return
    record = read_record(path, **expected["read_with"])
    assert record.fs == pytest.approx(expected["fs"], rel=1e-3)
    assert (set(record.units), list(record.signal.shape)) == ({expected["unit"]}, expected["shape"])
    np.testing.assert_allclose(np.nansum(record.signal, axis=1), expected["sum"], atol=1e-3)
    assert record.lead_names == expected.get("names", record.lead_names)
    assert str(record.start_time).replace(" ", "T").startswith(expected.get("start", ""))
