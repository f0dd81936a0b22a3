"""The small copies of public layouts in faults/, each read as its description says."""

import json

import numpy as np
import pytest

import skecg
from tests.support import DATA, shared

EXPECTED = {
    f"{file.parent.name}/{name}": expected
    for folder in ("formats", "readers")
    for file in DATA.parent.glob(f"faults/{folder}/expected.json")
    for name, expected in json.loads(file.read_text()).items()
} or {"absent": {}}


def assert_as_expected(record, expected):
    signal = record.signal
    assert record.fs == pytest.approx(expected["fs"], rel=1e-9)
    assert list(signal.shape) == expected["shape"]
    assert record.units == np.broadcast_to(np.array(expected["unit"]), len(signal)).tolist()
    assert signal[:, 0] == pytest.approx(expected["first"], abs=1e-6)
    assert np.nansum(signal, axis=1) == pytest.approx(expected["sum"], abs=1e-4)
    assert np.isnan(signal).sum() == expected["missing"]
    assert record.lead_names == expected.get("names", record.lead_names)
    assert str(record.start_time).replace(" ", "T").startswith(expected.get("start", ""))


@pytest.mark.filterwarnings("ignore:.*(labels|digital_1) .* is left out")
@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_reads_as_expected(name):
    path = shared("..", "faults", name)
    expected = EXPECTED[name]
    records = skecg.read_records(path, **expected["read_with"])
    for record, own in zip(records, expected.get("records", [expected]), strict=True):
        assert_as_expected(record, own)
    if "records" in expected:
        with pytest.raises(ValueError, match=rf"{name}.*several recordings.*read_records"):
            skecg.read_record(path, **expected["read_with"])
    else:
        assert_as_expected(skecg.read_record(path, **expected["read_with"]), expected)
