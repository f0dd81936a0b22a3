import datetime
import json

import numpy as np
import pandas as pd
import pytest

import skecg
from skecg import read_record
from tests.support import DATA, shared

INPUTS = DATA.parent / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text()) if INPUTS.exists() else {"absent": {}}

SIGNAL = np.round(np.sin(np.arange(400) / [[7], [11]]) * 1.3, 3)
TABLE = "Time (s),I (µV),II (µV)\n" + "".join(
    f"{i / 250:.3f},{a:.3f},{b:.3f}\n" for i, (a, b) in enumerate(SIGNAL.T)
)


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        (tmp_path / "r.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_record(tmp_path / "r.csv", *args, **options)

    return read


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.filterwarnings("ignore:.*does not call signals")
@pytest.mark.parametrize("name", EXPECTED)
def test_the_layouts_of_devices_and_spreadsheets(name):
    expected = EXPECTED[name]
    record = read_record(shared("..", "inputs", name), **expected["read_with"])
    assert record.fs == pytest.approx(expected["fs"], rel=1e-3)
    assert (set(record.units), list(record.signal.shape)) == ({expected["unit"]}, expected["shape"])
    assert record.signal[:, 0].tolist() == expected["first"]
    assert np.nansum(record.signal, axis=1) == pytest.approx(expected["sum"], abs=1e-3)
    assert np.isnan(record.signal).sum() == expected["missing"]
    np.testing.assert_array_equal(
        skecg.decompress(skecg.compress(record, lossless=True)).signal, record.signal
    )


RESAVED = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "cp850",
            "mac-roman",
        )
    },
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "double-spaced": lambda text: text.replace("\n", "\r\r\n"),
    "no-final-newline": str.strip,
    "dos-end": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal-commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs-and-commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces-and-commas": lambda text: text.replace(",", " ").replace(".", ","),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "quoted-commas": lambda text: (
        '"' + text.strip().replace(",", '","').replace("\n", '"\n"').replace(".", ",") + '"'
    ),
    "trailing-separator": lambda text: text.replace("\n", ",\n"),
    "sep-line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Resting ECG 2024,,\nLow-pass filter,40 Hz,\n,,\n" + text,
    "commented-heading": lambda text: "# " + text,
    "blank-rows": lambda text: "\n" + text.replace("\n0.400", "\n,,\n\n0.400") + ",,\n\n",
    "footer": lambda text: text + "\nEnd of export\nTotal,1,2\n",
    "stray-byte": lambda text: b"Ger\xe4t 2\n" + text.encode(),
    "full-width": lambda text: text.replace("0.0", "\uff10\uff0e\uff10"),
    "placeholder-units": lambda text: text.replace("II (µV)", "II (µV)\ns,-,-"),
    "typeset-minus": lambda text: text.replace("-", "\u2212"),
    "units-row": lambda text: text.replace("Time (s),I (µV),II (µV)", "Time,I,II\ns,uV,uV"),
    "units-after-underscores": lambda text: text.replace(
        "Time (s),I (µV),II (µV)", "time_s,I_uV,II_uV"
    ),
}


@pytest.mark.parametrize("way", RESAVED)
def test_a_table_saved_another_way_reads_the_same(read, way):
    record = read(RESAVED[way](TABLE))
    assert (record.fs, record.lead_names, record.units) == (250, ["I", "II"], ["uV", "uV"])
    np.testing.assert_array_equal(record.signal, SIGNAL)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
@pytest.mark.parametrize("columns", [None, ["I", "II"]])
def test_what_pandas_writes(read, options, columns):
    np.testing.assert_array_equal(
        read(pd.DataFrame(SIGNAL.T, columns=columns).to_csv(**options), 250).signal, SIGNAL
    )


def test_one_column_from_pandas(read):
    np.testing.assert_array_equal(
        read(pd.Series(SIGNAL[0, 1:]).to_csv(), 250).signal, SIGNAL[:1, 1:]
    )


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("-180,596\n-179,05\n12,5\n", {}, [[-180.596, -179.05, 12.5]]),
        ("-180,596\n-179,5\n12,5\n", {"decimal": ","}, [[-180.596, -179.5, 12.5]]),
        ("-180,596\n-179,5\n12,5\n", {"sep": ","}, [[-180, -179, 12], [596, 5, 5]]),
        ("-180,596\n-179,-5\n12,5\n", {}, [[-180, -179, 12], [596, -5, 5]]),
        ("I,II\n-180,596\n-179,5\n", {}, [[-180, -179], [596, 5]]),
        ("I;II\n995;1,011\n1,002;998\n", {"decimal": "."}, [[995, 1002], [1011, 998]]),
        ("I;II\n1.002,5;3,25\n4,5;6\n", {}, [[1002.5, 4.5], [3.25, 6]]),
        ("1\n\n3\n4\n", {"blank": "gap"}, [[1, np.nan, 3, 4]]),
        ("1\n\n3\n4\n", {"blank": "skip"}, [[1, 3, 4]]),
        ("ECG\nNaN\n2\nNA\n1e-3\n", {}, [[np.nan, 2, np.nan, 0.001]]),
    ],
)
def test_what_the_file_or_an_option_settles(read, text, options, expected):
    np.testing.assert_array_equal(read(text, 100, **options).signal, expected)


