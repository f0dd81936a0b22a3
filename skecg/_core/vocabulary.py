"""The standard names, units and codes of physiological recordings. None can identify a patient."""

import re
from functools import lru_cache
from itertools import pairwise

from skecg._utils.units import microvolts

#: The symbol of each code of WFDB's annot(5). One that has none is its number in brackets.
SYMBOLS = {
    code: symbol if symbol != " " else f"[{code}]"
    for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'.ljust(59))
    if code
}
CODES = {symbol: code for code, symbol in SYMBOLS.items()}

# What PhysioNet's databases put in the note of an annotation: a rhythm after "(", and a few marks.
_RHYTHMS = (
    "AB|AF|AFIB|AFL|ASYS|AT|B|B3|BI|BII|BIII|HGEA|IVR|J|N|NOD|NOISE|NSR|P|PAF|PM|PREX|SAB|SBR|SR"
    "|SVT|SVTA|T|VER|VF|VFIB|VFL|VT|WAP|WPWAF"
)
_NOTE = re.compile(rf"\((?:{_RHYTHMS})|MISSB|PSE|TS|")

_ECG_LEADS = (
    r"(?:ml|d)?i{1,3}|-?av[rlf]|v[1-9]?r?|m?c[1-6]|mv[1-6]?|mcl[1-6]?|c[cms][1-6]|ml[1-6]|d[1-4]"
    r"|v?[xyz]|es|as|ai|ra|la|rl|ll"
)
_SIGNALS = (
    "ecg|ekg|eeg|emg|eog|egm|ppg|pleth|resp|respiration|abp|art|pap|cvp|icp|bp|nibp|spo2|sao2|co2"
    "|etco2|hr|pulse|temp|temperature|flow|airflow|nasal|thorax|thor|chest|abdomen|abd|abdo|chin"
    "|snore|position|acc|accel|gyro|eda|gsr|pcg|scg|pressure|pacer|pace"
    "|(?:fp|af|fc|ft|cp|tp|po|[fcptoam])[z1-9]"  # The electrodes of an EEG.
)
_GENERAL = "lead|ch|chan|channel|signal|sig|value|val|data|raw|filtered|voltage|amplitude|mod|ref"
_NO_WAVEFORM = (
    "status|trigger|triggers|trig|trg|stim|sti|stimulus|marker|markers|mark|mkr|event|events|flag"
    "|flags|counter|seq|nseq|sequence|packet|sync|ttl|dio|digital|button|annotation|annotations"
    "|label|labels|timestamp|leadoff|leadsoff|loff"
)
_NAME_WORD = re.compile(f"(?:{_ECG_LEADS}|{_SIGNALS}|{_GENERAL}|{_NO_WAVEFORM})")
_ECG_WORD = re.compile(f"{_ECG_LEADS}|e[ck]g")
_SIGNAL_WORD = re.compile(_SIGNALS)
_MOST_DIGITS = 3  # For a name. A date or a patient's number has more.
_MOST_WORDS = 3

_UNITS = re.compile(
    r"(?i)mmhg|cmh2o|k?pa|m?bar|nu|adu|counts?|lsb|%|bpm|1/min|hz|[km]?ohms?|(?:deg|°) ?[cf]?"
    r"|celsius|m?g|m/s(?:\^?2)?|deg/s|a\.?u\.?|m?l(?:/(?:s|min))?|[mu]?s|mm|boolean|db"
)
_ANNOTATORS = re.compile(
    rf"atr|[gswx]?qrsc?|ecg|ann\d{{0,2}}|q[t12][12c]|pu[01]?|man|ari|st[a-f]?|apn|wabp|abp|16a"
    rf"|(?:atr_)?(?:{_ECG_LEADS})"
)


def _words(name: str) -> list[str]:
    """Return the words of a name in lower case, each with any digits that end it."""
    return re.findall(r"[^\W_]+", name.lower())


def _is_word_of(pattern: re.Pattern[str], word: str) -> bool:
    """Return whether `word` is one of the pattern's, perhaps with a number behind it."""
    return bool(pattern.fullmatch(word) or pattern.fullmatch(word.rstrip("0123456789")))


def is_standard_name(name: str) -> bool:
    """Return whether a lead's name is a few standard words and small numbers, such as "ECG V5"."""
    words = _words(name)
    is_small = len(words) <= _MOST_WORDS and len(re.findall(r"\d", name)) <= _MOST_DIGITS
    has_odd_sign = re.search(r"[^\w ()+.:/-]", name, re.ASCII)
    are_known = all(word.isdigit() or _is_word_of(_NAME_WORD, word) for word in words)
    return is_small and are_known and not has_odd_sign


def _has_word_of(pattern: re.Pattern[str], name: str) -> bool:
    return any(_is_word_of(pattern, word) for word in _words(name))


def names_ecg_lead(name: str) -> bool:
    return is_standard_name(name) and _has_word_of(_ECG_WORD, name)


@lru_cache(maxsize=256)
def names_other_signal(name: str) -> bool:
    """Return whether a channel's name says that it is no ECG, as "PLETH" or "EEG Fp1" does."""
    return _has_word_of(_SIGNAL_WORD, name) and not _has_word_of(_ECG_WORD, name)


@lru_cache(maxsize=256)  # It is asked for each lead of each record.
def names_no_waveform(name: str) -> bool:
    """Return whether a channel's name says that it holds triggers, flags, markers or a counter."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # As in "EventCode".
    words = [word.rstrip("0123456789") for word in _words(spaced)]
    joined = ["".join(pair) for pair in pairwise(words)]  # As in "lead off".
    return any(re.fullmatch(_NO_WAVEFORM, word) for word in words + joined)


def is_standard_unit(unit: str) -> bool:
    return bool(microvolts(unit) or _UNITS.fullmatch(unit))


def is_standard_note(note: str) -> bool:
    return bool(_NOTE.fullmatch(note))


def is_standard_annotator(suffix: str) -> bool:
    """Return whether this is one of the usual suffixes of WFDB annotation files."""
    return bool(_ANNOTATORS.fullmatch(suffix.lower()))
