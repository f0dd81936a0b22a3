"""`skecg info`."""

from typing import Any

from skecg._core.record import Record
from skecg._utils.urls import StorageOptions
from skecg.cli._batch import Report, conclude, printable, work_through
from skecg.cli._compressed import Item, find_compressed, is_packed, open_collection
from skecg.io._byte_sources import open_bytes
from skecg.io._container.container import Container, header_in, open_container
from skecg.io._container.header import Header
from skecg.io._decompressing import UnreadableFiles, lazy_record, restored_record
from skecg.metrics import compression_ratio


def _describe_collection(item: Item) -> Report:
    collection = open_collection(item)
    target = _target(header_in(collection.tobytes(0)))
    facts = dict(zip(("records", "leads", "samples"), collection.shape, strict=True))
    columns = list(map(str, collection.metadata.columns))
    return {"bytes": _size(item), **facts, "target": target, "columns": columns}


def _size(item: Item) -> int:
    if item.url is None:
        return item.path.stat().st_size
    return open_bytes(**item.source()).size


def _target(header: Header) -> Report | None:
    return {name: name == "lossless" or limit for name, limit in header.target.items()} or None


def _describe(item: Item) -> Report:
    if is_packed(item.path):
        return _describe_collection(item)
    with open_container(**item.source()) as container:
        header = container.header
        stages = container.bits_by_stage()
        files = container.files().names if header.attached else []
        facts = {
            "format_version": header.version,
            "bytes": container.size,
            "target": _target(header),
            "chunks": header.n_chunks,
            "block_seconds": _block_seconds(container),
            "closed": not header.is_live,
            "files": files,
            "bytes_by_stage": {stage: bits // 8 for stage, bits in stages.items()},
        }
        try:
            if not header.leads:
                with restored_record(container) as record:
                    return facts | _describe_record(record, header, container.size)
        except UnreadableFiles:
            return facts
        return facts | _describe_record(lazy_record(container), header, container.size)


def _block_seconds(container: Container) -> float | None:
    """Return the length of the last chunk's blocks, if it has any."""
    if not (container.header.is_indexed and container.n_chunks):
        return None
    extent = container.chunk(container.n_chunks - 1).extent
    return extent.block_length / container.header.longest.fs if extent.has_blocks else None


def _describe_record(record: Record, header: Header, size: int) -> Report:
    leads = [
        {
            "name": lead.name,
            "fs": lead.fs if header.has_fs else None,
            "samples": len(lead.samples),
            "unit": lead.unit,
            "gain": lead.gain,
            "adc_bits": lead.adc_bits,
        }
        for lead in record.leads
    ]
    return {
        "cr": compression_ratio(record, 8 * size),
        "seconds": record.duration if header.has_fs else None,
        "name": record.name,
        "start_time": record.start_time and record.start_time.isoformat(),
        "comments": record.comments,
        "generations": record.generations,
        "annotations": len(record.annotations),
        "leads": leads,
    }


def _show(report: Report) -> str:
    target = [
        name if limit is True else f"{name} {limit:g}"
        for name, limit in (report["target"] or {}).items()
    ]
    if "records" in report:
        shape = [(key, report[key] or "vary") for key in ("records", "leads", "samples")]
        columns = "columns", ", ".join(report["columns"])
        return _table(
            report,
            [
                ("size", f"{report['bytes']:,} bytes"),
                *shape,
                ("target", ", ".join(target)),
                columns,
            ],
        )
    files = "files", ", ".join(report["files"])
    if "leads" not in report:
        return _table(report, [("size", f"{report['bytes']:,} bytes, not a recording"), files])
    rows = [
        (
            "size",
            "{bytes:,} bytes, CR {cr:.1f}, format version {format_version}".format_map(report),
        ),
        ("target", ", ".join(target)),
        ("generations", str(report["generations"])),
        ("duration", report["seconds"] and f"{report['seconds']:.1f} s"),
        ("chunks", report["chunks"]),
        ("blocks", report["block_seconds"] and f"{report['block_seconds']:.4g} s"),
        ("state", not report["closed"] and "not closed; its latest samples are in a journal"),
        ("name", report["name"]),
        ("start", report["start_time"]),
        *(("lead", _show_lead(lead)) for lead in report["leads"]),
        ("annotations", report["annotations"]),
        files,
        *(("comment", comment) for comment in report["comments"]),
        (
            "bytes",
            ", ".join(f"{stage} {size:,}" for stage, size in report["bytes_by_stage"].items()),
        ),
    ]
    return _table(report, rows)


def _table(report: Report, rows: list[Any]) -> str:
    return "\n".join(
        [report["input"], *(f"  {key:<12}{printable(str(value))}" for key, value in rows if value)]
    )


def _show_lead(lead: Report) -> str:
    parts = f"{lead['samples']:,} samples", lead["fs"] and f"{lead['fs']:g} Hz", lead["unit"]
    return f"{lead['name']}: {', '.join(part for part in parts if part)}"


def run(inputs: list[str], storage_options: StorageOptions, as_json: bool) -> int:
    found = find_compressed(inputs, storage_options)
    return conclude(work_through(found.items, _describe), _show, as_json, found.summary)
