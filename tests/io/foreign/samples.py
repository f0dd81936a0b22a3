"""Made-up files of the formats that skecg only reads, which hold `COUNTS` at 5 uV and 500 Hz."""

import base64
import binascii
import datetime
import gzip
import io
import itertools
import json
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pydicom
from scipy.io import savemat

from skecg.datasets import make_ecg

COUNTS = np.rint(200 * make_ecg(1, 500, n_leads=2, random_state=0)).astype("<i2")
NAMES = "I", "II"


def sequence_set(counts, names=NAMES, head="20220506070809", increment="0.002"):
    """One of an aECG's. Its `head` is a moment, or the seconds from the start of its series."""

    def sequence(code, kind, body):
        value = f'<value xsi:type="{kind}">{body}</value>'
        return f'<component><sequence><code code="{code}"/>{value}</sequence></component>'

    code = "TIME_ABSOLUTE" if isinstance(head, str) else "TIME_RELATIVE"
    times = f'<head value="{head}" unit="s"/><increment value="{increment}" unit="s"/>'
    scale = '<origin value="0" unit="uV"/><scale value="5" unit="uV"/>'
    parts = [sequence(code, "GLIST_TS", times)] + [
        sequence(
            f"MDC_ECG_LEAD_{name}", "SLIST_PQ", f"{scale}<digits>{' '.join(map(str, x))}</digits>"
        )
        for name, x in zip(names, counts, strict=True)
    ]
    return f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>"


