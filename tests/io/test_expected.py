"""The small copies of public layouts in faults/formats, each read as its description says."""

import json

import numpy as np
import pytest

import skecg
from tests.support import DATA, shared

DESCRIPTIONS = DATA.parent / "faults" / "formats" / "expected.json"
EXPECTED = json.loads(DESCRIPTIONS.read_text()) if DESCRIPTIONS.exists() else {"absent": {}}


def assert_as_expected(record, expected):
    signal = record.signal
    assert record.fs == pytest.approx(expected["fs"], rel=1e-9)
    assert (set(record.units), list(signal.shape)) == ({expected["unit"]}, expected["shape"])
    assert signal[:, 0] == pytest.approx(expected["first"], abs=1e-6)
    assert np.nansum(signal, axis=1) == pytest.approx(expected["sum"], abs=1e-4)
    assert np.isnan(signal).sum() == expected["missing"]
    assert record.lead_names == expected.get("names", record.lead_names)
    assert str(record.start_time).replace(" ", "T").startswith(expected.get("start", ""))


@pytest.mark.filterwarnings("error", "ignore:.*labels .* is left out")
@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_reads_as_expected(name):
    path = shared("..", "faults", "formats", name)
    expected = EXPECTED[name]
    records = skecg.read_records(path, **expected["read_with"])
    for record, own in zip(records, expected.get("records", [expected]), strict=True):
        assert_as_expected(record, own)
    if "records" in expected:
        with pytest.raises(ValueError, match=rf"{name}.*several recordings.*read_records"):
            skecg.read_record(path, **expected["read_with"])
    else:
        assert_as_expected(skecg.read_record(path, **expected["read_with"]), expected)
