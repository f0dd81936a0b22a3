"""What a file states of its scale, units and layout is applied, or the file is refused."""

import datetime
import gzip
import re
import warnings

import numpy as np
import pytest

import skecg
from skecg import read_record, read_records
from tests.cli.support import command
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, put

MILLIVOLTS = COUNTS / 200


def table(values, sep=","):
    return "".join(sep.join(map(str, row)) + "\n" for row in values.T.tolist())


@pytest.fixture
def read(tmp_path):
    def read(content, name="r.csv", **options):
        data = content.encode() if isinstance(content, str) else content
        return read_record(put(tmp_path, {name: data}), **options)

    return read


def in_millivolts(record):
    sizes = [{"V": 1e3, "mV": 1, "uV": 1e-3}[unit] for unit in record.units]
    return record.signal * np.array(sizes)[:, None]


@pytest.mark.parametrize(
    ("lines", "counts"),
    [
        ("Gain (counts/mV): 200", COUNTS),
        ("# gain = 200 adu/mV", COUNTS),
        ("ADC units per mV\t200", COUNTS),
        ("counts_per_mV,200", COUNTS),
        ("Gain 200 LSB/mV", COUNTS),
        ("1 mV = 200 counts", COUNTS),
        ("Gain: 200\nUnits: mV", COUNTS),
        ("Scale factor: 0.005\nUnit: mV", COUNTS),
        ("Resolution: 5 µV", COUNTS),
        ("Resolution: 5 micro volts", COUNTS),
        ("Gain (counts/mV),200,400", COUNTS * [[1], [2]]),
        ("Resolution: 16 bit, 5.0 uV/LSB", COUNTS),
        ("1 LSB = 0,005 mV", COUNTS),
        ("Gain (counts/mV): 200; 400", COUNTS * [[1], [2]]),
        ("Gain (counts/mV): -200", -COUNTS),
        ("Gain (counts/mV): 200\nBaseline: 1024", COUNTS + 1024),
        ('{"gain": [200, 200], "unit": "mV", "adc_zero": 512}', COUNTS + 512),
        ("Gain: 24\nResolution: 5e0 uV\nZero: 9", COUNTS + 9),
        ("Gain: 10 mm/mV\nUnit: mV", MILLIVOLTS),
        ("Gain: 200\nUnit: mV", MILLIVOLTS),
        ("Resolution: 5 uV\nUnit: uV", 5 * COUNTS),
        ("Full scale: 5 mV\nGain: 24 V/V\nUnit: uV", 5 * COUNTS),
    ],
)
def test_a_gain_above_a_table(read, lines, counts):
    record = read(f"Rate: 500 Hz\n{lines}\nI,II\n{table(counts)}")
    np.testing.assert_allclose(in_millivolts(record), MILLIVOLTS, atol=1e-12)


@pytest.mark.parametrize(
    "lines",
    [
        "Gain (counts/mV): 1,000",
        "Gain (counts/mV): 200; 400; 100",
        "Gain (counts/mV): 4,88",
        "Gain I: 200 /mV\nGain II: 400 /mV",
        "Leads=2, gain=200 counts/mV",
        "Resolution: 24 bit, range 400 mV",
        "Gain (counts/mV): 200\nOffset: 12",
        "Resolution: 4.88 uV\nUnit: uV",
    ],
)
def test_a_gain_that_has_two_readings_is_refused(read, lines):
    with pytest.raises(ValueError, match=r"r\.csv: .*gain"):
        read(f"Rate: 500 Hz\n{lines}\nI,II\n{table(COUNTS)}")


def test_a_gain_leaves_other_columns_alone(read):
    values = np.vstack([COUNTS[:1], COUNTS[:1] % 2, COUNTS[:1]])
    record = read(f"fs=500\nGain: 200 /mV\nII,trigger,ABP (mmHg)\n{table(values)}")
    assert record.units == ["mV", None, "mmHg"]
    np.testing.assert_array_equal(record.signal, values / [[200], [1], [1]])
    assert read(f"fs=500\nGain: 12\nI,II\n{table(COUNTS)}").signal.tolist() == COUNTS.tolist()


def test_a_gain_in_the_last_line_is_no_row_of_names(read):
    record = read(f"fs,500\nGain (counts/mV),200\n{table(COUNTS)}")
    np.testing.assert_array_equal(record.signal, MILLIVOLTS)


def test_a_gain_beside_a_list(read):
    record = read(f'fs;resolution (uV);signal\n500;5;"{COUNTS[0].tolist()}"\n')
    np.testing.assert_allclose(in_millivolts(record), MILLIVOLTS[:1])


