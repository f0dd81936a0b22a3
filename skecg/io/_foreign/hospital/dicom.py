"""DICOM waveforms, as PS3.3 C.10.9 defines them. Each multiplex group has channels of one rate."""

import datetime
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skecg._core.layout import runs
from skecg._core.lead import Lead
from skecg._utils.arrays import Array, exact_floats
from skecg._utils.units import microvolts, plain_unit
from skecg.io._foreign.base import Allowance, UnknownFile
from skecg.io._foreign.hospital.parsing import (
    LONGEST_BEAT,
    MEDIAN,
    HospitalFormat,
    Waveform,
    joined,
    later,
    parse_stamp,
    shifted,
    with_standard_names,
)
from skecg.io._foreign.scales import scaled_lead, without_noise

_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."  # How their SOP classes start.
_BEFORE_FIRST_GROUP = 144  # Bytes: the preamble, the signature, and the length of that group.
_SIGNED = ("", "SB", "SS", "SL", "SV")
_UNSIGNED = ("UB", "US", "UL", "UV")
_BEAT_LABEL = re.compile("(?i)median|representative|average")
_SHORTEST_PADDING = 1.0  # In seconds. A lead that is connected is never flat for so long.

# The numbers that SCP-ECG and ISO/IEEE 11073 give the leads (PS3.16, CID 3001).
_LEAD_CODE = re.compile(r"(?:MDC |\S* 2:|\S* 5\.6\.3-9-)(\d+)")
_FROM_1 = "I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z CC5 CM5"
_FROM_61 = "III aVR aVL aVF -aVR V8 V9 V8R V9R"
_LEAD_NAMES = dict(enumerate(_FROM_1.split(), 1)) | dict(enumerate(_FROM_61.split(), 61))


class Dicom(HospitalFormat):
    name = "dicom"
    title = "DICOM"
    shared_suffixes = (".dcm",)

    def recognises(self, file: UnknownFile) -> bool:
        return file.starts_with(rb".{128}DICM")

    def may_hold_anything(self, file: UnknownFile) -> bool:
        return _WAVEFORM_CLASSES not in file.head

    def waveforms(self, path: Path) -> list[Waveform]:
        import pydicom

        _check_expansion(path)
        dataset = pydicom.dcmread(path)
        byte_order = ">" if dataset.original_encoding[1] is False else "<"
        groups = [x for x in dataset.get("WaveformSequence") or [] if x.get("WaveformData")]
        has_original = not all(map(_is_derived, groups))
        start = _start(dataset)
        strips = []
        others = []
        for group in groups:
            offset = _number(group, "MultiplexGroupTimeOffset") / 1000
            label = _text(group, "MultiplexGroupLabel")
            waveform = Waveform(_leads(group, byte_order), later(start, offset), label=label)
            is_derived = _is_derived(group)
            if _BEAT_LABEL.search(label) or (is_derived and waveform.duration <= LONGEST_BEAT):
                others.append(replace(waveform, kind=MEDIAN))
            elif is_derived and has_original:  # Without one, a filtered strip is all there is.
                others.append(replace(waveform, kind="derived"))
            else:
                strips.append((offset, waveform))
        return joined(strips) + others


def _check_expansion(path: Path) -> None:
    """Raise if a file expands too far. pydicom inflates all after the first group at once."""
    from pydicom.filereader import read_file_meta_info
    from pydicom.uid import DeflatedExplicitVRLittleEndian

    meta = read_file_meta_info(path)
    if meta.get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
        deflated = path.read_bytes()[_BEFORE_FIRST_GROUP + meta.FileMetaInformationGroupLength :]
        allowance = Allowance(path)
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        allowance.spend(len(inflater.decompress(deflated, allowance.limit + 1)))


def _text(item: Any, keyword: str) -> str:
    value = item.get(keyword)
    return "" if value is None else str(value).strip()


def _number(item: Any, keyword: str, default: float = 0.0) -> float:
    return float(_text(item, keyword) or default)


def _code(item: Any, keyword: str) -> Any:
    """Return the first item of a sequence of codes, or an empty one."""
    return (item.get(keyword) or [{}])[0]


def _is_derived(group: Any) -> bool:
    is_beat = _BEAT_LABEL.search(_text(group, "MultiplexGroupLabel")) is not None
    return is_beat or _text(group, "WaveformOriginality").upper() == "DERIVED"


