"""Anonymising keeps what is known to be harmless, and says what it has changed."""

import numpy as np
import pytest

import skecg
from skecg import Record, read_record, write_record
from skecg.io import Annotation, Lead
from tests.io.foreign import planted
from tests.support import annotated_record

# `python -m tests.io.foreign.planted` tries every place with every secret.
EVERY = {planted.written: 7, planted.xml: 9, planted.dicom: 3, planted.ishne: 3}
EVERY |= {planted.named_arrays: 3}


@pytest.mark.slow
@pytest.mark.parametrize("planter", planted.PLANTERS)
def test_a_planted_name_and_date_are_in_no_output(tmp_path, planter):
    assert planted.check_all(planter, planted.SECRETS[:1], tmp_path / "case", EVERY.get(planter, 1))


def test_the_search_for_leaks_finds_them_in_a_file_that_is_not_anonymised():
    for record in planted.records("Smith"):
        assert planted.leaks_in(skecg.compress(record, lossless=True))


@pytest.mark.parametrize("name", ["II", "MLII", "aVR", "ECG V5", "Resp", "ABP", "lead 2", "Status"])
def test_a_standard_name_stays(name, recwarn):
    record = Record([Lead(name, np.arange(50) % 7, 100, "mV")]).anonymize()
    assert (record.lead_names, record.units) == ([name], ["mV"])
    assert not recwarn


def test_other_names_and_units_are_replaced_with_a_word():
    record = annotated_record(2)
    record.leads[1].name = "II Smith"
    record.leads[1].unit = "1951-03-17"
    with pytest.warns(
        UserWarning, match="replaced the name of lead 1; left out the unit"
    ) as caught:
        copy = record.anonymize()
    assert (copy.lead_names, copy.units) == (["I", "lead2"], ["mV", None])
    assert "Smith" not in str(caught[0].message)


def test_a_constant_column_goes_but_a_flat_ecg_lead_stays():
    flat = np.full(50, 4711)
    record = Record([Lead("I", flat * 0, 100), Lead("patient_id", flat, 100)])
    with pytest.warns(UserWarning, match="constant column or clock at lead 1"):
        assert record.anonymize().lead_names == ["I"]


def test_only_standard_notes_stay():
    record = annotated_record(2)
    record.annotations = [Annotation(0.1, "+", note=note) for note in ("(AFIB", "(SMITH")]
    assert [event.note for event in record.anonymize().annotations] == ["(AFIB", ""]


def test_letters_in_the_annotations_of_edf_spell_no_name(tmp_path):
    record = annotated_record(2)
    record.annotations = [Annotation(i / 10, letter) for i, letter in enumerate("JEFF")]
    with pytest.warns(UserWarning, match="left out 4 annotations"):
        assert read_record(write_record(record, tmp_path / "r.edf")).anonymize().annotations == []
