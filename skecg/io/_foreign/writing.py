"""Writing a record in the format that a path names, and reading it back to see what it lost."""

import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skecg._core.annotation import Annotation, by_onset
from skecg._core.lead import Lead
from skecg._core.record import Record, checked, generations_to_comment
from skecg._utils.arrays import FilePath
from skecg._utils.origins import NOWHERE
from skecg._utils.staging import check_replaceable, staged
from skecg._utils.urls import on_disk
from skecg.io._foreign.base import ReadOptions
from skecg.io._foreign.edf import with_agreeing_dates
from skecg.io._foreign.formats import find_format, writers_by_suffix
from skecg.io._foreign.sidecar import sidecar_path

_HALF_A_STEP = 0.501  # With room for floating point.
_PRECISION = 1e-9  # Of a rate or a sample; and, in seconds, of a time.
_SAMPLES_COMPARED = 2**14  # Of each lead. A wrong layout or calibration shows at once.
_SHOWN = 60  # Characters of a value.
_LEAD_FACTS = {
    "name": "name",
    "unit": "unit",
    "adc_bits": "ADC resolution",
    "adc_zero": "ADC zero",
    "transducer": "transducer",
    "prefilter": "prefilter",
}


def check_samples(record: Record, copy: Record) -> None:
    """Raise unless the copy has the record's leads, each starting with its samples."""
    if len(copy.leads) != len(record.leads):
        raise ValueError(f"it would have {len(copy.leads)} leads, not {len(record.leads)}")
    for lead, other in zip(record.leads, copy.leads, strict=True):
        count = min(len(lead.samples), _SAMPLES_COMPARED)
        expected = lead.physical(lead.samples[:count])
        found = other.physical(other.samples[:count])
        half_step = _HALF_A_STEP / abs(other.gain)  # The writer has warned of any rounding.
        if len(found) != count or not np.allclose(found, expected, _PRECISION, half_step, True):
            raise ValueError(f"lead {lead.name!r} would have other samples")


def differences(record: Record, copy: Record) -> list[str]:
    """Return a phrase for each kind of fact that the copy does not have as the record does."""
    found: dict[str, list[str]] = {}
    for i, (lead, other) in enumerate(zip(record.leads, copy.leads, strict=True)):
        for fact, old, new in _lead_differences(lead, other):
            found.setdefault(fact, []).append(f"the {fact} of lead {i} {_change(old, new)}")
    phrases = [cases[0] + _and_more(len(cases), "leads") for cases in found.values()]
    if copy.start_time != record.start_time:
        phrases.append(f"the start time {_change(str(record.start_time), str(copy.start_time))}")
    if copy.comments not in (
        record.comments,
        with_agreeing_dates(record.comments, copy.start_time),
    ):
        changed = (text for text in record.comments if text not in copy.comments)
        phrases.append(f"the comments change, such as {_short(next(changed, record.comments))}")
    if copy.label_descriptions != record.label_descriptions:
        phrases.append("the descriptions of the annotations' labels change")
    return phrases + annotation_differences(record.annotations, copy.annotations)


def _lead_differences(lead: Lead, copy: Lead) -> Iterator[tuple[str, object, object]]:
    for name, fact in _LEAD_FACTS.items():
        old = getattr(lead, name)
        new = getattr(copy, name)
        is_filled_in = name == "adc_bits" and old is None
        if old != new and not is_filled_in:
            yield fact, old, new
    if not math.isclose(lead.fs, copy.fs, rel_tol=_PRECISION):
        yield "sampling rate", lead.fs, copy.fs
    if len(lead.samples) != len(copy.samples):
        yield "length in samples", len(lead.samples), len(copy.samples)


def annotation_differences(events: Sequence[Annotation], copies: Sequence[Annotation]) -> list[str]:
    """Return a phrase for each field in which some events differ. Their order does not count."""
    if len(events) != len(copies):
        return [f"the number of annotations {_change(len(events), len(copies))}"]
    found: dict[str, list[tuple[Annotation, Annotation]]] = {}
    for event, copy in zip(by_onset(events), by_onset(copies), strict=True):
        if event != copy:
            for field in _differing_fields(event, copy):
                found.setdefault(field, []).append((event, copy))
    phrases = []
    for field, pairs in found.items():
        event, copy = pairs[0]
        change = _change(getattr(event, field), getattr(copy, field))
        more = _and_more(len(pairs), "annotations")
        phrases.append(f"the {field} of the annotation at {event.onset:g} s {change}{more}")
    return phrases