def _start(dataset: Any) -> datetime.datetime | None:
    texts = [_text(dataset, "AcquisitionDateTime")]
    for event in ("Acquisition", "Content", "Study"):
        texts.append(_text(dataset, f"{event}Date") + _text(dataset, f"{event}Time"))
    zone = _text(dataset, "TimezoneOffsetFromUTC")
    return next(filter(None, (parse_stamp(text.replace(":", ""), zone) for text in texts)), None)


def _leads(group: Any, byte_order: str) -> list[Lead]:
    interpretation = _text(group, "WaveformSampleInterpretation").upper()
    if interpretation not in _SIGNED + _UNSIGNED:
        raise ValueError(f"its samples are of the kind {interpretation!r}, and no plain integers")
    kind = "u" if interpretation in _UNSIGNED else "i"
    dtype = np.dtype(f"{byte_order}{kind}{group.WaveformBitsAllocated // 8}")
    shape = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    if not 0 < shape[0] * shape[1] * dtype.itemsize <= len(group.WaveformData):
        raise ValueError(
            f"its data are not the {shape[0]} samples of {shape[1]} channels it states"
        )
    counts = np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape).T
    fs = _number(group, "SamplingFrequency")
    channels = list(group.get("ChannelDefinitionSequence") or [])[: len(counts)]
    channels += [{}] * (len(counts) - len(channels))
    leads = [_lead(channel, i, counts[i], fs) for i, channel in enumerate(channels)]
    padding = group.get("WaveformPaddingValue")
    if isinstance(padding, bytes) and len(padding) >= dtype.itemsize:
        for lead, row in zip(leads, counts, strict=True):
            lead.samples[_is_padding(row, np.frombuffer(padding, dtype, 1)[0], fs)] = np.nan
    return shifted(with_standard_names(leads), [_delay(channel, fs) for channel in channels])


def _delay(channel: Any, fs: float) -> float:
    """Return the seconds by which a channel starts late. Skew within a sample is left as it is."""
    skew = _number(channel, "ChannelSampleSkew") or _number(channel, "ChannelTimeSkew") * fs
    return _number(channel, "ChannelOffset") + int(without_noise(skew)) / fs


def _is_padding(counts: Array, padding: int, fs: float) -> Array:
    """Return which samples are padding. Some writers state a value that real samples take too."""
    has_value = counts == padding
    is_signed_zero = padding == 0 and counts.dtype.kind == "i"
    if not (is_signed_zero or counts.min() < padding < counts.max()):
        return has_value
    is_padding = np.zeros(len(counts), np.bool_)
    spans = runs(has_value)
    for start, stop in spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_PADDING * fs]:
        is_padding[start:stop] = True
    return is_padding


def _lead(channel: Any, index: int, counts: Array, fs: float) -> Lead:
    name = _name(channel) or f"Ch{index + 1}"
    bits = int(_number(channel, "WaveformBitsStored")) or 8 * counts.itemsize
    samples = exact_floats(counts)
    sensitivity = _number(channel, "ChannelSensitivity")
    if not sensitivity:
        return Lead(name, samples, fs, adc_bits=bits)
    step = sensitivity * _number(channel, "ChannelSensitivityCorrectionFactor", 1)
    origin = _number(channel, "ChannelBaseline")
    return scaled_lead(name, samples, fs, _unit(channel), step, origin, bits)


def _name(channel: Any) -> str:
    source = _code(channel, "ChannelSourceSequence")
    value = _text(source, "CodeValue") or _text(source, "LongCodeValue")
    number = _LEAD_CODE.fullmatch(f"{_text(source, 'CodingSchemeDesignator')} {value}")
    if number and int(number[1]) in _LEAD_NAMES:
        return _LEAD_NAMES[int(number[1])]
    if value.upper().startswith("MDC_ECG_LEAD_"):
        return value.split("_", 3)[-1]
    meaning = re.split(r"[,(]", _text(source, "CodeMeaning"))[0]  # As in "Lead I (Einthoven)".
    return meaning.strip() or _text(channel, "ChannelLabel")


def _unit(channel: Any) -> str | None:
    code = _code(channel, "ChannelSensitivityUnitsSequence")
    symbol = re.sub(r"[\[\]{}]", "", _text(code, "CodeValue"))  # UCUM writes "mm[Hg]".
    units = [plain_unit(symbol), plain_unit(_text(code, "CodeMeaning"))]
    return next(filter(microvolts, units), units[0] or units[1])
