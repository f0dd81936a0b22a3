"""`skecg verify`."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from skecg._compressor.target import is_exact
from skecg._core.lazy import iter_pieces
from skecg._utils.origins import Origin
from skecg._utils.staging import make_folder, protecting, staged
from skecg._utils.urls import StorageOptions, is_url
from skecg.cli._batch import Report, conclude, printable, progress, work_through
from skecg.cli._comparison import Comparison, broken_promise, compare
from skecg.cli._compressed import PACKED, Compressed, Item, find_compressed, named_paths, with_rows
from skecg.cli._decompress import named
from skecg.cli._inventory import COMPRESSED, Entry
from skecg.cli._originals import Originals
from skecg.cli._settings import read_input, read_options
from skecg.io._archiving import open_recording, stored_leads
from skecg.io._container.container import Container, open_container
from skecg.io._container.header import Attached
from skecg.io._decompressing import UnreadableFiles, lazy_record
from skecg.io._foreign.formats import RecordFiles
from skecg.io._foreign.reading import Opener
from skecg.io._members import differing_members, read_members
from skecg.metrics import compression_ratio

# The sizes are in inches.
_SECONDS = 10
_MOST_COLUMNS = 3
_PANEL_WIDTH = 8
_PANEL_HEIGHT = 5.5

# An archive has the rate that its original may lack, so any will do to find the recordings.
_ANY_RATE = 1.0
_MEASURES = (
    "PRDN {prdn:.3f} %  PRD {prd:.3f} %  wave error {wave_error:.2f} %  max error {max_error:.4g}"
)


def save_plot(comparisons: list[Comparison], path: Path, force: bool, origin: Origin) -> None:
    from matplotlib.figure import Figure

    from skecg.plotting import ReconstructionDisplay

    columns = min(len(comparisons), _MOST_COLUMNS)
    rows = -(-len(comparisons) // columns)
    figure = Figure((_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows), layout="constrained")
    for panel, comparison in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, comparisons, strict=False
    ):
        lead = comparison.original
        size = round(_SECONDS * comparison.original.fs)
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
    make_folder(path.parent, origin)
    with staged(path, overwrite=force, origin=origin) as draft:
        figure.savefig(draft, format=path.suffix[1:] or "png", dpi=100)


@dataclass
class _Run:
    """One call of the command."""

    originals: Originals | None
    options: dict[str, Any]
    #: Whether there is just one item.
    alone: bool
    plot: Path | None
    force: bool
    #: Whether any archive so far was a lossy one.
    has_loss: bool = False

    def work(self, item: Item) -> Report:
        with open_container(**item.source()) as container:
            if self.originals is None:
                files_report = _decode_files(container)
                return self._measure_if_readable(item, container, None) | files_report
            header = container.header
            self.has_loss |= not is_exact(header.target)
            main = container.files().names[0] if header.attached == Attached.FILES else None
            entry = self.originals.find(item, header, main)
            self.originals.check_place(item, header, entry.files)
            if main == entry.path.name:
                return self._compare_files(item, container, entry, self.originals)
            # The original may be a conversion or a copy, so only the samples can be compared.
            names = _decode_files(container).get("files", [])
            report = self._measure(item, container, entry) | {"identical": False}
            if not report["problem"]:
                kept = _kept_with_samples(entry.files, names)
                self.originals.note_stored(entry, kept, are_identical=False)
            return report

    def _compare_files(
        self, item: Item, container: Container, entry: Entry, originals: Originals
    ) -> Report:
        """Say whether an archive gives the original's files back, byte for byte."""
        stored = container.files()
        files = entry.files
        folder = files.main.parent
        changed = differing_members(stored, stored_leads(container), folder)
        same = [folder / name for name in stored.names if name not in changed]
        if not (entry.whole and changed):
            originals.note_stored(entry, same, are_identical=True)
        # The archive of a whole folder has the files outside a record's own folder as others.
        expected = files.archived() + ([] if container.header.is_of_folder else files.outside)
        held = {folder / name for name in stored.names}
        changed += [os.path.relpath(file, folder) for file in expected if file not in held]
        try:
            report = self._measure_if_readable(item, container, entry)
        except (ValueError, FileNotFoundError):
            if self.plot and not changed:
                raise
            report = {"bytes": container.size, "cr": None}  # The bytes have settled it.
        problem = {"problem": f"it does not give back {', '.join(changed)}."} if changed else {}
        return report | {"files": stored.names, "identical": not changed, **problem}

    def _measure_if_readable(
        self, item: Item, container: Container, original: Entry | None
    ) -> Report:
        """Return `_measure`, unless the archive is of files that were not stored as a recording."""
        report = {"bytes": container.size, "cr": None}
        if container.header.is_of_folder and not container.header.leads:
            return report
        try:
            return self._measure(item, container, original)
        except UnreadableFiles:
            return report | {"remark": "it holds no recording that can be read"}

    def _measure(self, item: Item, container: Container, original: Entry | None) -> Report:
        """Decode the samples, and compare them with the original's if there is one."""
        size = container.size
        with (
            open_recording(**item.source()) as recording,
            progress(recording.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            header = recording.header
            copy = named(lazy_record(recording, on_chunk=lambda _: bar.update()), header)
            len(copy.annotations)  # Which reads and checks those of every chunk.
            report: Report = {"bytes": size, "cr": compression_ratio(copy, 8 * size)}
            if original is None:
                for _ in iter_pieces(copy):
                    pass
                return report
            reading = self.options | {"fs": self.options["fs"] or copy.leads[0].fs}
            overrides_rate = bool(self.options["fs"]) and self.alone
            record = read_input(_as_named(original), reading, alone=overrides_rate).record
            comparisons = compare(record, copy)
            if self.plot:
                save_plot(comparisons, self.plot, self.force, Origin.of(original.sources()))
        leads = [comparison.report() for comparison in comparisons]
        return report | {"leads": leads, "problem": broken_promise(header.target, leads)}


def _decode_files(container: Container) -> Report:
    """Check the stored files against their digest, and return their names."""
    if not container.header.attached:
        return {}
    return {"files": [name for name, _ in read_members(container.files(), stored_leads(container))]}


def _kept_with_samples(files: RecordFiles, stored_names: list[str]) -> list[Path]:
    """Return the files of an original whose content a record holds, if not their bytes."""
    suffixes = {"atr", *(name.rpartition(".")[2].lower() for name in stored_names)}
    annotations = [file for file in files.annotations if file.suffix[1:].lower() in suffixes]
    return [*files.parts, *files.inherited, *annotations]


def _as_named(entry: Entry) -> Entry:
    """Return the entry without any doubt that it is a recording, since an archive is of it."""
    return entry._replace(located=entry.located._replace(is_doubtful=False))


def _can_read(options: dict[str, Any], entry: Entry) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            read_input(entry, options)
    except (ValueError, OverflowError, OSError, ImportError):
        return False
    return True


def _show(report: Report) -> str:
    lines = ["{input}: intact, {bytes:,} bytes".format_map(report)]
    lines[0] += f", CR {report['cr']:.1f}" if report["cr"] else ""
    if "identical" in report:
        lines[0] += f"; the files are {'' if report['identical'] else 'not '}identical"
    if "remark" in report:
        lines[0] += f"; {report['remark']}"
    for lead in report.get("leads", ()):
        measures = _MEASURES.format_map(lead)
        lines.append(
            f"  {printable(lead['name']):<12}{measures} {printable(lead['unit'] or '')}".rstrip()
        )
    return "\n".join(lines)


def _verdict(summary: Report, original: Path) -> str:
    total = summary["n_originals"]
    if not total:
        return f"No: {original} holds no originals."
    if summary["byte_for_byte"]:
        return f"Yes: every file of {original} can be had back byte for byte ({total:,} in all)."
    count = len(summary["not_identical"])
    return f"No: {count:,} of the {total:,} files of {original} cannot be had back byte for byte."


def _names_original(inputs: list[str]) -> bool:
    """Return whether there are two inputs, of which the second is the original of the first."""
    if len(inputs) != 2 or is_url(inputs[1]):
        return False
    second = Path(inputs[1])
    if second.suffix in (COMPRESSED, PACKED):
        return False
    return not (second.is_dir() and any(second.rglob(f"*{COMPRESSED}")))


def run(
    inputs: list[str],
    storage_options: StorageOptions,
    original: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> int:
    if original is None and _names_original(inputs):
        original = Path(inputs[1])
        inputs = inputs[:1]
    paths = named_paths(inputs)
    may_be_empty = original is not None and original.is_dir()
    found = find_compressed(inputs, storage_options, may_be_empty=may_be_empty)
    found.items = with_rows(found.items, paths)
    if plot and (original is None or len(found.items) > 1):
        raise click.UsageError("--plot needs one .skecg file and its original.")
    is_alone = len(found.items) == 1
    if original is None:
        job = _Run(None, options, is_alone, plot, force)
        return conclude(work_through(found.items, job.work), _show, as_json, found.summary)
    with Opener(read_options(options | {"fs": options["fs"] or _ANY_RATE})) as opener:
        originals = Originals(original, paths, found, opener, partial(_can_read, options))
        job = _Run(originals, options, is_alone, plot, force)
        return _compare_all(job, found, originals, as_json)


def _compare_all(job: _Run, found: Compressed, originals: Originals, as_json: bool) -> int:
    def reports() -> Iterator[Report]:
        for item, report in zip(found.items, work_through(found.items, job.work), strict=True):
            if "error" in report or report.get("problem"):
                originals.note_failure(item)
            yield report
        yield from originals.missing()

    def summary() -> Report:
        # Whoever asks about a few files does not want a line for each of the others.
        is_listed = as_json or (originals.path.is_dir() and originals.are_all_asked_for())
        return found.summary() | (originals.summary() if is_listed else {})

    with protecting([*found.files(), *originals.files()]):
        status = conclude(reports(), _show, as_json, summary)
    outcome = originals.summary()
    if not as_json:
        click.echo(printable(_verdict(outcome, originals.path)))
    all_files = job.options["all_files"]
    needs_every_byte = not job.has_loss if all_files is None else all_files
    return 1 if needs_every_byte and not outcome["byte_for_byte"] else status
