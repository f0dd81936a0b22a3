"""`skecg verify`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from skecg._files.decompress import lazy_record
from skecg._format.container import open_container
from skecg._format.header import Header
from skecg._utils.staging import staged
from skecg._utils.typing import Array
from skecg.cli._batch import Item, Report, find_files, printable, progress, read_input, run_batch
from skecg.cli._decompress import named
from skecg.io import Lead, Record
from skecg.io._formats import SUFFIXES
from skecg.io._lazy import iter_blocks
from skecg.metrics import compression_ratio
from skecg.metrics._measures import ratio


class Comparison:
    """The measures of one lead, gathered block by block so that any length fits in memory."""

    def __init__(self, original: Lead, copy: Lead) -> None:
        self.original, self.copy = original, copy
        self.position = self.count = self.worst_at = self.gap_errors = 0
        self.shift = self.total = self.squares = self.error = self.worst = 0.0

    def add(self, samples: Array, copied: Array) -> None:
        x, x_hat = self.original.physical(samples), self.copy.physical(copied)
        self.gap_errors += int((np.isnan(x) != np.isnan(x_hat)).sum())
        errors, present = np.nan_to_num(np.abs(x - x_hat)), x[~np.isnan(x)]
        if len(present):
            self.shift = self.shift if self.count else float(present[0])
            self.count += len(present)
            self.total += float((present - self.shift).sum())
            self.squares += float(((present - self.shift) ** 2).sum())
            self.error += float(errors @ errors)
            if errors.max() > self.worst:
                self.worst = float(errors.max())
                self.worst_at = self.position + int(errors.argmax())
        self.position += len(x)

    def report(self) -> Report:
        mean = self.total / max(self.count, 1)
        centred = max(self.squares - self.total * mean, 0)
        return {
            "name": self.copy.name,
            "unit": self.original.unit,
            "prdn": 100 * ratio(self.error, centred) ** 0.5,
            "prd": 100 * ratio(self.error, centred + self.count * (mean + self.shift) ** 2) ** 0.5,
            "max_error": self.worst,
            "gaps_match": not self.gap_errors,
        }


def _compare(original: Record, copy: Record) -> list[Comparison]:
    if len(original.leads) != len(copy.leads) or set(original.lead_names) == set(copy.lead_names):
        original = (
            original if original.lead_names == copy.lead_names else original.select(copy.lead_names)
        )
    for a, b in zip(original.leads, copy.leads, strict=True):
        if len(a.samples) != len(b.samples):
            raise ValueError(
                f"lead {b.name} has {len(b.samples)} samples, but in the original {len(a.samples)}."
            )
    comparisons = [Comparison(*pair) for pair in zip(original.leads, copy.leads, strict=True)]
    for block in iter_blocks(replace(copy, leads=original.leads + copy.leads)):
        for i, comparison in enumerate(comparisons):
            comparison.add(block[i], block[i + len(comparisons)])
    return comparisons


def _broken_promise(header: Header, leads: list[Report]) -> str | None:
    measure = "max_error" if header.target == "lossless" else header.target
    for lead in leads:
        if not lead["gaps_match"]:
            return f"the gaps of lead {lead['name']} are not those of the original."
        if measure in lead and lead[measure] > header.limit * (1 + 1e-9):
            return (
                f"lead {lead['name']} has {measure} {lead[measure]:.4g} against this original, "
                f"over the promised {header.limit:g}."
            )
    return None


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


def _find_original(item: Item, original: Path) -> Path:
    if not original.is_dir():
        return original
    for suffix in (*SUFFIXES, *map(str.upper, SUFFIXES)):
        if (path := original / f"{item.stem}{suffix}").is_file():
            return path
    raise FileNotFoundError(f"{original} holds no recording named {item.stem}.")


def _show(report: Report) -> str:
    lines = ["{input}: intact, {bytes:,} bytes, CR {cr:.1f}".format_map(report)]
    for lead in report.get("leads", ()):
        measures = "PRDN {prdn:.3f} %  PRD {prd:.3f} %  max error {max_error:.4g}".format_map(lead)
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
        and inputs[1].suffix != ".skecg"
        and not (inputs[1].is_dir() and any(inputs[1].rglob("*.skecg")))
    ):
        inputs, original = inputs[:1], inputs[1]
    items = find_files(inputs, [".skecg"])
    if plot and (original is None or len(items) > 1):
        raise click.UsageError("--plot needs one .skecg file and its original.")

    def work(item: Item) -> Report:
        with (
            open_container(item.path) as container,
            progress(container.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            header = container.header
            copy = named(lazy_record(container, on_chunk=lambda _: bar.update()), header)
            report: Report = {
                "bytes": container.size,
                "cr": compression_ratio(copy, 8 * container.size),
            }
            if original is None:
                for _ in iter_blocks(copy):
                    pass
                return report
            reading = options | {"fs": options["fs"] or copy.leads[0].fs}
            comparisons = _compare(read_input(_find_original(item, original), reading), copy)
            if plot:
                _save_plot(comparisons, plot, force)
        leads = [comparison.report() for comparison in comparisons]
        return report | {"leads": leads, "problem": _broken_promise(header, leads)}

    return run_batch(items, work, _show, as_json)
