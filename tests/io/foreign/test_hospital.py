import datetime
import re

import numpy as np
import pydicom
import pytest
import sierraecg

import skecg
from skecg import read_record
from tests.io.foreign import samples
from tests.io.foreign.samples import COUNTS, aecg, dicom, multiplex_group, sequence_set
from tests.support import shared

REAL = ("aecg.xml", "dicom.dcm", "ishne.ecg", "muse.xml", "philips.xml", "scp.scp")


LONG = np.tile(COUNTS, 5)


@pytest.fixture
def read(tmp_path):
    return lambda data, **options: read_record(samples.put(tmp_path, {"r": data}), **options)


def assert_counts(record, expected):
    np.testing.assert_allclose(record.signal * 200, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["muse", "cardiosoft", "kardia"])
def test_the_median_beat_is_read_only_if_it_is_asked_for(read, kind):
    data = samples.MAKERS[kind]()
    assert_counts(read(data), COUNTS)
    np.testing.assert_array_equal(read(data, variable="median").leads[0].samples, COUNTS[0, :100])
    with pytest.raises(ValueError, match=r"no waveform 'x'.*'rhythm' \(2 leads, 1 s\).*'median'"):
        read(data, variable="x")


@pytest.mark.parametrize(
    "fields", [{"WaveformOriginality": "DERIVED"}, {"MultiplexGroupLabel": "Median Beat"}]
)
def test_a_dicom_beat_is_known_by_its_origin_or_its_label(read, fields):
    beat = multiplex_group(COUNTS, **fields)
    both = dicom(groups=[beat, multiplex_group(LONG)])
    assert_counts(read(both), LONG)
    assert_counts(read(both, variable="median"), COUNTS)
    with pytest.raises(ValueError, match=r"no rhythm strip; variable=.*'median'"):
        read(dicom(groups=[beat]))