def _differing_fields(event: Annotation, copy: Annotation) -> Iterator[str]:
    if abs(event.onset - copy.onset) > _PRECISION:
        yield "onset"
    for field in Annotation._fields[1:]:
        if getattr(event, field) != getattr(copy, field):
            yield field


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}... ({len(str(value))} characters)"


def _change(old: object, new: object) -> str:
    return f"becomes {_short(new)}, not {_short(old)}"


def _and_more(count: int, things: str) -> str:
    return f" (so for {count} {things} in all)" if count > 1 else ""


def output_file(path: FilePath) -> Path:
    """Return `path`, or the header if it names a WFDB record."""
    path = on_disk(path)
    if path.suffix == ".dat":
        return path.with_suffix(".hea")
    suffixes = list(writers_by_suffix())
    if path.suffix.lower() in suffixes:
        return path.with_suffix(".hea") if path.suffix.lower() == ".hea" else path
    if re.fullmatch(r"\.[a-zA-Z]{3,7}", path.suffix):
        raise ValueError(
            f"{path}: skecg writes {', '.join(suffixes)}, not {path.suffix}. For a WFDB record of "
            "that name, add .hea."
        )
    return Path(f"{path}.hea")


def write_record(
    record: Record, path: FilePath, *, anonymize: bool = False, overwrite: bool = False
) -> Path:
    """Write a recording in the format that the suffix of `path` names.

    The file is read back before it gets its name, and a warning names whatever it does not hold.

    Parameters
    ----------
    record : Record
    path : str or path
        ".hea" or no suffix for WFDB, ".edf", ".bdf", ".npy", ".csv", or ".tsv" or ".txt" for text
        with tabs. NumPy and text files get a companion, `path` plus ".json", with the metadata.
    anonymize : bool, default=False
        Whether to write `record.anonymize()` instead.
    overwrite : bool, default=False
        Whether existing files may be replaced, the companions of `path` too. Either way, files
        appear whole or not at all, with no rights that the record's own files lacked.

    Returns
    -------
    Path
        The file to give to `read_record`.
    """
    if not isinstance(record, Record):
        raise TypeError(
            "record must be a Record, such as Record.from_signal(x, fs); got "
            f"{type(record).__name__}."
        )
    # The name is the file's. Whoever says `overwrite` may mean the record's own files.
    record = checked(replace(record, name="", origin=NOWHERE.with_rights_of(record.origin)))
    return write_with_annotation_files(
        record.anonymize() if anonymize else record, path, overwrite, {}
    )


def write_with_annotation_files(
    record: Record, path: FilePath, overwrite: bool, annotation_files: dict[str, bytes]
) -> Path:
    """Do what `write_record` does, with further files of the same stem, by their suffixes."""
    path = output_file(path)
    if not all(math.isfinite(event.onset) for event in record.annotations):
        raise ValueError("The onset of every annotation must be a finite number of seconds.")
    record = generations_to_comment(record)
    for file in (path, *_companions(path)):
        check_replaceable(file, overwrite=overwrite)
    with staged(path, overwrite=overwrite, origin=record.origin) as draft:
        writers_by_suffix()[path.suffix.lower()].write(record, draft)
        for suffix, data in annotation_files.items():
            if suffix == "atr" and draft.suffix != ".hea":
                continue  # The other formats hold those events themselves.
            stem = draft.stem if draft.suffix == ".hea" else draft.name
            draft.with_name(f"{stem}.{suffix}").write_bytes(data)
        _read_back(record, draft, path)
        has_own_annotations = draft.with_suffix(".atr").exists()
    if path.suffix == ".hea" and not has_own_annotations and path.with_suffix(".atr").exists():
        warnings.warn(
            f"{path.with_suffix('.atr')} was there before and is left as it is; it will be read "
            "as this record's annotations.",
            stacklevel=2,
        )
    return path


def _companions(path: Path) -> list[Path]:
    """Return the files that would be read with `path`, whether they are written anew or not."""
    if path.suffix == ".hea":
        return [path.with_suffix(".dat"), path.with_suffix(".atr")]
    return [sidecar_path(path)] if writers_by_suffix()[path.suffix.lower()].is_table else []


def _read_back(record: Record, draft: Path, path: Path) -> None:
    """Raise if the draft of `path` does not read as the record, and warn of what it has lost."""
    try:
        copy = find_format(draft).read(draft, ReadOptions()).record
        check_samples(record, copy)
    except ValueError as error:
        cause = str(error).replace(f"{draft.parent}{os.sep}", "")
        raise ValueError(f"{path} is not written, since it would not read back: {cause}") from None
    lost = differences(record, copy)
    if lost:
        warnings.warn(f"{path} cannot hold all of the record: {'; '.join(lost)}.", stacklevel=4)
