"""Small made-up files of the hospital formats, which hold `COUNTS` at 5 uV and 500 Hz."""

import base64
import binascii
import io
import struct

import numpy as np
import pydicom
from scipy.io import savemat

from skecg.datasets import make_ecg

COUNTS = np.rint(200 * make_ecg(1, 500, n_leads=2, random_state=0)).astype("<i2")
NAMES = "I", "II"


def aecg(counts=COUNTS, increment="0.002"):
    def sequence(code, kind, body):
        value = f'<value xsi:type="{kind}">{body}</value>'
        return f'<component><sequence><code code="{code}"/>{value}</sequence></component>'

    times = f'<head value="20220506070809"/><increment value="{increment}" unit="s"/>'
    scale = '<origin value="0" unit="uV"/><scale value="5" unit="uV"/>'
    parts = [sequence("TIME_ABSOLUTE", "GLIST_TS", times)] + [
        sequence(
            f"MDC_ECG_LEAD_{name}", "SLIST_PQ", f"{scale}<digits>{' '.join(map(str, x))}</digits>"
        )
        for name, x in zip(NAMES, counts, strict=True)
    ]
    return (
        '<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
        '<name>Jane</name><component><series><code code="RHYTHM"/><component><sequenceSet>'
        f"{''.join(parts)}</sequenceSet></component></series></component></AnnotatedECG>"
    ).encode()


def muse(counts=COUNTS):
    def waveform(kind, size):
        leads = "".join(
            f"<LeadData><LeadID>{name}</LeadID><LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            "<LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            f"<WaveFormData>{base64.b64encode(x[:size].tobytes()).decode()}</WaveFormData></LeadData>"
            for name, x in zip(NAMES, counts, strict=True)
        )
        rate = "<SampleBase>500</SampleBase><SampleExponent>0</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    patient = "<PatientDemographics><PatientLastName>Jane</PatientLastName></PatientDemographics>"
    body = patient + waveform("Median", 100) + waveform("Rhythm", None)
    return f'<!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>{body}</RestingECG>'.encode()


def ishne(counts=COUNTS):
    fields = struct.pack(
        "<4ih80s20s2h12hh36h",
        *(0, counts.shape[1], 522, 522, 1, b"Jane", b"", 0, 0),
        *(1, 1, 1970, 6, 5, 2022, 6, 5, 2022, 7, 8, 9, 2),
        *(5, 6, *[-9] * 10, *[0] * 12, *[5000] * 12),
    )
    header = (fields + bytes(42) + struct.pack("<h", 500)).ljust(512, b"\0")
    checksum = struct.pack("<H", binascii.crc_hqx(header, 0xFFFF))
    return b"ISHNE1.0" + checksum + header + counts.T.tobytes()


def _dataset(**fields):
    (dataset := pydicom.Dataset()).update(fields)
    return dataset


def dicom(counts=COUNTS):
    channels = [
        _dataset(
            ChannelLabel=name,
            ChannelSensitivity="2.5",
            ChannelSensitivityCorrectionFactor="2",
            ChannelSensitivityUnitsSequence=[_dataset(CodeValue="uV", CodeMeaning="microvolt")],
        )
        for name in NAMES
    ]
    group = _dataset(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=2,
        NumberOfWaveformSamples=counts.shape[1],
        SamplingFrequency="500",
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=counts.T.tobytes(),
    )
    identity = {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.9.1.1", "SOPInstanceUID": "1.2.3"}
    dataset = _dataset(PatientName="Jane", Modality="ECG", WaveformSequence=[group], **identity)
    dataset.save_as(file := io.BytesIO(), implicit_vr=True, enforce_file_format=True)
    return file.getvalue()


def matlab(counts=COUNTS):
    fields = {
        "data": counts.T / 200,
        "t": np.arange(counts.shape[1]) / 500,
        "Fs": 500,
        "labels": ["I", "II"],
    }
    savemat(file := io.BytesIO(), {"ecg": fields | {"units": "mV", "patient": "Jane"}})
    return file.getvalue()


MAKERS = {make.__name__: make for make in (aecg, muse, ishne, dicom, matlab)}