@pytest.mark.parametrize(
    ("text", "fs", "message"),
    [
        ("-180,596\n-179,5\n12,5\n", 100, r"line 1 \(-180,596\).*decimal=','.*sep=','"),
        (
            "I;II\n995;1,011\n1,002;998\n",
            100,
            "may be a decimal mark or separate thousands.*decimal=",
        ),
        ("1\n\n3\n4\n", 100, "line 2 is empty.*blank="),
        ("1\n2\n3\n", None, r"no sampling rate.*give fs \(--fs\)"),
        (rows("{},0.5", range(50)), None, "give fs"),
        ("Rate A: 250 Hz\nRate B: 500 Hz\n1\n2\n", None, "250 and 500 Hz; choose with fs"),
        (
            "Sample rate,500 Hz,\n" + TABLE,
            None,
            "names a rate of 500 Hz, but its times give 250 Hz",
        ),
        (TABLE.replace("\n0.400,", "\n0.400,x"), None, "line 102 has 'x.*where a number"),
        (TABLE.replace("\n0.400,", "\n0.300,"), None, "runs backwards at line 102"),
        (
            TABLE.replace("\n0.400,", "\nPage 2\n0.400,"),
            None,
            r"line 102 \('Page 2'\) is text in the middle",
        ),
        (TABLE + "1.600,0.1\n1.604,0,0", None, "line 402 has 2 columns where the others have 3"),
        (TABLE.replace("1.596,", "1e9,"), None, "time jumps by"),
        (
            "t (s),I\n" + rows("{:.4f},1", np.random.default_rng(0).uniform(0, 9, 500).cumsum()),
            None,
            "not evenly spaced",
        ),
        (TABLE.replace("\n0.000,", "\n#DIV/0!,"), None, "line 2 has '#DIV/0!'"),
        (TABLE.replace("\n0.000,0.000", "\n0.000,ca. 0"), None, "line 2 has 'ca. 0'"),
        ("Einheit;µV\n-145;098\n-144;640\n", 100, "split at its decimal comma"),
        ("", 100, "no column of numbers"),
        ("Dear reader,\nhello.\n", 100, "no column of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", 100, "not text"),
    ],
)
def test_what_is_ambiguous_or_broken_gets_a_message(read, text, fs, message):
    with pytest.raises(ValueError, match=rf"r\.csv.*{message}"):
        read(text, fs)


@pytest.mark.slow
@pytest.mark.parametrize("fs", [130, 360, 511.5, 800, 1000, 2000])
@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("time (s)", lambda t: f"{t:.3f}"),
        ("Zeit [ms]", lambda t: f"{1e3 * t:.0f}"),
        ("timestamp [ns]", lambda t: 757504800 * 10**9 + round(1e9 * t)),
        ("timestamp", lambda t: f"{1.7e9 + t:.6f}"),
        (
            "clock",
            lambda t: (
                datetime.datetime(2024, 1, 2, 23, 59, 58) + datetime.timedelta(0, t)
            ).strftime("%H:%M:%S.%f"),
        ),
        (
            "when",
            lambda t: (
                datetime.datetime(2024, 1, 2, 23, 59, 58) + datetime.timedelta(0, t)
            ).isoformat(" ", "microseconds"),
        ),
    ],
)
def test_the_rate_comes_from_the_whole_span_and_a_jump_is_a_gap(read, fs, heading, stamp):
    kept = np.r_[:2000, 2100:4001]
    record = read(f"{heading},ecg\n" + rows("{},{}", [stamp(i / fs) for i in kept], kept % 7))
    assert record.fs == pytest.approx(fs, rel=5e-4)
    assert abs(np.isnan(record.signal).sum() - 100) <= (fs > 1000)  # Stamps coarser than a sample.
    assert np.nansum(record.signal) == (kept % 7).sum()


def test_a_name_and_a_birth_date_are_never_stored(read):
    head = "Name,Jane Doe\nDate of Birth,1950-03-04\nRecorded Date,2024-01-02 10:00:00\n"
    head += "Sample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n"
    for text in (head, "Sample rate: 512\nJane Doe\n", "512 Hz\nName,Jane Doe\n"):
        record = skecg.decompress(skecg.compress(read(text + rows("{}", SIGNAL[0]))))
        assert record.fs == 512
        assert not {"Jane", "Doe", "1950"} & set(
            repr(vars(record) | vars(record.leads[0])).replace("'", " ").replace("-", " ").split()
        )
    assert read(head + "1\n2\n").lead_names == ["Lead I"]


def test_trailing_separators_do_not_turn_a_key_into_a_lead(read):
    record = read("Sample Rate,512 hertz,\nLead,Lead I,\nUnit,µV,\n,,\n1.5,,\n2.5,,\n")
    assert (record.fs, record.lead_names, record.units) == (512, ["Lead I"], ["uV"])


def test_a_column_of_text_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="left out: Rhythm"):
        assert read("I,Rhythm\n1.5,sinus\n2,sinus\n", 100).signal.tolist() == [[1.5, 2]]


def test_names_in_an_unknown_code_page_warn(read):
    content = "Отведение,II\n1.5,2\n".encode("cp1251")
    with pytest.warns(UserWarning, match="give encoding"):
        read(content, 100)
    assert read(content, 100, encoding="cp1251").lead_names == ["Отведение", "II"]


@pytest.mark.parametrize("encoding", ["ascii", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_many_signs_and_quotes_do_not_hide_the_encoding(read, encoding):
    table = rows('"{:+.0e}","{:+.0e}"', *SIGNAL)
    expected = [[float(f"{value:.0e}") for value in lead] for lead in SIGNAL]
    assert read(table.encode(encoding), fs=250).signal.tolist() == expected