def chart(values, days, sep="\t", unit_names=("*", "cm H2O", "*")):
    rows = [
        ["Interval=", "0.002 s"],
        ["ExcelDateTime=", f"{days:.16e}", "04/03/21 12:00:00.000000"],
        ["ChannelTitle=", "ECG", "Pressure", "Beat"],
        ["Range=", "5.000 mV", "10.000 V", "1.1000 "],
        ["UnitName=", *unit_names],
    ]
    times = np.arange(values.shape[1]) / 500
    return "".join(sep.join(row) + "\n" for row in rows) + table(np.vstack([times, values]), sep)


CHANNELS = np.vstack([MILLIVOLTS, COUNTS[:1] % 2])


@pytest.mark.parametrize("sep", "\t;,")
def test_the_blocks_of_labchart_each_have_their_own_units_and_start(tmp_path, sep):
    text = (
        "A title\n" + chart(CHANNELS, 44289.5, sep) + chart(-CHANNELS[:, :99], 44290.25, sep, "***")
    )
    first, second = read_records(put(tmp_path, {"r.txt": text.encode()}))
    assert (first.name, first.units) == ("r/block1", ["mV", "cm H2O", None])
    assert (second.name, second.units) == ("r/block2", ["mV", "V", None])
    assert first.start_time == datetime.datetime(2021, 4, 3, 12)
    assert second.start_time == datetime.datetime(2021, 4, 4, 6)
    np.testing.assert_array_equal(first.signal, CHANNELS)
    np.testing.assert_array_equal(second.signal, -CHANNELS[:, :99])
    with pytest.raises(ValueError, match=r"several recordings \(2\).*read_records"):
        read_record(tmp_path / "r.txt")


def test_units_of_labchart_that_fit_no_channel(read):
    with pytest.raises(ValueError, match="UnitName does not have a cell for each channel"):
        read(chart(CHANNELS, 44289.5, unit_names=["mmHg"]))


@pytest.mark.parametrize("n_missing", [2999, 3000, 50_000])
@pytest.mark.parametrize("n_leads", [1, 2])
def test_a_table_that_starts_with_a_long_gap(tmp_path, read, n_missing, n_leads):
    expected = np.hstack([np.full((n_leads, n_missing), np.nan), MILLIVOLTS[:n_leads]])
    text = table(expected, "\t").replace("nan", "n/a")
    put(tmp_path, {"sub-1_physio.json": b'{"SamplingFrequency": 500}'})
    for record in (read(gzip.compress(text.encode()), "sub-1_physio.tsv.gz"), read(text, fs=500)):
        np.testing.assert_array_equal(record.signal, expected)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_conversion_and_the_offset_of_nwb(read, dtype):
    series = {
        "data": (COUNTS.T * [1, 2] + 40).astype(dtype),
        "channel_conversion": np.array([1, 0.5]),
    }
    series |= {"data@conversion": 5e-6, "data@offset": -1e-4, "data@unit": "volts"}
    series |= {"data@resolution": -1.0, "starting_time": 0.0, "starting_time@rate": 500.0}
    record = read(samples.as_hdf5({"acquisition": {"ECG": series}}), "r.nwb")
    assert (record.fs, record.units) == (500, ["V", "V"])
    np.testing.assert_allclose(
        1000 * record.signal, MILLIVOLTS + np.array([[0.1], [0]]), atol=1e-12
    )


def test_an_offset_of_netcdf_without_a_factor(read):
    data = samples.as_hdf5({"ecg": COUNTS[0], "ecg@add_offset": 7, "ecg@units": "uV", "fs": 500})
    np.testing.assert_array_equal(read(data, "r.h5").signal, COUNTS[:1] + 7)


def test_the_previews_of_opensignals_are_no_leads(read):
    raw = {f"channel_{i + 1}": x[:, None] for i, x in enumerate(COUNTS)}
    raw |= {"channel_1@label": "CH1", "channel_2@label": "CH2"}
    previews = {"channel_1": dict.fromkeys(("Mx", "mx", "mean", "sd"), COUNTS[0, ::10, None])}
    device = {"raw": raw, "support": {"level_10": previews}, "@sampling rate": 500}
    record = read(samples.as_hdf5({"00:11": device}), "r.h5")
    assert (record.lead_names, record.fs) == (["CH1", "CH2"], 500)
    np.testing.assert_array_equal(record.signal, COUNTS)


