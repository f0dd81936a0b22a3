"""Anonymising a record: what is known to be harmless stays, and all else goes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from skecg._core import vocabulary
from skecg._core.annotation import Annotation
from skecg._core.lead import Lead
from skecg._utils.errors import warn_of_result

#: Any other text in `source_format` could be a name.
KNOWN_FORMATS = (
    "wfdb",
    "edf",
    "bdf",
    "csv",
    "npy",
    "matlab",
    "dicom",
    "scp",
    "aecg",
    "muse",
    "philips",
    "ishne",
    "cardiosoft",
    "kardia",
    "biopac",
    "hdf5",
    "npz",
    "excel",
    "bids",
    "gzip",
    "zip",
)
_WITH_FREE_LABELS = ("edf", "bdf", "matlab", "biopac")
_JUDGED_AT_ONCE = 2**14  # In samples. A waveform shows in its first piece that it is one.
_EARLIEST_CLOCK = 1e7  # Lower numbers are no date, whether written 19510317 or in seconds of 1970.
_SMALL_NUMBERS = range(-128, 256)  # What WFDB holds as a subtype, a channel or a number.
# Where labels are free text, single letters may spell a name. Beats repeat theirs.
_COMMONEST_BEATS = ("N", "V")
_FEWEST_REPEATS = 4


def anonymous_content(
    leads: list[Lead], events: Sequence[Annotation], source_format: str | None
) -> tuple[list[Lead], list[Annotation]]:
    """Return the leads and events that may stay, and warn of what a user might not expect."""
    kept_leads, remarks = _anonymous_leads(leads)
    kept_events = anonymous_events(events, is_text=source_format in _WITH_FREE_LABELS)
    n_dropped = len(events) - len(kept_events)
    if n_dropped:
        remarks.append(f"left out {n_dropped} annotations whose labels are no standard codes")
    if remarks:
        warn_of_result(f"Anonymising {'; '.join(remarks)}.")
    return kept_leads, kept_events


def anonymous_events(events: Sequence[Annotation], is_text: bool = False) -> list[Annotation]:
    """Return the events that have standard codes, each with its note only if that is standard."""
    standard = [event for event in events if event.label in vocabulary.CODES]
    repeats = Counter(event.label for event in standard)
    if is_text and max(repeats.values(), default=0) < _FEWEST_REPEATS:
        standard = [event for event in standard if event.label in _COMMONEST_BEATS]
    return list(map(_anonymous_event, standard))


def _anonymous_event(event: Annotation) -> Annotation:
    if not vocabulary.is_standard_note(event.note):
        event = event._replace(note="")
    if not all(number in _SMALL_NUMBERS for number in event[-3:]):
        event = event._replace(subtype=0, channel=0, number=0)
    return event


def _anonymous_leads(leads: list[Lead]) -> tuple[list[Lead], list[str]]:
    """Return the leads that stay, and what was done to which. Their old names are not repeated."""
    dropped = [i for i, lead in enumerate(leads) if _may_identify(lead)]
    kept = {i: lead for i, lead in enumerate(leads) if i not in dropped}
    changes = {"left out the constant column or clock at lead": dropped}
    if not kept:  # A record needs a lead.
        kept[0] = replace(leads[0], samples=np.zeros(len(leads[0].samples)), baseline=0.0)
        changes["put zeros in place of lead"] = [0]
    names = {lead.name for lead in kept.values()}
    for i, original in kept.items():
        lead = replace(original, transducer="", prefilter="")
        if not vocabulary.is_standard_name(lead.name):
            lead.name = _new_name(lead.name, i + 1, names)
            names.add(lead.name)
            changes.setdefault("replaced the name of lead", []).append(i)
        if lead.unit and not vocabulary.is_standard_unit(lead.unit):
            lead.unit = None
            changes.setdefault("left out the unit of lead", []).append(i)
        kept[i] = lead
    remarks = [f"{what} {', '.join(map(str, which))}" for what, which in changes.items() if which]
    return list(kept.values()), remarks


def _new_name(old: str, number: int, taken: set[str]) -> str:
    # A channel that is kept exact for its name's sake must stay so.
    word = "marker" if vocabulary.names_no_waveform(old) else "lead"
    names = (f"{word}{n}" for n in count(number))
    return next(name for name in names if name not in taken)


def _may_identify(lead: Lead) -> bool:
    """Return whether a lead is a constant, such as a patient's number, or a clock with the date."""
    if vocabulary.names_ecg_lead(lead.name):
        return False  # If it is flat, its electrode was off.
    first = None
    last = None
    for start in range(0, len(lead.samples), _JUDGED_AT_ONCE):
        values = lead.physical(lead.samples[start : start + _JUDGED_AT_ONCE])
        values = values[~np.isnan(values)]
        if not len(values):
            continue
        first = values[0] if first is None else first
        steps = np.diff(values, prepend=first if last is None else last)
        is_clock = first >= _EARLIEST_CLOCK and (steps >= 0).all()
        if steps.any() and not is_clock:
            return False
        last = values[-1]
    return first is not None
