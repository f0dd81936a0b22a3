"""Passing on a record that is coded already, with loss only where that is asked for again."""

from dataclasses import replace

from skecg._compressor.target import Target
from skecg._core.record import Record, with_units
from skecg._utils.errors import warn_of_result
from skecg.io._annotation_files import load_annotation_files
from skecg.io._compressing import Compression
from skecg.io._container.chunks import stored_events, without_events
from skecg.io._container.container import Container, assemble_file, open_container
from skecg.io._container.header import Header, header_of, record_of
from skecg.io._decompressing import UnreadableFiles, decompress, lazy_record
from skecg.io._members import Attachment, attach_annotations
from skecg.io._options import LOSSLESS, CodingOptions


def recode_if_asked(
    blob: bytes, coding: CodingOptions, anonymize: bool, fs: float | None = None
) -> bytes:
    """Return a `.skecg` file as it is, unless it is to be anonymised or to meet another target.

    `fs` is for an array that was stored without its rate.
    """
    with open_container(blob) as container:
        container.check_sums()
        header = container.header
        if not header.leads:
            raise UnreadableFiles(
                "It holds only files, and no coded samples; skecg.restore gives those back."
            )
        is_new = _asks_for_other(coding, header.target)
        if header.dtype is not None:
            return _array_coded_again(blob, header, coding, fs) if is_new else blob
        if not (is_new or anonymize):
            return blob
        whole = lazy_record(container)
        attachment = attach_annotations(load_annotation_files(container, whole, anonymize))
        record = whole.anonymize() if anonymize else whole
        if is_new:
            return Compression(record, None, coding, attachment).tobytes()
        if _samples_of(record) == _samples_of(whole) and not header.is_live:
            return _with_metadata(container, record, attachment)
        # Leads that are coded together cannot be taken apart, and a journal has to be coded. So
        # what stays is kept as it decodes.
        return Compression(record, None, LOSSLESS, attachment).tobytes()


def _array_coded_again(
    blob: bytes, header: Header, coding: CodingOptions, fs: float | None
) -> bytes:
    """Return the array in `blob` under other options, with all that its `header` knows of it."""
    if header.has_fs:
        fs = header.leads[0].fs
    without_samples = record_of(header, [()] * len(header.leads))
    units = with_units(without_samples, coding.units, strict=True).units
    coding = replace(coding, units=units, generations=header.generations)
    return Compression(decompress(blob), fs, coding).tobytes()


def _asks_for_other(coding: CodingOptions, stored: Target) -> bool:
    """Return whether a record that was coded to the `stored` target has to be coded again."""
    if coding.target or coding.pipeline is not None:
        return coding != CodingOptions(stored)
    if coding != CodingOptions({}):
        warn_of_result("It is coded already, so options count only together with a target.")
    return False


def _samples_of(record: Record) -> list[int]:
    return [id(lead.samples) for lead in record.leads]


def _with_metadata(container: Container, record: Record, attachment: Attachment) -> bytes:
    """Return the container's coded samples under the header of `record`."""
    stored = container.header
    header = replace(
        header_of(record),
        n_chunks=stored.n_chunks,
        target=stored.target,
        earlier_generations=stored.earlier_generations,
        is_indexed=stored.is_indexed,
        model_data=stored.model_data,
    )
    chunks = list(container.coded_chunks())
    if header.is_indexed:
        header, events = without_events(header)
        by_chunk = stored_events(header, events, [chunk.extent.start for chunk in chunks])
        chunks = [x._replace(events=own) for x, own in zip(chunks, by_chunk, strict=True)]
    header = attachment.announced_in(header)
    return b"".join(assemble_file(header, chunks, attachment.checked_payload()))