@pytest.mark.parametrize("modulus", [16, 2**16])
def test_samples_that_a_sensors_counter_skips_are_a_gap(read, modulus):
    kept = np.delete(np.arange(500), [200, 201, 202])
    raw = {"channel_1": COUNTS[0, kept], "nSeq": (kept % modulus).astype(np.uint16)}
    record = read(samples.as_hdf5({"raw": raw, "@sampling rate": 500}), "r.h5")
    np.testing.assert_array_equal(record.signal[0, kept], COUNTS[0, kept])
    assert np.flatnonzero(np.isnan(record.signal)).tolist() == [200, 201, 202]


def disclosure(counts, width):
    values = [f"{count}," for count in counts.tolist()]
    lines = "\n\t".join("".join(values[i : i + width]) for i in range(0, len(values), width))
    return (
        "<CardiologyXML><FullDisclosure><SampleRate>500</SampleRate><Resolution>5</Resolution>"
        f"<LeadOrder>I,II,III</LeadOrder><FullDisclosureData>\n{lines}\n</FullDisclosureData>"
        "</FullDisclosure></CardiologyXML>"
    )


def by_seconds(leads):
    return np.concatenate([leads[:, i : i + 500].ravel() for i in range(0, leads.shape[1], 500)])


@pytest.mark.parametrize("width", [3, 60, 77, 500, 1500, 10**6])
@pytest.mark.parametrize("order", [by_seconds, lambda leads: leads.T.ravel()])
def test_both_layouts_of_a_full_disclosure_with_lines_of_any_length(read, order, width):
    leads = np.rint(200 * skecg.datasets.make_ecg(10.5, 500, n_leads=3, random_state=0)).astype(int)
    np.testing.assert_allclose(read(disclosure(order(leads), width)).signal * 200, leads, atol=1e-9)


def test_a_full_disclosure_of_noise_goes_by_its_lines(read):
    noise = np.random.default_rng(0).integers(-99, 99, (3, 2000))
    for counts, width in ((by_seconds(noise), 500), (noise.T.ravel(), 60)):
        np.testing.assert_allclose(read(disclosure(counts, width)).signal * 200, noise, atol=1e-9)
    with pytest.raises(ValueError, match="by samples or by seconds"):
        read(disclosure(noise.ravel(), 77))


@pytest.mark.parametrize(
    ("skew", "n_late"),
    [
        ({"ChannelSampleSkew": "3"}, 3),
        ({"ChannelTimeSkew": "0.006"}, 3),
        ({"ChannelSampleSkew": "0.6"}, 0),
    ],
)
def test_the_skew_of_a_dicom_channel(read, skew, n_late):
    record = read(samples.dicom(groups=[samples.multiplex_group(COUNTS, channel=skew)]))
    np.testing.assert_allclose(record.signal[1], np.r_[[np.nan] * n_late, MILLIVOLTS[1]])


@pytest.mark.parametrize("tag", ["FirstSampleBaseline", "LeadOffsetFirstSample"])
def test_a_field_of_muse_that_has_no_known_meaning(read, tag):
    data = samples.muse().replace(b"</LeadID>", f"</LeadID><{tag}>9</{tag}>".encode())
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=f"has a {tag}"):
        read(data)


def test_the_logarithms_of_edf(tmp_path):
    lead = skecg.io.Lead("II", COUNTS[0], 500, "Filtered")
    lead.prefilter = "sign*LN[sign*(uV      )/(0.01    )]/(0.002   )"
    with pytest.raises(ValueError, match="stored as logarithms"):
        skecg.write_record(skecg.Record([lead]), tmp_path / "r.edf")


def test_a_zip_of_one_recording(read):
    files = {"export/r.xml": samples.muse(), "README.md": b"Words"}
    record = read(samples.as_zip(files), "r.zip", leads="II")
    np.testing.assert_allclose(record.signal, MILLIVOLTS[1:])
    with pytest.raises(ValueError, match=r"r\.zip: it holds several recordings.*read_records"):
        read(samples.as_zip(files | {"s.xml": samples.muse()}), "r.zip")


@pytest.mark.parametrize("companion", [b"[" * 200_000, b'{"skecg": 1, "leads', b'{"skecg": 1}'])
def test_a_companion_that_cannot_be_read_fails_only_its_table(tmp_path, companion):
    text = f"fs=500\nI,II\n{table(COUNTS)}".encode()
    put(
        tmp_path / "in", {"a.csv": text, "a.csv.json": companion, "b.csv": text, "b.csv.json": b"{"}
    )
    report = command("compress", tmp_path / "in", "-o", tmp_path / "out", "--json", status=1).json
    [failure] = report["failed"]
    assert re.search(r"a\.csv\.json is (nested too deeply|damaged)", failure["error"])
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.skecg"]
    command("compress", tmp_path / "in", "--lossless", "-o", tmp_path / "all")
    command("verify", tmp_path / "all", "--original", tmp_path / "in")
