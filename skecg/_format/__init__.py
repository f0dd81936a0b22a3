"""The `.skecg` container: its header, its chunks and its table of tags. See docs/format.md.

It offers `frame_header` and `frame_chunk` for writing, `open_container` for reading, and the types
that those take and give. It knows nothing of Records, and chooses nothing.
"""

from skecg._format.container import (
    Container,
    frame_chunk,
    frame_header,
    framing_bytes,
    open_container,
    read_chains,
)
from skecg._format.header import Attached, Header
from skecg._format.metadata import NO_METADATA, LeadInfo, Metadata
from skecg._format.stored_files import Member, Patch, StoredFiles, is_plain_name, write_files
from skecg._format.tags import STAGES

__all__ = [
    "NO_METADATA",
    "STAGES",
    "Attached",
    "Container",
    "Header",
    "LeadInfo",
    "Member",
    "Metadata",
    "Patch",
    "StoredFiles",
    "frame_chunk",
    "frame_header",
    "framing_bytes",
    "is_plain_name",
    "open_container",
    "read_chains",
    "write_files",
]
