"""Other people's file formats. Each has a module or a folder, and a line in `formats.FORMATS`.

It offers `read_record` and `write_record`, which are public. For archives it also offers which
files a recording has, where in them the samples lie, and WFDB's annotation files.
"""

from skecg._io.differences import annotation_differences
from skecg._io.folders import FolderTree, walk
from skecg._io.formats import (
    find_format,
    has_recording_format,
    likely_format,
    may_hold_anything,
    recording_suffixes,
    suffixes_by_name,
)
from skecg._io.interleaving import PACKINGS, Channel, Interleaving, Source, count_bytes
from skecg._io.reading import main_file, open_record, open_source, read_record
from skecg._io.record_files import Listings, RecordFiles, record_files
from skecg._io.text import find_encoding
from skecg._io.wfdb.annotations import read_annotations
from skecg._io.wfdb.header import is_header, read_header
from skecg._io.wfdb.reader import reference_annotations
from skecg._io.wfdb.writer import annotation_bytes, frame_rate
from skecg._io.writing import write_record, write_with_annotation_files

__all__ = [
    "PACKINGS",
    "Channel",
    "FolderTree",
    "Interleaving",
    "Listings",
    "RecordFiles",
    "Source",
    "annotation_bytes",
    "annotation_differences",
    "count_bytes",
    "find_encoding",
    "find_format",
    "frame_rate",
    "has_recording_format",
    "is_header",
    "likely_format",
    "main_file",
    "may_hold_anything",
    "open_record",
    "open_source",
    "read_annotations",
    "read_header",
    "read_record",
    "record_files",
    "recording_suffixes",
    "reference_annotations",
    "suffixes_by_name",
    "walk",
    "write_record",
    "write_with_annotation_files",
]
