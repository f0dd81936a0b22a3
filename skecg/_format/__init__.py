"""The `.skecg` container: its header, its chunks, its journal and its table of tags.

It offers `assemble_file` and `write_live` for writing, `open_container` for reading, and the types
that those take and give. It knows nothing of Records, and chooses nothing. See docs/format.md.
"""

from skecg._format.chunks import Chunk, CodedChunk, Extent, Group, into_blocks, read_groups
from skecg._format.container import Container, Stretch, open_container
from skecg._format.events import NO_EVENTS, NumberedEvents
from skecg._format.framer import FileAssembler, assemble_file, write_live
from skecg._format.frames import envelope_bytes
from skecg._format.header import Attached, Header
from skecg._format.index import index_size
from skecg._format.journal import Journal, events_entries, samples_entries
from skecg._format.metadata import NO_METADATA, LeadInfo, Metadata
from skecg._format.stored_files import Patch, StoredFile, StoredFiles, is_plain_name, write_files
from skecg._format.usual_chain import restore_usual, restore_with_peaks
