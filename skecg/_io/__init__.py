"""Other people's file formats. Each has a module or a folder, and a line in `formats.FORMATS`.

It offers `read_record`, `read_records` and `write_record`, which are public. For batches it offers
where in folders, zips and files the recordings are. For archives it offers which files a recording
has, where in them the samples lie, and WFDB's annotation files.
"""

from skecg._io.base import ReadOptions, SeveralRecordings, stem_of
from skecg._io.differences import annotation_differences
from skecg._io.finding import (
    Located,
    Opener,
    find_recordings,
    is_zip,
    passed_over,
    read_record,
    read_records,
)
from skecg._io.folders import FolderTree, walk
from skecg._io.formats import (
    has_recording_format,
    likely_format,
    output_suffix,
    recording_suffixes,
)
from skecg._io.interleaving import PACKINGS, Channel, Interleaving, OpenRecord, count_bytes
from skecg._io.reading import main_file, open_record
from skecg._io.record_files import Listings, RecordFiles, record_files
from skecg._io.text import find_encoding
from skecg._io.wfdb.annotations import read_annotations
from skecg._io.wfdb.header import is_header, read_header
from skecg._io.wfdb.reader import reference_annotations
from skecg._io.wfdb.writer import annotation_bytes, frame_rate
from skecg._io.writing import write_record, write_with_annotation_files
from skecg._io.zips import without_temporary_folder