def aecg(counts=COUNTS, increment="0.002", sets=None):
    body = "".join(sets or [sequence_set(counts, increment=increment)])
    return (
        '<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
        '<name>Jane</name><effectiveTime><low value="20220506070000"/></effectiveTime>'
        f'<component><series><code code="RHYTHM"/>{body}</series></component></AnnotatedECG>'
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


def multiplex_group(counts, names=NAMES, channel=None, **fields):
    """One of a DICOM file's. `channel` has fields for the last of its channels."""
    channels = [
        _dataset(
            ChannelLabel=name,
            ChannelSensitivity="2.5",
            ChannelSensitivityCorrectionFactor="2",
            ChannelSensitivityUnitsSequence=[_dataset(CodeValue="uV", CodeMeaning="microvolt")],
        )
        for name in names
    ]
    channels[-1].update(channel or {})
    group = _dataset(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(names),
        NumberOfWaveformSamples=counts.shape[1],
        SamplingFrequency="500",
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=counts.T.tobytes(),
    )
    group.update(fields)
    return group


def dicom(counts=COUNTS, groups=None):
    identity = {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.9.1.1", "SOPInstanceUID": "1.2.3"}
    groups = groups or [multiplex_group(counts)]
    dataset = _dataset(PatientName="Jane", Modality="ECG", WaveformSequence=groups, **identity)
    dataset.save_as(file := io.BytesIO(), implicit_vr=True, enforce_file_format=True)
    return file.getvalue()


def scp(counts=COUNTS, interval=2000, spans=None):
    """With plain samples. `spans` are the first and the last sample of each lead."""

    def checked(body):
        return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body

    def section(number, body):
        body += bytes(len(body) % 2)
        return checked(struct.pack("<HI2B6s", number, 16 + len(body), 20, 20, b"SCPECG") + body)

    spans = spans or [(1, counts.shape[1])] * 2
    leads = b"".join(struct.pack("<IIB", *span, code) for code, span in enumerate(spans, 1))
    sizes = [row.nbytes for row in counts]
    sections = {
        1: section(1, b"\0\x05\0Jane\0\xff\0\0"),
        3: section(3, b"\x02\x04" + leads),
        6: section(6, struct.pack("<HH2x2H", 5000, interval, *sizes) + counts.tobytes()),
    }
    pointers = struct.pack("<HII", 0, 56, 7)
    place = 7 + 56
    for number, data in sections.items():
        pointers += struct.pack("<HII", number, len(data), place)
        place += len(data)
    body = section(0, pointers) + b"".join(sections.values())
    return checked(struct.pack("<I", 6 + len(body)) + body)


def cardiosoft(counts=COUNTS, more=""):
    def section(tag, size):
        leads = "".join(
            f'<WaveformData lead="{name}">\t{",".join(map(str, x[:size]))}\n</WaveformData>'
            for name, x in zip(NAMES, counts, strict=True)
        )
        scale = '<SampleRate units="Hz">500</SampleRate><Resolution units="uVperLsb">5</Resolution>'
        return f"<{tag}>{scale}{leads}</{tag}>"

    beat = f"<RestingECGMeasurements>{section('MedianSamples', 100)}</RestingECGMeasurements>"
    body = f"<PatientInfo><PID>Jane</PID></PatientInfo>{beat}{section('StripData', None)}{more}"
    return f"<CardiologyXML>{body}</CardiologyXML>".encode()


def kardia(counts=COUNTS, date=b"2022-05-06T07:08:09.000-7:00"):
    def block(name, body):
        data = struct.pack("<4sI", name, len(body)) + body
        return data + struct.pack("<I", sum(data))

    blocks = {
        b"info": date.ljust(32, b"\0") + b"Jane".ljust(232, b"\0"),
        b"fmt ": struct.pack("<BHH3x", 1, 500, 5000),
        b"ecg ": counts[0].tobytes(),
        b"ecg2": counts[1].tobytes(),
        b"avg ": counts[0, :100].tobytes(),
        b"ann ": struct.pack("<IIHIH", 500, 100, 1, 400, 2),
    }
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(map(block, blocks, blocks.values()))


def biopac(counts=COUNTS, order="<", marker=b"Rest"):
    """Of revision 38, with 16-bit samples and one marker."""
    graph = struct.pack(f"{order}hiih4xd", 0, 38, 1894, 2, 2.0).ljust(1894, b"\0")
    channels = b""
    for number, name in enumerate(NAMES):
        fields = (252, number, name.encode(), b"mV", counts.shape[1], 0.005, 0.0, number, 1)
        channels += struct.pack(f"{order}ih40s22x20siddh140xh", *fields)
    kinds = struct.pack(f"{order}6h", 4, 0, 2, 2, 2, 2)
    samples = counts.T.astype(f"{order}i2").tobytes()
    markers = struct.pack(f"{order}3i4h", 13 + len(marker), 1, 250, 0, 0, 0, len(marker))
    journal = struct.pack(f"{order}4shi", b"\x44\x33\x22\x11", 0, 0)
    return graph + channels + kinds + samples + markers + marker + b"\0" + journal


def compressed_biopac(rows, dividers):
    """Of revision 41, whose channels run at 500 Hz over their dividers."""
    graph = struct.pack("<hiih4xd", 0, 41, 1944, 2, 2.0).ljust(1936, b"\0") + struct.pack(
        "<2i", 1, 0
    )
    channels = b""
    blocks = bytes(38)
    for number, (row, divider) in enumerate(zip(rows, dividers, strict=True)):
        fields = (254, number, NAMES[number].encode(), b"mV", len(row), 0.005, 0.0, number, divider)
        channels += struct.pack("<ih40s22x20siddh140xh2x", *fields)
        data = zlib.compress(row.tobytes())
        blocks += struct.pack("<44x4i", 0, 0, row.nbytes, len(data)) + data
    kinds = struct.pack("<6h", 4, 0, 2, 2, 2, 2)
    journal = struct.pack("<4shi", b"\x44\x33\x22\x11", 0, 0)
    marker = struct.pack("<3i4h2s", 14, 1, 0, 0, 0, 0, 1, b"S")
    about_marker = struct.pack("<4xi76x4xi20x", 1, 1)
    return graph + channels + kinds + marker + about_marker + journal + blocks


def as_matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def as_hdf5(variables, **options):
    """A dict is a group, and a name such as "ecg@fs" is an attribute."""

    def fill(group, content):
        for key, value in content.items():
            name, _, attribute = key.partition("@")
            if attribute:
                (group[name] if name else group).attrs[attribute] = value
            elif isinstance(value, dict):
                fill(group.create_group(name), value)
            elif isinstance(value, np.ndarray) and value.dtype.kind != "U":
                group.create_dataset(name, data=value, **options)
            else:
                group[name] = np.asarray(value).tolist()

    with h5py.File(file := io.BytesIO(), "w") as root:
        fill(root, variables)
    return file.getvalue()


def as_matlab_7_3(variables):
    """A dict is a struct, and a list or an array of objects is a cell."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, field in value.items():
                put(item, key, field)
        elif isinstance(value, list) or np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            references = [[put(store, str(next(numbers)), each).ref] for each in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            item, kind = group.create_dataset(name, data=codes[:, None]), "char"
        else:
            array = np.atleast_2d(value)
            item = group.create_dataset(name, data=array.T)
            kind = {"float64": "double", "float32": "single"}.get(
                array.dtype.name, array.dtype.name
            )
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    numbers = itertools.count()
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            put(root, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def as_npz(variables):
    def flat(content, prefix=""):
        for key, value in content.items():
            yield from (
                flat(value, f"{prefix}{key}/")
                if isinstance(value, dict)
                else [(prefix + key, value)]
            )

    np.savez_compressed(file := io.BytesIO(), **dict(flat(variables)))
    return file.getvalue()


def as_workbook(sheets):
    workbook = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def as_zip(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def described(counts):
    return {"ecg": counts / 200, "fs": 500, "labels": list(NAMES), "units": "mV", "patient": "Jane"}


def hdf5(counts=COUNTS):
    return as_hdf5(described(counts), compression="gzip")


def matlab_7_3(counts=COUNTS):
    return as_matlab_7_3(described(counts))


def npz(counts=COUNTS):
    return as_npz(described(counts))


def labchart_variables(counts=COUNTS):
    length = counts.shape[1]
    return {
        "data": counts.ravel() / 200,
        "datastart": np.array([[1.0], [1 + length]]),
        "dataend": np.array([[length], [2.0 * length]]),
        "samplerate": np.full((2, 1), 500.0),
        "titles": list(NAMES),
        "unittext": "mV",
        "unittextmap": np.ones((2, 1)),
        "tickrate": 500.0,
        "blocktimes": 738647.25,
    }


def labchart(counts=COUNTS):
    return as_matlab(labchart_variables(counts), format="4")


def table_rows(counts=COUNTS):
    times = np.arange(counts.shape[1]) / 500
    return [["Time (s)", "I (mV)", "II (mV)"], *np.c_[times, counts.T / 200].tolist()]


def as_text(rows, sep=","):
    return "".join(sep.join(map(str, row)) + "\n" for row in rows).encode()


def workbook(counts=COUNTS):
    return as_workbook({"About": [["Name", "Jane"]], "ECG": table_rows(counts)})


def gzipped(counts=COUNTS):
    return {"r.csv.gz": gzip.compress(as_text(table_rows(counts)))}


def bids(counts=COUNTS):
    description = {"SamplingFrequency": 500, "StartTime": -1.5, "Columns": NAMES, "Name": "Jane"}
    description |= {name: {"Units": "mV"} for name in NAMES}
    return {
        "sub-1_task-a_physio.tsv.gz": gzip.compress(as_text(counts.T / 200, "\t")),
        "sub-1_task-a_physio.json": json.dumps(description).encode(),
    }


def matlab(counts=COUNTS):
    fields = {
        "data": counts.T / 200,
        "t": np.arange(counts.shape[1]) / 500,
        "Fs": 500,
        "labels": ["I", "II"],
    }
    return as_matlab({"ecg": fields | {"units": "mV", "patient": "Jane"}})


#: Each gives the bytes of a file that is known by its content.
MAKERS = {
    make.__name__: make
    for make in (
        *(aecg, muse, ishne, dicom, scp, cardiosoft, kardia, biopac),
        *(matlab, matlab_7_3, labchart, hdf5, npz, workbook),
    )
}
#: Each gives files by their names, of which the first is the one to read.
NAMED_MAKERS = {make.__name__: make for make in (gzipped, bids)}


def watch(recordings):
    """A watch's export, with a recording in each row."""
    lines = ["date,type,frequency,duration,wearposition,signal,doctor_name"]
    for number, counts in enumerate(recordings):
        day = datetime.datetime(2022, 5, 6, 7, 8, 9) + datetime.timedelta(days=number)
        lines.append(f'{day.isoformat()},ECG,500,1,1,"{",".join(map(str, counts))}",Jane')
    return "\n".join(lines).encode()


def put(folder, files):
    """Write files, and return the path of the first."""
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder / next(iter(files))
