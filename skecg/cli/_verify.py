"""`skecg verify`."""

import glob
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from skecg._files.archive import open_recording, stored_leads
from skecg._files.comparison import Comparison, broken_promise, compare
from skecg._files.decompress import UnreadableFiles, lazy_record
from skecg._files.members import differing_members, read_members
from skecg._format.container import Container, open_container
from skecg._format.files import StoredFiles
from skecg._format.header import Keeps
from skecg._utils.staging import staged
from skecg.cli._batch import Item, Report, printable, progress, read_input, run_batch
from skecg.cli._decompress import named
from skecg.cli._packed import PACKED, find_compressed
from skecg.io._formats import SUFFIXES, is_archivable, main_file, record_files
from skecg.io._lazy import iter_blocks
from skecg.metrics import compression_ratio

_MEASURES = (
    "PRDN {prdn:.3f} %  PRD {prd:.3f} %  wave error {wave_error:.2f} %  max error {max_error:.4g}"
)


def _save_plot(comparisons: list[Comparison], path: Path, force: bool) -> None:
    from matplotlib.figure import Figure

    from skecg.plotting import ReconstructionDisplay

    columns = min(len(comparisons), 3)
    rows = -(-len(comparisons) // columns)
    figure = Figure((8 * columns, 5.5 * rows), layout="constrained")
    for panel, comparison in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, comparisons, strict=False
    ):
        lead, size = comparison.original, round(10 * comparison.original.fs)
        first = max(min(comparison.worst_at - size // 2, len(lead.samples) - size), 0)
        x, x_hat = (
            each.physical(each.samples[first : first + size]) for each in (lead, comparison.copy)
        )
        axes = (
            ReconstructionDisplay(x, x_hat, lead.fs, unit=lead.unit)
            .plot(panel.subplots(3, sharex=True))
            .ax_
        )
        prdn = comparison.report()["prdn"]
        title = f"{printable(lead.name)}: PRDN {prdn:.2f} %; the 10 s around its largest error"
        axes[0].set_title(title, parse_math=False)
        axes[2].set_xlabel(f"Time (s) after {first / lead.fs:.1f} s")
    path.parent.mkdir(parents=True, exist_ok=True)
    with staged(path, overwrite=force) as draft:
        figure.savefig(draft, format=path.suffix[1:] or "png", dpi=100)


def _check_files(container: Container, item: Item, original: Path | None) -> Report:
    """Decode the stored files, and say whether they are the original's, byte for byte."""
    if not container.header.keeps:
        return {} if original is None else {"identical": False}
    payload, leads = container.files(), stored_leads(container)
    if original is None or container.header.keeps != Keeps.FILES:
        names = [name for name, _ in read_members(payload, leads)]
        return {"files": names} if original is None else {"identical": False}
    names = [member.name for member in StoredFiles(payload).members]
    path = main_file(_find_original(item, original, names))
    if path.name != names[0]:  # A conversion, or a copy: only the samples can be compared.
        return {"identical": False}
    changed = differing_members(payload, leads, path.parent)
    changed += (file.name for file in record_files(path) if file.name not in names)
    problem = {"problem": f"it does not give back {', '.join(changed)}."} if changed else {}
    return {"files": names, "identical": not changed, **problem}


def _find_original(item: Item, original: Path, names: Sequence[str]) -> Path:
    if not original.is_dir():
        return original
    if names and (path := original / item.stem.with_name(names[0])).is_file():
        return path
    for suffix in (*SUFFIXES, *map(str.upper, SUFFIXES)):
        if (path := original / f"{item.stem}{suffix}").is_file():
            return path
    for path in sorted((original / item.stem).parent.glob(f"{glob.escape(item.stem.name)}*")):
        if path.stem == item.stem.name and is_archivable(path):
            return path
    raise FileNotFoundError(f"{original} holds no recording named {item.stem}.")


def _show(report: Report) -> str:
    lines = ["{input}: intact, {bytes:,} bytes".format_map(report)]
    lines[0] += f", CR {report['cr']:.1f}" if report["cr"] else ""
    if "identical" in report:
        lines[0] += f"; the files are {'' if report['identical'] else 'not '}identical"
    for lead in report.get("leads", ()):
        measures = _MEASURES.format_map(lead)
        lines.append(
            f"  {printable(lead['name']):<12}{measures} {printable(lead['unit'] or '')}".rstrip()
        )
    return "\n".join(lines)


def run(
    inputs: list[Path],
    original: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> int:
    if (
        original is None
        and len(inputs) == 2
        and inputs[1].suffix not in (".skecg", PACKED)
        and not (inputs[1].is_dir() and any(inputs[1].rglob("*.skecg")))
    ):
        inputs, original = inputs[:1], inputs[1]
    items = find_compressed(inputs)
    if plot and (original is None or len(items) > 1):
        raise click.UsageError("--plot needs one .skecg file and its original.")

    def work(item: Item) -> Report:
        with open_container(item.source()) as container:
            report = _check_files(container, item, original)
            try:
                measures = measure(item, container.size, report.get("files", ()))
            except (ValueError, FileNotFoundError) as error:
                if not (isinstance(error, UnreadableFiles) or report.get("problem")):
                    raise
                measures = {"bytes": container.size, "cr": None}
        return measures | report

    def measure(item: Item, size: int, names: Sequence[str]) -> Report:
        with (
            open_recording(item.source()) as container,
            progress(container.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            header = container.header
            copy = named(lazy_record(container, on_chunk=lambda _: bar.update()), header)
            report: Report = {"bytes": size, "cr": compression_ratio(copy, 8 * size)}
            if original is None:
                for _ in iter_blocks(copy):
                    pass
                return report
            reading = options | {"fs": options["fs"] or copy.leads[0].fs}
            path, alone = (
                _find_original(item, original, names),
                bool(options["fs"]) and len(items) == 1,
            )
            comparisons = compare(read_input(path, reading, alone=alone).record, copy)
            if plot:
                _save_plot(comparisons, plot, force)
        leads = [comparison.report() for comparison in comparisons]
        return report | {"leads": leads, "problem": broken_promise(header.target, leads)}

    return run_batch(items, work, _show, as_json)