def test_a_derived_strip_is_the_rhythm_only_if_there_is_no_original(read):
    filtered = multiplex_group(LONG // 2, WaveformOriginality="DERIVED", MultiplexGroupLabel="LP")
    assert_counts(read(dicom(groups=[filtered])), LONG // 2)
    both = dicom(groups=[filtered, multiplex_group(LONG)])
    assert_counts(read(both), LONG)
    assert_counts(read(both, variable="lp"), LONG // 2)


def test_of_two_strips_neither_is_read_unless_it_is_chosen(read, tmp_path):
    data = dicom(groups=[multiplex_group(LONG), multiplex_group(-LONG)])
    with pytest.raises(ValueError, match=r"several recordings.*variable=.*'rhythm2'"):
        read(data)
    assert_counts(read(data, variable="rhythm2"), -LONG)
    assert [each.name for each in skecg.read_records(tmp_path / "r")] == ["r/rhythm", "r/rhythm2"]


def test_leads_that_were_recorded_one_after_another_lie_in_their_spans(read):
    gap = np.full(500, np.nan)
    expected = [np.r_[COUNTS[0], gap], np.r_[gap, COUNTS[1]]]
    assert_counts(read(samples.scp(spans=[(1, 500), (501, 1000)])), expected)
    second = multiplex_group(COUNTS[1:], ["II"], MultiplexGroupTimeOffset="1000")
    assert_counts(read(dicom(groups=[multiplex_group(COUNTS[:1], ["I"]), second])), expected)
    sets = [sequence_set(COUNTS[:1], ["I"], 0), sequence_set(COUNTS[1:], ["II"], 1)]
    assert_counts(read(aecg(sets=sets)), expected)
    later = b"<LeadID>II</LeadID><LeadTimeOffset>1000</LeadTimeOffset>"
    assert_counts(read(samples.muse().replace(b"<LeadID>II</LeadID>", later)), expected)


def test_an_offset_in_muse_that_fits_no_milliseconds_warns(read):
    later = b"<LeadID>II</LeadID><LeadTimeOffset>7</LeadTimeOffset>"
    with pytest.warns(UserWarning, match="LeadTimeOffset"):
        assert_counts(read(samples.muse().replace(b"<LeadID>II</LeadID>", later)), COUNTS)


@pytest.mark.parametrize("last", [499, 500])
def test_scp_that_counts_from_zero(read, last):
    assert_counts(read(samples.scp(spans=[(0, last)] * 2)), COUNTS)


def test_rates_are_exact(read):
    assert read(samples.scp(interval=1667)).fs == 1e6 / 1667
    tenths = samples.muse().replace(b">500<", b">2505<").replace(b"Exponent>0", b"Exponent>-1")
    assert read(tenths).fs == 250.5


@pytest.mark.parametrize("padding", [-32768, 32767, -2048])
def test_a_dicom_padding_value_is_a_gap(read, padding):
    counts = COUNTS.copy()
    counts[0, 7] = counts[1, 300:] = padding
    group = multiplex_group(counts, WaveformPaddingValue=np.int16(padding).tobytes())
    assert_counts(read(dicom(groups=[group])), np.where(counts == padding, np.nan, counts))


def test_a_padding_value_that_samples_take_too_is_a_gap_only_where_it_lasts(read):
    counts = LONG.copy()
    counts[0, 1500:] = 0
    counts[:, 1499] = 9
    counts[1, 10:30] = 0
    record = read(dicom(groups=[multiplex_group(counts, WaveformPaddingValue=bytes(2))]))
    assert_counts(record, [np.r_[counts[0, :1500], [np.nan] * 1000], counts[1]])


@pytest.mark.parametrize("make", [samples.ishne, samples.cardiosoft])
def test_a_fault_marker_is_a_gap_and_is_archived_as_it_was(read, tmp_path, make):
    counts = COUNTS.copy()
    counts[1, 100:200] = -32768
    assert_counts(read(make(counts)), np.where(counts == -32768, np.nan, counts))
    [restored] = skecg.restore(skecg.archive(tmp_path / "r"), tmp_path / "out")
    assert restored.read_bytes() == make(counts)


def test_a_dicom_channel_has_its_own_bits_unit_and_scale(read):
    unit = pydicom.Dataset()
    unit.update({"CodeValue": "mm[Hg]", "CodeMeaning": "millimeter of mercury"})
    channel = {"WaveformBitsStored": 12, "ChannelSensitivityUnitsSequence": [unit]}
    channel |= {"ChannelSensitivity": "0.05", "ChannelBaseline": "80"}
    record = read(dicom(groups=[multiplex_group(COUNTS, ["I", "ABP"], channel)]))
    assert (record.units, [x.adc_bits for x in record.leads]) == (["mV", "mmHg"], [16, 12])
    np.testing.assert_allclose(record.signal[1], 80 + 0.1 * COUNTS[1])


def test_an_aecg_starts_when_its_waveform_does(read):
    assert read(aecg()).start_time == datetime.datetime(2022, 5, 6, 7, 8, 9)
    relative = aecg(sets=[sequence_set(COUNTS, head=12.5)])
    assert read(relative).start_time == datetime.datetime(2022, 5, 6, 7, 0, 12, 500_000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", ["aecg", "muse", "cardiosoft"])
def test_xml_after_a_long_comment(read, kind, encoding):
    comment = "<!-- " + "Not <Other>. " * 1000 + "-->\n"
    assert_counts(read((comment + samples.MAKERS[kind]().decode()).encode(encoding)), COUNTS)


def test_the_full_disclosure_of_cardiosoft(read):
    scale = '<SampleRate>500</SampleRate><Resolution units="uVperLsb">5</Resolution>'
    values = "<SampleCountTotal>2500</SampleCountTotal>" + ",".join(map(str, LONG.T.ravel()))
    data = f"<LeadOrder>I,II</LeadOrder><FullDisclosureData>{values},</FullDisclosureData>"
    resting = samples.cardiosoft(more=f"<FullDisclosure>{scale}{data}</FullDisclosure>")
    assert_counts(read(resting), COUNTS)
    assert_counts(read(resting, variable="FullDisclosure"), LONG)
    assert_counts(read(re.sub(rb"(?s)<StripData>.*</StripData>", b"", resting)), LONG)


def test_what_else_a_kardia_file_has(read):
    record = read(samples.kardia())
    assert record.start_time.isoformat() == "2022-05-06T07:08:09-07:00"
    assert [event[:2] for event in record.annotations] == [(0.2, "N"), (0.8, "V")]
    assert read(samples.kardia(date=b"")).start_time is None
    damaged = bytearray(samples.kardia())
    damaged[400] ^= 1
    with pytest.warns(UserWarning, match="'ecg ' does not match its checksum"):
        read(bytes(damaged))
    with pytest.raises(ValueError, match="cut short in the block 'ecg2'"):
        read(samples.kardia()[:1500])


@pytest.mark.filterwarnings("ignore")
def test_a_rate_that_is_no_whole_number_is_not_rounded(tmp_path):
    (tmp_path / "r.xml").write_bytes(aecg(increment="0.0016384"))
    assert read_record(tmp_path / "r.xml").fs == pytest.approx(610.3515625, rel=1e-9)


def test_entities_are_not_expanded(tmp_path):
    doctype = b'<!DOCTYPE AnnotatedECG [<!ENTITY a "1 2 3">]>'
    (tmp_path / "r.xml").write_bytes(doctype + aecg().replace(b"<digits>", b"<digits>&a; "))
    with pytest.raises(ValueError, match=r"r\.xml: not a valid HL7 aECG"):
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
