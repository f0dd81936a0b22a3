"""Telling formats apart by their first bytes."""

import re
from pathlib import Path

_BINARY = {
    "edf": rb"(0 {7}|\xffBIOSEMI).{160}[ \d]\d.[ \d]\d.\d\d",
    "ishne": rb"ISHNE1\.0",
    "dicom": rb".{128}DICM",
    "scp": rb".{8}\0\0.{6}SCPECG",
    # Version 4 has no signature, but its first variable starts in one way.
    "matlab": rb"MATLAB \d\.\d MAT|[\0\n\x14\x1e(2]\0{3}.{8}\0{4}[\x02-\x40]\0\0\0[A-Za-z]\w*\0",
}
_XML_ROOTS = {"annotatedecg": "aecg", "restingecg": "muse", "restingecgdata": "philips"}
_BY_SUFFIX = {".edf": "edf", ".bdf": "edf", ".dcm": "dicom", ".scp": "scp", ".mat": "matlab"}
_DICOM_WAVEFORMS = b"1.2.840.10008.5.1.4.1.1.9."  # The start of their SOP classes.
_HEAD_BYTES = 4096


def find_format(path: Path) -> str | None:
    """The format of a file that is neither a table of text nor a NumPy array."""
    if path.suffix.lower() == ".hea":
        return "wfdb"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for kind, signature in _BINARY.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    text = re.sub(rb"(?s)<!--.*?-->", b"", head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    if text.lstrip().startswith(b"<") and (root := re.search(rb"<(?:\w+:)?(\w+)[\s>]", text)):
        return _XML_ROOTS.get(root[1].decode().lower())
    return _BY_SUFFIX.get(path.suffix.lower())


def may_hold_anything(path: Path) -> bool:
    """Whether a file is of a format that is for other data too, and does not say what it holds."""
    try:
        kind = find_format(path)
        if kind != "dicom":
            return kind == "matlab"
        with path.open("rb") as file:
            return _DICOM_WAVEFORMS not in file.read(_HEAD_BYTES)
    except OSError:
        return False
