"""From recordings to `.skecg` files, and back.

It offers `compress`, `decompress`, `RecordReader`, `archive`, `restore` and `read_beats`, which are
public. For the command, collections, features and live files it offers their parts, which work a
chunk at a time: a `Compression` for writing, `lazy_record` for reading, and `compare` for checking.
"""

from skecg._files.annotation_files import Span, load_annotation_files, store_annotation_files
from skecg._files.archiving import (
    archive,
    check_self_contained,
    open_recording,
    restore,
    stored_leads,
    write_archive,
)
from skecg._files.beats import (
    ChunkBeats,
    beats_by_chunk,
    detect_beats,
    is_within,
    join_chunks,
    leads_reader,
    main_leads,
    marked_as_if_detected,
    read_beats,
)
from skecg._files.chunk_events import events_by_chunk, events_bytes, without_events
from skecg._files.comparison import Comparison, broken_promise, compare
from skecg._files.compressing import Compression, Excerpt, compress
from skecg._files.decompressing import (
    StoredRecord,
    UnreadableFiles,
    decompress,
    lazy_record,
    restored_record,
)
from skecg._files.division import block_length, chunk_length, divide, is_long
from skecg._files.inputs import as_given_by_user
from skecg._files.members import (
    Attachment,
    consists_of,
    differing_members,
    has_digest_of,
    read_members,
    unpack_members,
)
from skecg._files.options import CodingOptions
from skecg._files.reader import RecordReader
from skecg._files.recode import recode_if_asked
from skecg._files.records import facts_of_leads, header_of, record_of
