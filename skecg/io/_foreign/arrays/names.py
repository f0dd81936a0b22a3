"""What the name of an array says about it."""

import re

from skecg._core.vocabulary import is_standard_name, names_ecg_lead, names_no_waveform
from skecg.io._foreign.arrays.variables import Variable

# Any signal may be called so.
_GENERAL = re.compile(r"data|sig|signals?|val|values?|samples|waveforms?|tracings?|y|x")
# What is computed from a signal, or said of it.
_DERIVED = re.compile(
    r"labels?|class(es)?|targets?|r?peaks?|qrs|ann|anno|rr|rri|ibi|hr|hrv|ids?|idx|index|indices"
    r"|masks?|quality|sqi|features?|medians?|templates?|avg|average|mean|baseline|locs?|pos|onsets?"
    r"|support|previews?|thumbnails?"
)
# These are standard words, but of a version of a signal or of notes on it.
_NO_CHANNEL = re.compile(r"raw|filtered|ref|mod|labels?|annotations?|timestamp")
_RECORDING = re.compile(
    r"rec|records?|recordings?|subj(ects?)?|patients?|pat|exams?|trials?|sessions?|seg(ments?)?"
    r"|epochs?|ecgs|s|p"
)
_ECG = re.compile(r"e[ck]g|^leads?$")


def words_of(name: str) -> list[str]:
    """Return the words and numbers in "sampleRate", "ECGData" or "lead_2", in lower case."""
    whole = re.sub(r"(?i)(?<![a-z])av[rlf](?![a-z])|(?<![a-z])[mu]v$", lambda x: x[0].lower(), name)
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", whole)]


def key_of(name: str) -> str:
    """Return a name without its case, and without the signs between its words."""
    return re.sub(r"[\W_]", "", name.lower())


def series_of(name: str) -> str:
    """Return `key_of` a name without its numbers, which the members of a series share."""
    return re.sub(r"\d", "", key_of(name))


def own_name(variable: Variable) -> str:
    """Return the last name in a variable's place that is no mere number, if there is one."""
    return next(filter(series_of, reversed(variable.place)), "")


def telling_name(variable: Variable) -> str:
    """Return the name that says what a signal is: "ECG" of "ECG/values"."""
    names = [name for name in variable.place if series_of(name)]
    if len(names) > 1 and is_general(names[-1]):
        return names[-2] if is_channel(names[-2]) or is_ecg(names[-2]) else names[-1]
    return own_name(variable)


def is_general(name: str) -> bool:
    return bool(_GENERAL.fullmatch(series_of(name)))


def is_ecg(name: str) -> bool:
    is_lead = names_ecg_lead(name) and not is_general(name) and key_of(name) != "z"
    return is_lead or any(map(_ECG.search, words_of(name)))


def is_derived(name: str) -> bool:
    return names_no_waveform(name) or any(map(_DERIVED.fullmatch, words_of(name)))


def is_channel(name: str) -> bool:
    """Return whether this is the name of one channel among others, such as "V2" or "resp"."""
    words = words_of(name)
    if not series_of(name) or any(map(_NO_CHANNEL.fullmatch, words)):
        return False
    if _GENERAL.fullmatch(key_of(name)):
        return key_of(name) in ("x", "y")  # Frank's leads.
    return is_standard_name(name) or is_standard_name(" ".join(words))


def is_counter(name: str) -> bool:
    """Return whether this is the name of a sensor's own count of its samples, which may wrap."""
    return bool(re.fullmatch(r"n?seq(uence)?(number|no|nr)?", key_of(name)))


def is_recording(name: str) -> bool:
    """Return whether this is a name such as "rec12" or "patients"."""
    return bool(_RECORDING.fullmatch(series_of(name)))
