"""Time stamps that are shared, missing or oddly spelt, and headings that only look like units."""

import datetime

import numpy as np
import pytest

from skecg import read_record
from tests.io.foreign.test_text_kinds import CLOCK, A, N, rows

SIZES = [73, 72, 73, 73, 72, 73, 72, 73]
PACKETS = np.split(A[: sum(SIZES)], np.cumsum(SIZES)[:-1])
LAST_TIMES = [599_616_000 * 10**9 + round(1e9 * n / 130) for n in np.cumsum(SIZES)]
FIRST_TIMES = [599_616_000 * 10**9, *LAST_TIMES[:-1]]


@pytest.fixture
def read(tmp_path):
    def read(text, fs=None):
        (tmp_path / "r.csv").write_text(text)
        return read_record(tmp_path / "r.csv", fs)

    return read


def chest_strap(order, stamps=LAST_TIMES):
    lines = (f"{stamps[i]};{value}\n" for i in order for value in PACKETS[i])
    return "sensor timestamp [ns];ecg [uV]\n" + "".join(lines)


@pytest.mark.parametrize("stamps", [LAST_TIMES, FIRST_TIMES])
def test_packets_of_72_or_73_samples_that_share_a_stamp(read, stamps):
    record = read(chest_strap(range(8), stamps))
    assert record.fs == pytest.approx(130, rel=1e-6)
    np.testing.assert_array_equal(record.signal[0], np.concatenate(PACKETS))


def test_a_lost_packet_among_them_is_a_gap(read):
    signal = read(chest_strap([0, 1, 2, 3, 5, 6, 7])).signal[0]
    expected = np.concatenate([*PACKETS[:4], PACKETS[4] * np.nan, *PACKETS[5:]])
    np.testing.assert_array_equal(signal, expected)


@pytest.mark.parametrize("fs", [None, 130])
@pytest.mark.parametrize("order", [[0, 1, 2, 2, 3, 4, 5, 6, 7], [0, 1, 2, 3, 2, 4, 5, 6, 7]])
def test_a_packet_that_is_sent_twice_is_read_once(read, order, fs):
    with pytest.warns(UserWarning, match="came twice are read once: 73 rows"):
        record = read(chest_strap(order), fs)
    assert record.fs == pytest.approx(130, rel=1e-6)
    np.testing.assert_array_equal(record.signal[0], np.concatenate(PACKETS))


@pytest.mark.parametrize("missing", ["", "NaN", "n/a"])
@pytest.mark.parametrize("times", [[f"{n / 128:.7f}" for n in N], [f"{n / 128:.3f}" for n in N]])
def test_a_first_row_without_its_time(read, times, missing):
    record = read("time (s),ECG (uV)\n" + rows("{},{}", [missing, *times[1:]], A))
    assert (record.fs, record.units) == (128, ["uV"])
    np.testing.assert_array_equal(record.signal[0], A)


def test_the_start_is_that_of_a_first_row_without_its_time(read):
    stamps = [moment.isoformat(" ", "milliseconds") for moment in CLOCK]
    record = read("time,ECG (uV)\n" + rows("{},{}", ["", *stamps[1:]], A))
    assert (record.fs, record.start_time) == (200, CLOCK[0])
    np.testing.assert_array_equal(record.signal[0], A)


@pytest.mark.parametrize("missing", ["NaN", "n/a"])
@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time (s),", [f"{n / 200}," for n in N]),
        ("time,", [f"{moment:%H:%M:%S.%f}," for moment in CLOCK]),
        ("time,", [f"{moment:%Y-%m-%d %H:%M:%S.%f}," for moment in CLOCK]),
        ("Rate: 200 Hz\n", [""] * len(N)),
    ],
)
def test_a_first_row_without_its_value_is_a_gap(read, heading, times, missing):
    record = read(f"{heading}ECG (uV)\n" + rows("{}{}", times, [missing, *A[1:]]))
    assert (record.fs, record.lead_names, record.units) == (200, ["ECG"], ["uV"])
    np.testing.assert_array_equal(record.signal[0], [np.nan, *A[1:]])


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("Ecg U V", "Ecg U V", None),
        ("ECG_M_V", "ECG_M_V", None),
        ("Lead V", "Lead V", None),
        ("ECG V", "ECG V", None),
        ("ECG uV", "ECG", "uV"),
        ("ECG (V)", "ECG", "V"),
        ("ECG in V", "ECG", "V"),
        ("voltage_V", "voltage", "V"),
    ],
)
def test_a_heading_has_a_unit_only_if_it_plainly_names_one(read, heading, name, unit):
    record = read(f"time (s),{heading}\n" + rows("{},{}", N / 200, A))
    assert (record.lead_names, record.units) == ([name], [unit])


@pytest.mark.parametrize("sep", [";", "\t", " "])
@pytest.mark.parametrize(
    "day", ["06-May-2022", "6 May 2022", "May 6, 2022", "2022-MAY-06", "06May2022", "6. May 2022"]
)
def test_a_date_with_the_name_of_its_month(read, day, sep):
    record = read(f"time{sep}ECG\n" + rows(day + " {:%H:%M:%S.%f}" + sep + "{}", CLOCK, A))
    assert (record.start_time, record.fs) == (CLOCK[0], 200)
    np.testing.assert_array_equal(record.signal, [A])


def test_a_date_whose_day_and_month_cannot_be_told_apart(read):
    with pytest.warns(UserWarning, match="04/03/2024 is left out.*day and month"):
        record = read(rows("04/03/2024 {:%H:%M:%S.%f};{}", CLOCK, A))
    assert (record.start_time, record.fs) == (datetime.time(7, 8), 200)
    with pytest.warns(UserWarning, match="04/03/2024 is left out.*day and month"):
        assert read("Start: 04/03/2024 10:00:00\n" + rows("{}", A), 200).start_time is None
    assert read(rows("24/03/2024 {:%H:%M:%S.%f};{}", CLOCK, A)).start_time.day == 24
